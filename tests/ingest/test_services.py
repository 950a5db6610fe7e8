"""Exports made up in the style of other services must give back the calls they were made from."""

import io
from datetime import datetime

import polars as pl
import pytest
from exports import STAGES, assert_same, read, save, start, truth
from pyproj import Transformer
from support import real_data

c = pl.col


def named(*labels):
    return c("priority").replace_strict([1, 2, 3], labels)


def stamps(form, *names):
    """The stages in order, under these names. None leaves one out."""
    pairs = zip(STAGES, names, strict=True)
    return [c(stage).dt.strftime(form).alias(name) for stage, name in pairs if name]


def grid(calls, epsg):
    x, y = Transformer.from_crs(4326, epsg, always_xy=True).transform(calls["lon"], calls["lat"])
    return pl.Series(x).round(1), pl.Series(y).round(1)


def comma(number):
    return number.cast(pl.String).str.replace(".", ",", literal=True)


def test_new_york(tmp_path):
    calls = truth()
    export = calls.select(
        *stamps(
            "%m/%d/%Y %I:%M:%S %p",
            "INCIDENT_DATETIME",
            "FIRST_ASSIGNMENT_DATETIME",
            "FIRST_ACTIVATION_DATETIME",
            "FIRST_ON_SCENE_DATETIME",
            "FIRST_TO_HOSP_DATETIME",
            "FIRST_HOSP_ARRIVAL_DATETIME",
            "INCIDENT_CLOSE_DATETIME",
        ),
        CAD_INCIDENT_ID="id",
        INITIAL_CALL_TYPE=named("ARREST", "INJURY", "SICK"),
        FINAL_SEVERITY_LEVEL_CODE=pl.lit(4),
        INITIAL_SEVERITY_LEVEL_CODE=named(1, 4, 7),
        VALID_DISPATCH_RSPNS_TIME_INDC=pl.lit("Y"),
        INCIDENT_RESPONSE_SECONDS_QY=(c("response_min") * 60).round(),
        INCIDENT_DISPATCH_AREA=pl.lit("M3"),
        ZIPCODE=pl.lit(10027),
        LATITUDE="lat",
        LONGITUDE="lon",
    )
    history, summary = read(tmp_path, export)
    assert_same(history.calls, calls)
    assert history.calls["transport_min"].is_between(8.3, 16.7).all()
    assert history.calls["transported"].all()
    assert summary["rejected"] == {}


def test_seattle_mixes_fires_in_and_has_no_priority(tmp_path):
    calls = truth(zone="America/Los_Angeles")
    export = calls.select(
        Address=pl.lit("1 Pine St, Apt 2"),
        Type=named("Medic Response", "Aid Response", "Auto Fire Alarm"),
        Datetime=c("received").dt.strftime("%Y %b %d %I:%M:%S %p"),
        **{"Report Location": pl.format("POINT ({} {})", "lon", "lat"), "Incident Number": "id"},
    )
    history, summary = read(tmp_path, export, timezone="America/Los_Angeles")
    assert_same(history.calls, calls.filter(c("priority") < 3), ("lat", "lon"))
    assert summary["by_priority"] == {"1": 80}
    assert summary["rejected"] == {"not a medical call": 40}
    assert not summary["job_times"]
    assert not history.calls["cancelled"].any()


def test_nhs_with_categories_and_the_british_grid(tmp_path):
    calls = truth(zone="Europe/London")
    east, north = grid(calls, 27700)
    export = calls.select(
        *stamps(
            "%d-%b-%y %H:%M:%S",
            "Call Connect Time",
            "Time Allocated",
            "Time Mobile",
            "Time At Scene",
            "Time Left Scene",
            "Time Arrived Hospital",
            "Time Clear",
        ),
        c("clear").dt.offset_by("-5m").alias("Patient Handover Time"),
        named("C1 - Life threatening", "C2 - Emergency", "C3 - Urgent").alias("ARP Category"),
        c("id").alias("CAD Ref"),
        Easting=east,
        Northing=north,
    )
    with pytest.raises(Exception, match="--epsg"):
        start(tmp_path, export, timezone="Europe/London")
    history, _ = read(tmp_path, export, timezone="Europe/London", epsg=27700)
    assert_same(history.calls, calls)


