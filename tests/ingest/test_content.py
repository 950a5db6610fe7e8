"""The stated rules for what a log holds, on cases small enough to do by hand."""

import io
from collections import Counter
from datetime import UTC, date, datetime

import polars as pl
import pytest
from exports import STAGES, ZONE, assert_same, edit, plain, read, save, start, truth

from emsplan.errors import InputError
from emsplan.ingest.files import decoding
from emsplan.ingest.history import CALLS
from emsplan.ingest.recognise import sampling
from emsplan.ingest.recognise.proposals import propose_filters, propose_priorities
from emsplan.ingest.store.refresh import load_history, refresh

c = pl.col


def warned(summary, text):
    return any(text in warning for warning in summary["warnings"])


def test_unit_rows_become_incidents_and_every_row_is_accounted_for(tmp_path):
    text = """Dispatch report

Incident,Call Type,Unit,Unit Type,ALS,Received,Dispatched,On Scene,Clear,Lat,Lon
=a,Medical,E,Engine,Y,2024-05-01 10:00,2024-05-01 10:01,2024-05-01 10:04,2024-05-01 10:20,40.7,-73.9
=a,Medical,M1,Medic,N,2024-05-01 10:00,2024-05-01 10:01,2024-05-01 10:12,2024-05-01 11:00,40.7,-73.9
=a,Medical,M2,Medic,Y,2024-05-01 10:00,2024-05-01 10:02,2024-05-01 10:07,2024-05-01 10:42,40.7,-73.9
=a,Medical,M2,Medic,Y,2024-05-01 10:00,2024-05-01 10:02,2024-05-01 10:08,2024-05-01 10:42,40.7,-73.9
b,Fire,E1,Engine,N,2024-05-01 11:00,2024-05-01 11:01,2024-05-01 11:04,2024-05-01 11:20,40.7,-73.9
c,Medical,E1,Engine,N,2024-05-01 12:00,2024-05-01 12:01,2024-05-01 12:04,2024-05-01 12:20,40.7,-73.9
d,Medical,M1,Medic,N,2024-05-01 13:00,2024-05-01 13:01,,2024-05-01 13:05,,
e,Medical,M1,Medic,N,soon,,,,40.7,-73.9
f,Medical,M1,Medic,N,2024-05-01 14:00,2024-05-01 14:01,2024-05-01 13:50,2024-05-03 14:30,40.8,-73.9
g,Medical,M1,Medic,N,2024-05-01 15:00,,,,40,7,-73,9
h,Medical,M1,Medic,N,2024-05-01 16:0"""
    history, summary = read(tmp_path, text)
    assert history.calls.schema == CALLS
    shown = ["call", "unit", "ambulances", "als", "response_min", "busy_min", "cancelled", "lat"]
    assert history.calls.select(shown).rows() == [
        ("=a", "M2", 2, 1, 8, 40, False, 40.7),
        ("d", "M1", 1, 0, None, 4, True, None),
        ("f", "M1", 1, 0, None, None, False, 40.8),
    ]
    assert (
        summary["rows"]
        == 11
        == summary["calls"] + summary["merged"] + sum(summary["rejected"].values())
    )
    assert (summary["incidents"], summary["unlocated"]) == (4, 1)
    assert pl.read_csv(tmp_path / "service" / "rejected.csv").drop("file").rows() == [
        (4, "not an ambulance", "'=a", None),
        (6, "duplicate", "'=a", None),
        (8, "not a medical call", "b", "Fire"),
        (9, "no ambulance sent", "c", None),
        (11, "no readable call time", "e", "soon"),
        (13, "more cells than the header", "g", None),
        (14, "the last line is cut off", "h", None),
    ]


