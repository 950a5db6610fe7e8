import json
import re
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import rig
from pytest import approx
from support import run

from emsplan import api
from emsplan.demo import create_demo_service
from emsplan.errors import InfeasibleError, InputError
from emsplan.ingest.files.rosters import parse_roster, read_roster
from emsplan.ingest.store.refresh import load_history
from emsplan.report.roster import RosterReport
from emsplan.report.roster_files import encode_roster
from emsplan.settings import Settings
from emsplan.settings.file import format_settings
from emsplan.studies.rostering import budget
from emsplan.studies.rostering.features import with_flags
from emsplan.studies.rostering.study import find_roster, fit_roster_features
from emsplan.studies.rostering.weeks import sample_weeks

WHOLE_CURVE = budget.CURVE
SMALL = {
    "sample_calls": 2500,
    "trials": 15,
    "days": ["daily"],
    "starts": ["07:00", "10:00", "19:00"],
}
TODAY = """crew,station,start,hours
M1,S01,07:00,12
M2,S01,19:00,12
M3,S02,07:00,12
M4,S02,19:00,12
M5,S03,19:00,12
M6,S03,19:00,12
M7,S04,19:00,12
M8,S04,07:00,12
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    made = create_demo_service(folder, stations=4, units=5, calls_per_week=300, weeks=8)
    (folder / "today.csv").write_text(TODAY)
    return made


@pytest.fixture(scope="module")
def history(service):
    """With no units in its stations file, so that today's roster is unknown."""
    found = load_history(service)
    return replace(found, stations=found.stations.with_columns(units=pl.lit(None, pl.Int64)))


@pytest.fixture(scope="module", autouse=True)
def _short_curve():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(budget, "CURVE", (0.8,))
        yield


@pytest.fixture(scope="module")
def plain(service, history):
    return studied(service, history)


def settings_of(service, fleet=None, within_min=None, **flags):
    data = service.settings.model_dump(exclude_unset=True)
    data["fleet"] |= fleet or {}
    data["travel"] = {"fit": False}  # calibration would take most of the time
    if within_min:
        data["targets"] = {1: {"within_min": within_min}, 2: {"within_min": 30}}
    return with_flags(Settings.model_validate(data), SMALL | flags)


def studied(service, history, **wishes):
    features = fit_roster_features(history, settings_of(service, **wishes), service.resolve)
    return encode_roster(RosterReport(find_roster(features), history.digest, history.notes))


def on_duty(rows):
    week_min = np.arange(0, 7 * 1440, 30)
    return np.sum([crew.works_at(week_min) for crew in parse_roster(rows, "").crews], axis=0)


def test_a_roster_keeps_the_rules_and_all_sides_work_the_same_hours(service, history):
    wishes = {"hours": 900, "shifts": [10, 12], "max_starts": 3, "least_cover": 4, "break_min": 30}
    study = studied(service, history, fleet={"vehicles": 6}, **wishes)
    assert (study["baseline"], study["roster_source"]) == ("proportional", None)
    assert "assumed" in study["summary"]
    assert np.ptp(on_duty(study["baseline_roster"])) == 1
    rows = study["roster"]
    assert {row["hours"] for row in rows} <= {10, 12}
    assert len({row["start"] for row in rows}) <= 3
    assert 4 <= on_duty(rows).min() < on_duty(rows).max() <= 6
    assert {row["break_min"] for row in [*rows, *study["baseline_roster"]]} == {30}
    for key in ("comparison", "against_demand_following"):
        for side in ("before", "after"):
            assert 7 * study[key][side]["unit_hours_per_day"] == approx(900, rel=0.02)
    need = study["need_by_hour"]
    assert [hour["crews"] for hour in need] == on_duty(rows)[::2].tolist()
    assert all(np.diff(hour["gain_by_crew"]).max() <= 0 for hour in need)
    quiet, *_, busy = sorted(need, key=lambda hour: hour["busy_units"])
    assert busy["gain_by_crew"][4] > 2 * quiet["gain_by_crew"][4]
    assert busy["crews"] > quiet["crews"]


def test_hours_that_lose_are_named(plain):
    losing = [block["from"] for block in plain["by_block"] if block["gain"]["high"] < 0]
    assert losing and "some times of day lose" in plain["comparison"]["verdict"]["cautions"]
    assert re.findall(r"from (\d\d:00)", plain["warnings"][0]) == losing
    calls = plain["comparison"]["after"]["by_priority"]["1"]["calls"]
    assert sum(block["calls"] for block in plain["by_block"]) == calls


def test_the_test_days_change_nothing_in_the_roster(service, history, plain):
    tested = pl.col("day").cast(pl.String).is_in(plain["days"]["test"])
    thinned = history.calls.filter(~tested | (pl.col("clock_min") < 600))
    other = studied(service, replace(history, calls=thinned))
    assert other["roster"] == plain["roster"]
    assert other["comparison"]["after"]["calls"] < plain["comparison"]["after"]["calls"]