@pytest.mark.parametrize("words", [False, True])
def test_nemsis(tmp_path, words):
    calls = truth().with_columns(c(STAGES).dt.replace_time_zone("America/New_York"))
    names = [f"eTimes.{number:02}" for number in (1, 3, 5, 6, 9, 11, 13)]
    if words:
        names = [
            "PSAP Call Date/Time",
            "Unit Notified by Dispatch Date/Time",
            "Unit En Route Date/Time",
            "Unit Arrived on Scene Date/Time",
            "Unit Left Scene Date/Time",
            "Patient Arrived at Destination Date/Time",
            "Unit Back in Service Date/Time",
        ]
    export = calls.select(
        c("received")
        .dt.offset_by("9s")
        .alias("Dispatch Notified Date/Time" if words else "eTimes.02"),
        c("left_scene").alias("Arrived at Patient Date/Time" if words else "eTimes.07"),
        *stamps("%FT%T%:z", *names),
        c("id").alias("eResponse.03"),
        named(2305001, 2305003, 2305005).alias("eDispatch.05"),
        named(2223001, 2223001, 2223005).alias("eResponse.23"),
        pl.lit("40.1,-73.1").alias("eResponse.17"),
        pl.format("{},{}", "lat", "lon").alias("eScene.11"),
    )
    assert_same(read(tmp_path, export)[0].calls, calls)


def test_german_with_a_date_column_status_times_and_a_code_page(tmp_path):
    calls = truth(zone="Europe/Berlin", a_day=60)
    export = calls.select(
        c("id").alias("Einsatznr."),
        c("received").dt.strftime("%d.%m.%Y").alias("Datum"),
        *stamps("%T", "Notrufeingang", "Alarmierung", *(f"Status {n}" for n in (3, 4, 7, 8, 1))),
        Priorität=named("Rot", "Gelb", "Grün"),
        Breitengrad=comma(c("lat")),
        Längengrad=comma(c("lon")),
        Fahrzeugtyp=pl.lit("RTW"),
    )
    doctor = export.head(9).with_columns(Fahrzeugtyp=pl.lit("NEF"))
    text = "Einsätze Mai 2024;;\r\n\r\n" + pl.concat([export, doctor]).write_csv(separator=";")
    history, summary = read(tmp_path, text.encode("cp1252"), timezone="Europe/Berlin")
    assert (calls["clear"].dt.day() != calls["received"].dt.day()).any()  # some cross midnight
    assert_same(history.calls, calls)
    assert summary["rejected"] == {"not an ambulance": 9}


def test_french_with_month_names_in_utf16(tmp_path):
    calls = truth(zone="Europe/Paris", start=datetime(2024, 8, 3))
    export = calls.select(
        c("id").alias("N° intervention"),
        *stamps(
            "%-d août %Y à %Hh%M:%S",
            "Date et heure de l'appel",
            "Heure de déclenchement",
            "Départ",
            "Arrivée sur les lieux",
            "Départ des lieux",
            "Arrivée à l'hôpital",
            "Disponible",
        ),
        named("P0", "P1", "P2").alias("Priorité"),
        pl.format("{}; {}", comma(c("lat")), comma(c("lon"))).alias("Coordonnées"),
    )
    text = export.write_csv(separator="\t").encode("utf-16")
    assert_same(read(tmp_path, text, timezone="Europe/Paris")[0].calls, calls)