@pytest.mark.parametrize("first_day", [datetime(2024, 3, 9), datetime(2024, 11, 2)])
def test_durations_stay_right_across_a_clock_change(tmp_path, first_day):
    calls = truth(days=2, a_day=200, start=first_day)
    ours = calls.join(read(tmp_path, plain(calls))[0].calls, left_on="id", right_on="call")
    on_the_wall = (c("clear") - c("dispatched")).dt.total_seconds() / 60
    assert ours.filter((on_the_wall - c("busy_min")).abs() > 59).height > 3
    assert ours.height == 400
    # A job of over an hour that starts in the repeated hour can be read two ways.
    certain = ours.filter((c("busy_min") + 2 < 60) | (c("received").dt.hour() != 1))
    assert certain["response_min_right"].to_list() == pytest.approx(
        certain["response_min"].to_list()
    )
    assert certain["busy_min_right"].to_list() == pytest.approx(certain["busy_min"].to_list())


def test_the_repeated_hour_by_hand(tmp_path):
    text = """id,received,on_scene,clear,lat,lon
a,2024-11-03 01:55,2024-11-03 01:04,2024-11-03 01:40,40.7,-73.9
b,2024-11-03 01:50,2024-11-03 01:58,2024-11-03 02:30,40.8,-73.9
"""
    calls = read(tmp_path, text)[0].calls
    assert calls.select("time", "clock_min", "response_min", "service_min").rows() == [
        (datetime(2024, 11, 3, 5, 55, tzinfo=UTC), 115, 9, 36),
        (datetime(2024, 11, 3, 6, 50, tzinfo=UTC), 110, 8, 32),
    ]


def test_unclear_dates_are_asked_about_and_never_guessed(tmp_path):
    calls = truth(days=5, start=datetime(2024, 5, 3))
    export = calls.select("lat", "lon", c("received").dt.strftime("%d/%m/%Y %T"))
    with pytest.raises(InputError, match="--date-order"):
        start(tmp_path, export)
    assert not (tmp_path / "service").exists()
    assert_same(read(tmp_path, export, date_order="dmy")[0].calls, calls, ())


def test_a_date_order_that_the_dates_contradict_is_refused(tmp_path):
    export = truth().select("lat", "lon", c("received").dt.strftime("%d/%m/%Y %T"))
    with pytest.raises(InputError, match="can only be read as dmy"):
        start(tmp_path, export, date_order="mdy")


def test_the_call_time_is_never_a_later_stage(tmp_path):
    calls = truth()
    export = calls.select("lat", "lon", "dispatched", call_handover="at_hospital", t="received")
    assert_same(read(tmp_path, export)[0].calls, calls, ())


