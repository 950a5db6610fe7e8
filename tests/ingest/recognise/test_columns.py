"""Headers as dispatch systems write them, each list in the order of the stages."""

import pytest
from exports import STAGES, plain, truth

from emsplan.ingest.recognise.columns import recognise
from emsplan.ingest.store.timeline import STAGES as ROLES

ROWS = plain(truth(days=1))
HEADERS = [
    "Received,Assigned,Responding,Arrived,Transporting,Arrived ED,Cleared",
    "Response_Date,Time_Assigned,Time_Enroute,Time_ArrivedAtScene,"
    "Time_Depart_Scene,Time_Arrive_Destination,Time_Call_Cleared",
    "call_dt,disp_dt,enrt_dt,arrv_dt,trans_dt,hosp_dt,avail_dt",
    "Created,Dispatched,En Route,Arrived Scene,Departed Scene,Arrived Destination,In Service",
    "PSAP Time,Unit Notified,Enroute,OnScene,Transport Begin,Transport Complete,Unit Available",
    "Origin Time,Allocation Time,Mobile Time,Arrival Time,Leave Scene Time,Hospital "
    "Time,Finish Time",
    "callTime,dispatchTime,departureTime,arrivalTime,leftSceneTime,hospitalArrivalTime,endTime",
    "t_call,t_dispatch,t_depart_base,t_arrive_scene,t_depart_scene,t_arrive_hospital,t_free",
    "Call Start,Alerted,Left Station,Reached Scene,En Route to Hospital,At Facility,Call End",
    "TimeOfCall,TimeMobilised,TimeMobile,TimeArrived,TimeLeft,TimeAtHospital,TimeReturned",
    "Incident Time,Alarm Time,Enroute Time,Arrival,Transport Start,Transport End,Completed",
    "Anrufzeit,Alarmzeit,Ausrückzeit,Eintreffzeit,Transportbeginn,Ankunft Zielort,Einsatzende",
    "Eingang,Alarmiert,Abfahrt Wache,Ankunft Einsatzort,Abfahrt Einsatzort,Ankunft Klinik,Frei",
    "Hora llamada,Hora asignación,Hora salida,Hora llegada,Hora traslado,Llegada hospital,Hora fin",
]


@pytest.mark.parametrize("header", HEADERS, ids=lambda header: header[:20])
def test_stages(header):
    names = header.split(",")
    rows = ROWS.rename(dict(zip(STAGES, names, strict=True)))
    columns = recognise(rows.select(rows.columns[::-1]), "log", {}).columns
    assert [columns.get(role) for role in ROLES] == names


def test_a_lone_response_date_is_the_time_of_the_call():
    rows = ROWS.select("lat", "lon", Response_Date="received", Arrived="on_scene")
    columns = recognise(rows, "log", {}).columns
    assert columns == {"lat": "lat", "lon": "lon", "time": "Response_Date", "on_scene": "Arrived"}