def test_dutch_in_a_workbook_with_a_cover_sheet(tmp_path):
    import xlsxwriter

    calls = truth(zone="Europe/Amsterdam")
    x, y = grid(calls, 28992)
    names = ["Tijd melding", "Tijd opdracht", "Tijd vertrek", "Tijd ter plaatse"]
    names += ["Tijd vertrek patiënt", "Tijd aankomst bestemming", "Tijd vrij"]
    export = calls.select(
        *(c(stage).alias(name) for stage, name in zip(STAGES, names, strict=True)),
        Ritnummer=c("id").cast(pl.Int64),
        Urgentie=named("A1", "A2", "B"),
        X=x,
        Y=y,
    )
    book = io.BytesIO()
    with xlsxwriter.Workbook(book) as workbook:
        workbook.add_worksheet("Toelichting").write_column(0, 0, ["Ritten", "mei 2024"])
        export.head(50).write_excel(workbook, "Week 19", position="B3")
        export.slice(50).write_excel(workbook, "Week 20")
    path = save(tmp_path / "ritten.xlsx", book.getvalue())
    history, summary = read(tmp_path, path, timezone="Europe/Amsterdam", epsg=28992)
    assert_same(history.calls, calls)
    assert history.calls["call"].to_list() == calls["id"].to_list()
    assert any("Toelichting" in warning for warning in summary["warnings"])


def test_mpds_codes_inside_text_and_times_in_utc(tmp_path):
    calls = truth(zone="Australia/Sydney")
    export = calls.select(
        "lat",
        "lon",
        created_utc=c("utc").dt.strftime("%F %T"),
        problem=named("09E01 Arrest", "Chest pain (10D4)", "26-A-1 Sick person"),
        response_secs=(c("response_min") * 60).round(),
        job_cycle_time=(c("busy_min") * 60).round(),
    )
    history, _ = read(tmp_path, export, timezone="Australia/Sydney")
    assert_same(history.calls, calls)


def test_positions_of_the_hospital_and_the_unit_are_not_the_scene(tmp_path):
    calls = truth()
    export = calls.select(
        hospital_lat=pl.lit(40.6),
        hospital_lon=pl.lit(-73.8),
        last_updated=pl.lit("2024-06-01 03:00:00"),
        shift_date=pl.lit("2024-05-01"),
        scene_lon="lon",
        scene_lat="lat",
        call_date=c("received").dt.strftime("%Y%m%d"),
        call_time=c("received").dt.strftime("%H%M%S").cast(pl.Int64),
        response_time=(pl.datetime(2000, 1, 1) + (c("on_scene") - c("received"))).dt.strftime("%T"),
    )
    assert_same(read(tmp_path, export)[0].calls, calls, ("lat", "lon", "response_min"))


def test_columns_that_say_nothing_can_be_named(tmp_path):
    calls = truth()
    export = calls.select(a="lat", b="lon", t0="received", t1="on_scene", k="priority")
    with pytest.raises(Exception, match="--column lat=A"):
        start(tmp_path, export)
    columns = {"lat": "a", "lon": "B", "on_scene": "t1", "priority": "k"}
    history, _ = read(tmp_path, export, columns=columns)
    assert_same(history.calls, calls, ("lat", "lon", "priority", "response_min"))


@pytest.mark.parametrize(
    ("file", "incidents"), [("2018-downtown", 29_032), ("2020-04-citywide", 4_227)]
)
@pytest.mark.slow
def test_san_francisco(tmp_path, file, incidents):
    path = real_data(f"san_francisco/calls-{file}.csv.gz")
    service, setup = start(tmp_path, path, timezone="America/Los_Angeles")
    assert setup.summary["incidents"] == incidents
    assert service.settings.calls.priorities == {"3": 1, "2": 2}


@pytest.mark.slow
def test_virginia_beach(tmp_path):
    folder = real_data("virginia_beach")
    history, summary = read(tmp_path, folder / "calls.csv.gz", stations=folder / "stations.csv")
    assert (summary["calls"], summary["unlocated"], summary["cancelled"]) == (44_088, 965, 2_089)
    assert list(summary["by_priority"]) == ["1", "2", "3"]
    assert {"first": "2017-08-06", "last": "2017-10-16"} in summary["gaps"]
    homes = dict(history.calls.select("unit", "station").unique().rows())
    assert (homes["R01"], homes["R18"]) == ("1", None)