def test_ids_that_a_spreadsheet_rounded_merge_no_calls(tmp_path):
    calls = truth()
    rounded = pl.format("2.4{}E+11", pl.int_range(pl.len()) // 4)
    assert_same(read(tmp_path, plain(calls).with_columns(id=rounded))[0].calls, calls)


def test_fires_beyond_the_sample_are_filtered(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(sampling, "_SAMPLE_ROWS", 10)
    export = plain(truth(days=30)).with_columns(call_type=pl.Series(["EMS"] * 500 + ["Fire"] * 100))
    assert read(tmp_path, export)[1]["rejected"] == {"not a medical call": 100}


def test_a_priority_that_only_fires_have_is_no_class(tmp_path):
    kind = c("priority").replace_strict(["1", "2", "3"], ["Fire", "Medical", "Medical"])
    _, summary = read(tmp_path, plain(truth()).with_columns(type=kind))
    assert summary["by_priority"] == {"1": 40, "2": 40}


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    """Set to US dates, it turns 10/05 into October the 5th and leaves 13/05 as text."""
    converted = c("received").dt.day() <= 12
    text = c("received").dt.strftime
    mangled = pl.when(converted).then(text("%Y-%d-%m %T")).otherwise(text("%d/%m/%Y %T"))
    with pytest.raises(InputError, match="spreadsheet"):
        start(tmp_path, truth().select("lat", "lon", mangled))


def test_excel_serials_and_parquet(tmp_path):
    calls = truth()
    serial = (c(STAGES) - datetime(1899, 12, 30)).dt.total_seconds() / 86_400
    assert_same(
        read(tmp_path / "a", plain(calls).with_columns(calls.select(serial)))[0].calls, calls
    )
    data = io.BytesIO()
    typed = calls.select(
        "id", c("priority").cast(float), "lat", "lon", c(STAGES).dt.replace_time_zone(ZONE)
    )
    typed.write_parquet(data)
    assert_same(read(tmp_path / "b", data.getvalue())[0].calls, calls)


def test_bad_positions(tmp_path):
    calls = truth()
    export = plain(calls)
    wrong = [("0", "0"), (None, None), ("40.7", "73.9"), ("45.0", "-73.9"), ("x", "-73.9")]
    for row, (lat, lon) in enumerate([*wrong, (export[5, "lon"], export[5, "lat"])]):
        export[row, "lat"], export[row, "lon"] = lat, lon
    history, summary = read(tmp_path, export)
    assert summary["positions"] == {"missing": 2, "zero": 1, "far": 2, "swapped": 1}
    assert history.calls["lat"].to_list() == [None] * 5 + calls["lat"].to_list()[5:]
    assert warned(summary, "4.2% of the calls have no usable position")


@pytest.mark.parametrize("zone", [ZONE, "America/Los_Angeles", "Europe/Berlin"])
def test_swapped_columns(tmp_path, zone):
    calls = truth(zone=zone)
    history, summary = read(
        tmp_path, plain(calls).rename({"lat": "lon", "lon": "lat"}), timezone=zone
    )
    assert_same(history.calls, calls)
    assert warned(summary, "swapped")


def test_gaps_part_days_and_a_mistyped_year(tmp_path):
    calls = truth(days=40, a_day=60, start=datetime(2024, 5, 1))
    day, hour = c("received").dt.ordinal_day() - 121, c("received").dt.hour()
    lost = day.is_between(10, 24) & ((day != 15) | (hour > 0)) | ((day == 40) & (hour >= 12))
    export = plain(calls.filter(~lost))
    export[100, "received"] = "2042-05-02 10:00:00"
    history, summary = read(tmp_path, export)
    assert [tuple(gap.values()) for gap in summary["gaps"]] == [
        ("2024-05-10", "2024-05-24"),
        ("2024-06-09", "2024-06-09"),
    ]
    assert (len(history.days), history.days[-1]) == (24, date(2024, 6, 8))
    assert summary["rejected"] == {"date far from the rest": 1}


def test_a_small_service_has_no_false_gaps(tmp_path):
    calls = truth(days=60, a_day=24).sample(fraction=0.15, seed=1)
    days = calls["received"].dt.date()
    assert len(read(tmp_path, plain(calls))[0].days) == (days.max() - days.min()).days + 1


def test_ids_that_start_again_each_day(tmp_path):
    calls = truth()
    export = plain(calls).with_columns(id=pl.int_range(pl.len()) % 20 + 1)
    history, _ = read(tmp_path, export, columns={"call": "id"})
    assert_same(history.calls, calls)
    assert history.calls["call"].is_unique().all()


@pytest.mark.parametrize(
    "order",
    [
        ["1", "2", "10"],
        ["P1", "P2", "P3"],
        ["Priority I", "Priority II", "Priority IV"],
        ["Purple", "Red", "Amber", "Yellow", "Green"],
        ["Red 1", "Red 2", "Green 1", "Green 2"],
        ["Immediate", "Emergency", "Urgent", "Non-Urgent"],
        ["High", "Medium", "Low"],
        ["Yes", "No"],
        ["Life-threatening", "Serious", "Non life-threatening"],
        ["Potentially Life-Threatening", "Non Life-threatening"],
        ["Emergent (Immediate Response)", "Non-Emergent"],
        ["Cat 1", "Cat 2", "Cat 3", "Cat 4"],
        ["Echo", "Delta", "Charlie", "Bravo", "Alpha", "Omega"],
        ["E", "D", "C", "B", "A"],
        ["A0", "A1", "A2", "B1", "B2"],
        ["Code 3", "Code 2", "Code 1"],
        ["Notarzteinsatz", "Notfall", "Krankentransport"],
        ["2223001", "2223003", "2223007", "2223005"],
    ],
    ids=lambda order: order[0],
)
def test_priority_schemes(order):
    ranking = propose_priorities(Counter(dict.fromkeys(sorted(order), 10)), "plain", ZONE)
    assert ranking.priorities == {value: rank for rank, value in enumerate(order, 1)}


def test_a_stray_priority_is_no_class():
    counts = Counter({"0": 1, "1": 3000, "2": 2000, "5": 1, "7701003": 40})
    assert propose_priorities(counts, "plain", ZONE).priorities == {"0": 1, "1": 1, "2": 2, "5": 2}


def test_response_times_turn_numbers_round_but_only_question_words(tmp_path):
    calls = truth()
    history, _ = read(tmp_path / "a", plain(calls.with_columns(priority=4 - c("priority"))))
    assert_same(history.calls, calls)
    colours = c("priority").replace_strict([1, 2, 3], ["Green", "Amber", "Red"])
    history, summary = read(tmp_path / "b", plain(calls.with_columns(colours)))
    assert history.calls["priority"].to_list() == (4 - calls["priority"]).to_list()
    assert warned(summary, "contradict")


def test_unknown_priorities(tmp_path):
    calls = truth()
    service, setup = start(
        tmp_path,
        plain(calls.with_columns(c("priority").replace_strict([1, 2, 3], ["Kiwi", "Fig", "Plum"]))),
    )
    assert setup.summary["by_priority"] == {"1": 120}
    assert any("is unknown" in warning for warning in setup.warnings)
    service = edit(service, "Fig = 1\nKiwi = 1\nPlum = 1", "KIWI = 1\nfig = 2")
    assert (
        load_history(service).calls["priority"].to_list() == calls["priority"].clip(1, 2).to_list()
    )
    assert warned(refresh(service).summary, "'Plum'")


@pytest.mark.parametrize(
    ("types", "proposed"),
    [
        ({"Chest pain": 90, "Fall": 90, "Medical alert alarm": 9, "Fire alarm": 1}, {}),
        ({"Chest pain": 50, "Fall": 50, "Structure fire": 30}, {"skip_types": ["Structure fire"]}),
        (
            {"EMS: Fall": 50, "EMS: Fire stand-by": 1, "Fire: Alarm": 20, "Traffic: Crash": 30},
            {"medical_types": ["EMS: Fall", "EMS: Fire stand-by"]},
        ),
        (
            {"Rettungsdienst": 80, "Brand": 9, "Technische Hilfeleistung": 9},
            {"medical_types": ["Rettungsdienst"]},
        ),
    ],
)
def test_proposed_call_filters(types, proposed):
    assert propose_filters({"call_type": Counter(types)}) == proposed


def test_a_mistaken_unit_is_noticed(tmp_path):
    stations = save(tmp_path / "stations.csv", "name,lat,lon\nA,40.7,-73.9\n")
    export = truth().select("received", "lat", "lon", response=(c("response_min") * 60).round())
    service, setup = start(tmp_path, export, stations=stations)
    assert not warned(setup.summary, "implausible")
    summary = refresh(edit(service, 'duration_unit = "s"', 'duration_unit = "min"')).summary
    assert warned(summary, "speeds are implausible")


def test_a_log_in_another_zone_is_noticed(tmp_path):
    calls = truth(days=20, a_day=48, zone="Australia/Sydney")
    calls = calls.filter(c("received").dt.hour().is_between(8, 22) | (c("priority") == 1))
    export = calls.select("lat", "lon", time=c("utc").dt.strftime("%F %T"))
    service, setup = start(tmp_path, export, timezone="Australia/Sydney")
    assert warned(setup.summary, "wrong time zone")
    service = edit(service, '# timezone = "UTC"', 'timezone = "UTC"')
    assert_same(load_history(service).calls, calls, ())
    assert not warned(refresh(service).summary, "time zone")
