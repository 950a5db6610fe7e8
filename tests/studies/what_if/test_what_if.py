"""`compare`, on a town whose answers are plain to see, and on the synthetic city."""

import json
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import support
import towns
from pytest import approx

from emsplan import api
from emsplan.changes.formats import parse_flags
from emsplan.errors import InputError
from emsplan.fit.today.memory import FitCache
from emsplan.studies.what_if.study import WhatIfStudy, fit_for_unseen_days

HEADER = "crew,station,start,hours\n"


@pytest.fixture(scope="module")
def features():
    """A and B have a unit each, and C none. Each day A has calls at 06:00 and 07:00, B at 12:00.

    Each job takes 20 minutes on scene and 25 at a hospital beside A.
    """
    at = (np.arange(12)[:, None] * 1440 + [360, 420, 720]).ravel()
    town = towns.history([0, 20, 32], hospitals=[0], at=at, x=[0, 0, 20] * 12)
    town = replace(town, stations=town.stations.with_columns(units=pl.Series([1, 1, 0])))
    return fit_for_unseen_days(
        town, towns.settings(jobs={"transport_share": 1}, fleet={"units": 2})
    )


def asked(features, after=None, before=None, **flags):
    return WhatIfStudy(features).ask(parse_flags(flags), after, before).to_json()


def losers(result):
    return [
        (loss["kind"], loss["name"], loss["before"], loss["after"]) for loss in result["worse_off"]
    ]


def test_nothing_changed_is_no_gain_on_the_days_after_the_fit(features):
    result = asked(features)
    assert result["days"] == [f"2024-01-{day:02}" for day in range(7, 13)]
    assert result["before"] == result["after"]
    assert (result["gain"]["1"], result["worse_off"]) == ({"value": 0, "low": 0, "high": 0}, [])
    before = result["before"]
    assert (before["calls"], before["on_time"], before["unit_hours_per_day"]) == (18, 18, 48)
    assert before["km_per_day"] == approx(40, abs=0.01)
    assert {name: area["calls"] for name, area in before["by_area"].items()} == {"A": 12, "B": 6}


def test_a_closed_stations_crew_goes_to_the_nearest_open_one(features):
    result = asked(features, close=("B",))
    assert result["after"]["by_area"]["B"]["mean_min"] == approx(12, abs=0.01)
    assert losers(result) == [("priority", "1", 1, approx(2 / 3)), ("area", "B", 1, 0)]
    assert result["after"]["unit_hours_per_day"] == 48
    assert asked(features, close=("B", "C"))["after"]["by_area"]["B"]["mean_min"] == approx(
        20, abs=0.01
    )
    assert "changes nothing" in asked(features, close=("C",))["warnings"][0]


def test_a_slower_handover_bites_once_the_unit_is_still_out_and_a_crew_mends_it(features):
    assert asked(features, handover=15)["gain"]["1"]["value"] == 0
    slower = asked(features, handover=16)
    assert ("area", "A", 1, 0.5) in losers(slower)
    mended = asked(features, handover=16, add=("A@06:30+1",))
    assert mended["gain"]["1"]["value"] == 0
    # The added crew leaves at 07:00 for 61 minutes, and its hour ends at 07:30.
    assert mended["after"]["overrun_hours_per_day"] == approx(31 / 60, abs=1e-3)
    assert mended["after"]["unit_hours_per_day"] == approx(49 + 31 / 60, abs=1e-3)


def test_each_change_gives_its_words_its_cost_and_flags_that_repeat_it(features):
    result = asked(features, add="a@06:30+1.5", close="B", demand=100 / 3)
    assert result["changes"] == [
        {"text": "station B closed", "flags": ["--close=B"], "crew_hours": 0},
        {"text": "a crew added at A@06:30+1.5", "flags": ["--add=A@06:30+1.5"], "crew_hours": 10.5},
        {"text": "+33.3333% demand", "flags": [f"--demand={100 / 3!r}"], "crew_hours": 0},
    ]
    flags = dict(change["flags"][0][2:].split("=") for change in result["changes"])
    assert asked(features, **flags) == result