def test_few_changes_mend_a_roster_that_is_heaviest_at_night(service, history):
    study = studied(service, history, fleet={"roster": "today.csv"}, keep=["M6"], max_changed=2)
    today = set(read_roster(service.folder / "today.csv").crews)
    crews = set(parse_roster(study["roster"], "").crews)
    assert study["baseline"] == "current" != study["method"]
    noon = [on_duty(study[side])[24] for side in ("baseline_roster", "roster")]
    assert noon[0] < noon[1]
    assert max(len(today - crews), len(crews - today)) == study["changed"] <= 2
    assert "M6" in {crew.name for crew in today & crews}


def test_two_types_keep_their_hours_and_an_advanced_crew_is_always_on(service, history):
    study = studied(service, history, fleet={"bls": 3, "als": 2}, trials=5)
    advanced = [row for row in study["roster"] if row["type"] == "als"]
    assert on_duty(advanced).min() >= 1
    assert 0.3 < on_duty(advanced).sum() / on_duty(study["roster"]).sum() <= 0.41


def test_the_fewest_hours_meet_the_targets_and_a_fifth_fewer_do_not(service, history):
    study = studied(service, history, within_min=16, meet_targets=True, trials=0)
    chosen = next(c for c in study["candidates"] if c["method"] == study["method"])
    for figures in chosen["validation"]["by_priority"].values():
        assert figures["on_time"] > 0.9 * figures["calls"]
    fewer = study["hours_curve"][0]
    assert fewer["hours_worked"] < 0.81 * study["hours"]
    assert not fewer["meets_targets"]


def test_growth_adds_calls_to_the_days_that_judge(service, history):
    plain, grown = (fit_roster_features(history, settings_of(service, growth=g)) for g in (1, 1.5))
    assert sample_weeks(grown).calls.sum() == approx(1.5 * sample_weeks(plain).calls.sum())
    for part, world in grown.worlds.items():
        assert world.calls.height == approx(1.5 * plain.worlds[part].calls.height, rel=0.08)


@pytest.mark.parametrize(
    ("wishes", "error", "message"),
    [
        ({"within_min": 3, "meet_targets": True}, InfeasibleError, "too far from any station"),
        ({"hours": 500, "least_cover": 3}, InfeasibleError, "takes 504 hours"),
        ({"starts": ["07:00"]}, InfeasibleError, "shifts, starts and days allowed"),
        ({"starts": ["7"]}, InputError, "'7' is not a time"),
        ({"hours": 900, "meet_targets": True}, InputError, "not both"),
        ({"max_changed": 1}, InputError, "need today's crews"),
        ({"fleet": {"roster": "today.csv"}, "keep": ["M11"]}, InputError, "Try 'M1'"),
        ({"period": ["2001-01-01", "2001-02-01"]}, InputError, "ends after the log"),
    ],
)
def test_what_cannot_be_done_is_explained(service, history, wishes, error, message):
    with pytest.raises(error, match=message):
        studied(service, history, **wishes)


def test_the_command_publishes_a_table_that_compare_scores_alike(
    service, team, empty_mlflow, monkeypatch
):
    from mlflow import MlflowClient

    from emsplan.tasks.tracking.store import tracking_uri

    settings = settings_of(service, fleet={"roster": "today.csv"})
    (service.folder / "emsplan.toml").write_text(format_settings(settings))
    shutil.copy(empty_mlflow, service.state / "mlflow.db")
    said = run("roster", service.folder, "--shifts", "12", "--details", env=team).stdout
    folder = service.folder / "roster"
    study = json.loads((folder / "roster.json").read_text())
    assert said.index("Simulated on") < said.index(study["hours_summary"]) < said.index("Shifts")
    assert {row["hours"] for row in study["roster"]} == {12}
    assert read_roster(folder / "roster.csv") == parse_roster(study["roster"], "")
    assert "What the hours buy" in (folder / "report.html").read_text()

    monkeypatch.setattr(budget, "CURVE", WHOLE_CURVE)
    assert rig.findings(api.roster(service.folder, shifts=[12])) == rig.findings(study)

    compared = api.compare(service.folder, folder / "roster.csv")
    assert compared["seen_days"] == [
        day for day in compared["days"] if day < study["days"]["test"][0]
    ]
    gain = study["comparison"]["gain"]["1"]["value"]
    assert compared["gain_on_unseen_days"]["value"] == approx(gain, abs=0.02)

    metrics = MlflowClient(tracking_uri(service)).get_run(study["mlflow_run_id"]).data.metrics
    assert metrics["test.on_time"] == study["comparison"]["after"]["on_time"]
