"""Shapes and meanings that could be misread: each gives the true calls, or says what is wrong."""

from collections import Counter
from datetime import datetime

import numpy as np
import polars as pl
import pytest
from exports import STAGES, ZONE, assert_same, edit, plain, read, save, start, truth

from emsplan.errors import InputError
from emsplan.ingest.files import decoding
from emsplan.ingest.recognise import sampling
from emsplan.ingest.recognise.proposals import propose_filters
from emsplan.ingest.store.cleaning import find_unrecorded_arrivals
from emsplan.ingest.store.refresh import load_history, refresh

c = pl.col
CALLS = truth()
ROW = pl.int_range(pl.len())


def told(lines, *parts):
    return any(all(part in line for part in parts) for line in lines)


def cycle(*values):
    return pl.Series(values * (120 // len(values)))


def test_status_rows_are_joined_across_files(tmp_path):
    """Only the first row has the call's details, and it has no unit yet."""
    calls = CALLS.with_columns(kind=cycle("Medical", "Medical", "Medical", "Fire"))
    codes = dict(zip(STAGES, ["NEW", "DSP", "ENR", "ONS", "TRN", "AH", "AVL"], strict=True))
    details = ["priority", "lat", "lon", "kind"]
    rows = calls.unpivot(STAGES, index=["id", *details], variable_name="action", value_name="at")
    first = c("action") == "received"
    rows = rows.sort("at").select(
        "id",
        pl.when(first).then(c(details)),
        unit=pl.when(~first).then(pl.lit("M1")),
        action=c("action").replace_strict(codes),
        timestamp="at",
    )
    rows = rows.rename({"kind": "call type"})
    save(tmp_path / "drops" / "a.csv", rows.head(403), age_s=2000)
    save(tmp_path / "drops" / "b.csv", rows.slice(401))
    history, summary = read(tmp_path, tmp_path / "drops")
    assert_same(history.calls, calls.filter(c("kind") == "Medical"))
    assert history.calls["transported"].all()
    assert (summary["merged"], summary["rejected"]) == (842 - 120, {"not a medical call": 30})


def test_a_last_status_beside_the_stages_is_no_status_log(tmp_path):
    export = plain(CALLS).select("id", "lat", "lon", "received", status=cycle("En route", "Clear"))
    assert start(tmp_path, pl.concat([export, export]))[0].settings.calls.columns.status is None


def test_columns_that_fill_only_after_the_first_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(sampling, "_SAMPLE_ROWS", 100)
    calls = truth(days=30)
    late = pl.when(ROW >= 450).then(pl.exclude("received"))
    history, summary = read(tmp_path, plain(calls).with_columns(late))
    assert_same(history.calls[450:], calls[450:])
    assert history.calls["call"][450:].to_list() == calls["id"][450:].to_list()
    assert (summary["calls"], summary["cancelled"]) == (600, 0)
    assert history.calls["transported"].null_count() == 450


def test_true_cancellations_stay_and_a_silent_spell_does_not():
    rng, count = np.random.default_rng(0), 20_000
    calls = pl.DataFrame({"base": rng.choice([*"ABCD"], count), "day": np.arange(count) // 100})
    calls = calls.with_columns(unit=pl.lit(None, pl.String), busy_min=pl.lit(None, pl.Float64))
    missing = pl.Series(rng.random(count) < 0.25)
    assert not find_unrecorded_arrivals(calls, missing).any()
    spell = calls.select((c("base") == "B") & c("day").is_between(50, 52)).to_series()
    found = find_unrecorded_arrivals(calls, missing | spell)
    assert found.filter(spell).all() and found.sum() <= spell.sum() + 5
    assert not find_unrecorded_arrivals(calls.with_columns(busy_min=3.0), missing | spell).any()


def test_a_filter_says_what_it_drops_and_can_be_overridden(tmp_path):
    export = plain(CALLS).with_columns(cycle("EMS", "EMS", "ALM", "FIRE").alias("Response Type"))
    _, setup = start(tmp_path / "a", export)
    assert told(setup.warnings, "drops 60 of 120 calls (50.0%)", "Dropped: ALM, FIRE")
    fires = export.filter(c("Response Type") != "EMS")
    with pytest.raises(InputError, match=r"no medical calls.*--all-calls"):
        start(tmp_path / "b", fires)
    assert start(tmp_path / "b", fires, all_calls=True)[1].summary["calls"] == 60


def test_an_outcome_alone_filters_only_where_there_are_fires(tmp_path):
    found = ("Medical only", "Medical only", "False alarm", "Cancelled")
    export = plain(CALLS).with_columns(incident_category=cycle(*found))
    assert start(tmp_path / "a", export)[1].summary["calls"] == 120
    export = export.with_columns(incident_category=cycle(*found, "Medical only", "Building fire"))
    _, setup = start(tmp_path / "b", export)
    assert setup.summary["calls"] == 60 and told(setup.warnings, "looks like an outcome")


def test_nemsis_transfers_are_calls_and_stand_bys_are_not():
    types = Counter({"2205001": 50, "2205007": 60, "2205013": 1})
    assert propose_filters({"call_type": types}) == {"skip_types": ["2205013"]}


def test_dispatch_codes_tell_fires_from_medical_calls():
    types = Counter({"10D2": 50, "7A1 Burns (fire)": 9, "52B1": 30})
    assert propose_filters({"call_type": types}) == {"skip_types": ["52B1"]}


def test_two_columns_of_ids_show_both_counts(tmp_path):
    export = CALLS.select(
        "lat", "lon", "received", call_no=ROW + 1, incident_no=ROW // 20 * 99 + ROW % 10 + 1
    )
    assert told(
        start(tmp_path, export)[1].warnings, "120 incidents", "incident_no it would have 60"
    )


def test_attendance_seconds_beside_a_date_are_no_time_of_day(tmp_path):
    export = CALLS.select(
        "lat",
        "lon",
        DateOfCall=c("received").dt.date(),
        TimeOfCall=c("received").dt.strftime("%T"),
        FirstPumpArriving_AttendanceTime=(c("response_min") * 60).round().cast(int),
    )
    assert_same(read(tmp_path, export)[0].calls, CALLS, ["response_min"])


def test_local_times_marked_as_utc(tmp_path):
    calls = truth(days=20, a_day=96, start=datetime(2024, 6, 1))
    busy = 0.65 + 0.3 * np.cos((calls["received"].dt.hour().to_numpy() - 14) * np.pi / 12)
    calls = calls.filter(np.random.default_rng(0).random(calls.height) < busy)
    right = calls.select("lat", "lon", time=c("utc").dt.strftime("%FT%TZ"))
    assert not told(start(tmp_path / "a", right)[1].warnings, "time zone")
    wrong = right.with_columns(time=calls["received"].dt.strftime("%FT%TZ"))
    wrong[0, "time"] = calls["received"].dt.replace_time_zone(ZONE).dt.strftime("%FT%T%:z")[0]
    service, setup = start(tmp_path / "b", wrong)
    assert told(setup.warnings, "calls.utc_is_local = true")
    service = edit(service, "# utc_is_local = false", "utc_is_local = true")
    assert_same(load_history(service).calls, calls, ())
    assert not told(refresh(service).summary["warnings"], "time zone")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,lat,lon\n" + "2024-05-13 07:56,40,7,-73,9\n" * 9, "more cells .* decimal comma"),
        ("a,2024-05-13 07:56,40.7,-73.9\n" * 9, "no header row"),
        ("time,address\n" + "2024-05-13 07:56,1 Main St\n" * 9, "geocode"),
        ("version https://git-lfs.github.com/spec/v1\nsize 9\n", "Git LFS"),
    ],
    ids=range(4),
)
def test_a_refusal_names_the_true_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        start(tmp_path, text)