def test_each_side_may_be_a_roster_or_an_allocation(features, tmp_path):
    (tmp_path / "roster.csv").write_text(HEADER + "early,A,00:00,10\nlate,B,10:00,14\n")
    (tmp_path / "units.csv").write_text("station,units\nA,1\n")
    result = asked(features, after=tmp_path / "roster.csv", before=tmp_path / "units.csv")
    assert result["gain"]["1"]["value"] == approx(1 / 3)
    assert result["before"]["unit_hours_per_day"] == result["after"]["unit_hours_per_day"] == 24


def test_a_roster_of_one_type_is_not_kept_from_urgent_calls(features, tmp_path):
    (tmp_path / "r.csv").write_text(
        "crew,station,start,hours,type\na,A,0:00,24,bls\nb,B,0:00,24,bls\n"
    )
    assert asked(features, after=tmp_path / "r.csv")["gain"]["1"]["value"] == 0


def test_a_remembered_check_against_the_log_gives_the_same_answer(demo, demo_history, tmp_path):
    def answer(features):
        return WhatIfStudy(features, FitCache(tmp_path)).ask(parse_flags({"close": "S01"}))

    features = fit_for_unseen_days(demo_history, demo.settings)
    fresh = answer(features).to_json()
    assert answer(features).to_json() == fresh

    ((key, kept),) = json.loads((tmp_path / "validation.json").read_text()).items()
    (tmp_path / "validation.json").write_text(json.dumps({key: kept | {"misfits": ["Kept."]}}))
    assert "Kept." in answer(features).warnings
    fewer = replace(features.today.roster, crews=features.today.roster.crews[1:])
    other = replace(features, today=replace(features.today, roster=fewer))
    assert "Kept." not in answer(other).warnings


def test_a_published_siting_brings_its_new_site(features, tmp_path):
    site = {"name": "New", "lat": 0, "lon": 17 * towns.DEGREES_PER_KM}
    units = {"A": {"units": 1}, "N": {"units": 1}}
    days = {"train": ["2024-01-06", "2024-01-07", "2024-01-08"], "test": ["2024-01-09"]}
    document = {"format": 1, "allocation": units, "stations": {"N": site}, "days": days}
    (tmp_path / "site.json").write_text(json.dumps(document))
    result = asked(features, after=tmp_path / "site.json")
    assert result["after"]["by_area"]["B"]["mean_min"] == approx(3, abs=0.01)
    assert result["seen_days"] == ["2024-01-07", "2024-01-08"]
    assert result["gain_on_unseen_days"]["value"] == 0
    assert "fitted on 2 of the 6 days" in result["warnings"][0]


@pytest.mark.parametrize(
    ("question", "says"),
    [
        ({"close": ("D",)}, "no station 'D'"),
        ({"close": ("A", "B", "C")}, "no station would be left"),
        ({"add": ("A@7",)}, "STATION@HH:MM\\+HOURS"),
        ({"add": ("A@27:00+8",)}, "'27:00' is not a time"),
        ({"add": ("A@07:00+30",)}, "at most 24"),
        ({"add": ("B@07:00+8",), "close": ("B",)}, "that station is closed"),
        ({"demand": -100}, "above -100"),
        ({"demand": ""}, "must be a number"),
        ({"growth": 5}, "no change 'growth'. Use one of close, add, demand, handover"),
        ({"after": "station,units\nA,1\nZ,1\n"}, "line 3: there is no station 'Z'"),
        ({"after": "crew,station,start\na,A,07:00\n"}, "no column hours"),
        ({"after": '{"Z": {"units": 1}}'}, "no station 'Z'"),
        ({"after": "station,units\nA,0\n"}, "places no unit"),
        ({"after": '{"format": 2, "allocation": {}}'}, "Upgrade emsplan"),
        ({"after": '{"format": 1, "allocation": {"A": {"units": 1}}, "shifts": [1]}'}, "damaged"),
    ],
)
def test_a_bad_question_gets_its_cause(features, tmp_path, question, says):
    if "after" in question:
        (tmp_path / "given").write_text(question["after"])
        question = {"after": tmp_path / "given"}
    with pytest.raises(InputError, match=says):
        asked(features, **question)


@pytest.mark.parametrize("percent", [20, -30])
def test_demand_changes_the_calls_by_that_share_and_performance_the_other_way(demo, percent):
    result = api.compare(demo.folder, demand=percent)
    assert result["after"]["calls"] / result["before"]["calls"] == approx(
        1 + percent / 100, abs=0.03
    )
    assert result["gain"]["1"]["value"] * percent < 0


def test_a_published_plan_is_applied_whole(demo, demo_settings, demo_history, tmp_path):
    from emsplan.daily import make_plan
    from emsplan.report.plan_json import encode_plan

    shifts = [
        {"name": "day", "start": "07:00", "units": 8},
        {"name": "night", "start": "22:00", "units": 5},
    ]
    settings = demo_settings({"shifts": shifts}, methods=["ptbo"], time_limit_s=2)
    plan = encode_plan(make_plan(demo_history, settings))
    entry = plan["candidates"][-1]
    assert "protection" in entry
    (tmp_path / "plan.json").write_text(json.dumps(plan | entry))
    trace = tmp_path / "trace.csv"
    result = api.compare(demo.folder, tmp_path / "plan.json", trace=trace)
    assert result["seen_days"] == result["days"] and "flattering" in result["warnings"][0]

    # The plan's own figure is of the same replay, but for its start with all units free.
    rows = pl.read_csv(trace, try_parse_dates=True).filter("scored")
    day = pl.col("received").dt.convert_time_zone(settings.timezone).dt.date().cast(pl.String)
    first = (
        rows.filter(day.is_in(plan["all_weekdays"]["test"]))
        .group_by("call")
        .agg(pl.min("response_min"))
    )
    assert first["response_min"].mean() == approx(entry["test_all_weekdays"]["mean_min"], rel=0.005)
    (tmp_path / "no-rule.json").write_text(json.dumps(plan | entry | {"protection": None}))
    assert api.compare(demo.folder, tmp_path / "no-rule.json")["after"] != result["after"]


def test_a_relocation_policy_is_applied_and_its_moves_are_a_cost(demo, tmp_path):
    units = {f"S0{n}": {"units": 1} for n in range(1, 7)}
    document = {"format": 1, "allocation": units, "method": "dmexclp", "sweeps": []}
    document |= {"parameters": {"busy_share": 0.3}, "max_moves": 2}
    (tmp_path / "relocation.json").write_text(json.dumps(document))
    assert (
        0 < api.compare(demo.folder, tmp_path / "relocation.json")["after"]["moves_per_day"] <= 12
    )


def test_the_command_takes_todays_roster_from_the_settings_and_starts_no_server(demo, tmp_path):
    city = shutil.copytree(demo.folder, tmp_path / "city")
    (city / "crews.csv").write_text(HEADER + "".join(f"M{n},S0{n},00:00,24\n" for n in range(1, 7)))
    settings = (city / "emsplan.toml").read_text()
    (city / "emsplan.toml").write_text(settings.replace("\nunits = 7", '\nroster = "crews.csv"'))
    flags = "--add", "S01@08:00+12", "--add", "S02@08:00+12", "--close", "S06", "--demand", "10%"
    result = support.call_json("compare", city, *flags)
    assert result["before"]["unit_hours_per_day"] == approx(6 * 24, rel=0.002)
    after = result["after"]
    assert after["unit_hours_per_day"] - after["overrun_hours_per_day"] == approx(7 * 24, rel=0.002)
    text = support.call("compare", city, *flags).stdout
    assert f"{100 * result['gain']['1']['value']:+.1f} (" in text
    for said in ("today's roster", "Hours worked", "Kilometres", "not a comparison at equal cost"):
        assert said in text
    assert result["breaches"] and all(breach["text"] in text for breach in result["breaches"])
    assert not {"prefect", "mlflow.db"} & {path.name for path in (city / ".emsplan").iterdir()}
    assert support.call_json("validate", city)["inferred"] is False
