"""The released flows, their commands, and what they leave in Prefect, MLflow and the folder."""

import pytest
import yaml
from support import ROOT

from . import studies, uses
from .matching import broken_calls, changed_values, lost_keys, lost_names
from .uses import FLAT, RULE, SHIFTS, STORED, TWO_TYPES

STUDIES = ["plan", "two_types", "levers", "site", "relocation", "roster"]
DEFAULT_METHODS = {
    *("current", "uniform", "proportional", "greedy", "mexclp", "tbo", "ptbo", "ptbo-re", "search")
}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """Gives the outcome of a step of studies.py, which runs once for all these tests."""
    steps = studies.run(tmp_path_factory.mktemp("studies"))

    def outcome(step):
        assert "failure" not in steps[step], steps[step]["failure"]
        return steps[step]

    return outcome


@pytest.mark.parametrize(
    "name",
    [
        *("plan stored", "two_types stored", "backtest printed", "backtest stored", "demo printed"),
        *("site stored", "relocation stored", "relocation policy"),
        *("site_out_of_reach printed", "levers stored", "roster stored"),
    ],
)
def test_json_keeps_its_keys_and_types(name, seen, shapes):
    step, part = name.split()
    assert lost_keys(shapes[name], seen(step)[part]) == []


@pytest.mark.parametrize("step", STUDIES)
def test_a_study_returns_what_it_stores(step, seen):
    assert seen(step)["printed"] == seen(step)["stored"]


@pytest.mark.parametrize("step", [*STUDIES, "backtest"])
def test_files_and_their_columns_keep_their_names(step, seen, values):
    assert lost_names(values["names"][step], seen(step)["names"]) == []


def test_the_released_settings_give_a_plan_that_needs_no_relocation(seen):
    plan = seen("plan")["stored"]
    assert uses.pick(plan, "date", "simulator") == {"date": "2025-02-17", "simulator": "operations"}
    assert {entry["method"] for entry in plan["candidates"] + plan["failed"]} >= DEFAULT_METHODS
    assert sum(entry["units"] for entry in plan["allocation"].values()) == 5
    assert plan["method"] in DEFAULT_METHODS | {"joint"}
    assert "tactics" not in plan
    # The release counted no moves in a plan. A later one that does must count none.
    assert plan.get("comparison", {}).get("after", {}).get("moves_per_day", 0) == 0


def test_site_obeys_its_flags(seen):
    site = seen("site")["stored"]
    opened = {name for name, entry in site["stations"].items() if entry["open"]}
    assert {"N1", "N2"} <= set(site["stations"])
    assert "S01" in opened and len(opened) <= 5
    assert site["cost"] <= site["budget"] == 3


def test_roster_obeys_its_flags(seen):
    crews = seen("roster")["stored"]["roster"]
    assert {crew["hours"] for crew in crews} <= {8, 12}
    assert {crew["start"] for crew in crews} <= {"07:00", "11:00", "19:00"}
    assert {crew["break_min"] for crew in crews} == {30}


def test_relocation_keeps_the_names_of_its_policies(seen):
    result = seen("relocation")["stored"]
    assert {entry["method"] for entry in result["candidates"]} >= set(uses.POLICIES)
    assert result["method"] == seen("relocation")["policy"]["method"]


def test_a_stored_realised_json_is_kept(seen):
    assert seen("refresh")["kept"]


def test_a_stored_plan_is_followed_up_to_the_released_figures(seen):
    released = uses.read(STORED / "town" / "plans" / FLAT / "realised.json")
    assert changed_values(released, seen("refresh")["realised"][FLAT]) == []


def test_a_stored_protection_rule_is_followed_up_to_the_released_figures(seen, values):
    assert changed_values(values["realised"], seen("refresh")["realised"][RULE]) == []


@pytest.mark.parametrize("day", [SHIFTS, TWO_TYPES])
def test_stored_plans_with_shifts_or_two_types_are_followed_up(day, seen, shapes, town):
    plan, realised = uses.read(town / "plans" / day / "plan.json"), seen("refresh")["realised"][day]
    assert lost_keys(shapes["backtest stored"], realised) == []
    assert set(realised["candidates"]) == {entry["method"] for entry in plan["candidates"]}
    assert realised["realised"]["on_time"] > 0


def test_planning_a_date_again_keeps_the_stored_plan(seen, town):
    assert seen("backtest")["earlier"] == uses.read(town / "plans" / FLAT / "plan.json")


def test_flows_keep_their_names_and_parameters(seen, values):
    for name, released in values["flows"].items():
        assert seen("flows")[name]["name"] == released["name"]
        assert broken_calls(released["signature"], seen("flows")[name]["signature"]) == []


def test_a_refresh_announces_new_content_once(seen, values):
    digest, calls = values["summary"]["digest"], values["summary"]["calls"]
    expected = {"first": {"changed": True, "digest": digest}, "second": {"changed": False}}
    assert changed_values(expected, seen("refresh")) == []
    event = {
        "event": "emsplan.calls.changed",
        "resource": {"emsplan.folder": seen("event")["folder"]},
        "payload": {"digest": digest, "calls": calls},
    }
    assert changed_values([event], seen("event")["events"]) == []


def test_mlflow_keeps_its_experiments_and_keys(seen, values):
    assert {name.split()[0] for name in values["mlflow"]} == {"town", "demo", "typed"}
    assert lost_names(values["mlflow"], seen("mlflow")) == []


def test_prefect_yaml_keeps_its_deployments_event_and_variables():
    def deployment(flow, **parameters):
        entrypoint = f"emsplan.flows.{flow}:{flow}"
        return {"entrypoint": entrypoint, "parameters": {"folder": folder, **parameters}}

    folder = "{{ $EMSPLAN_DIR }}"
    schedule = {"cron": "30 5 * * *", "timezone": "{{ $EMSPLAN_TIMEZONE }}"}
    trigger = {"expect": ["emsplan.calls.changed"], "match": {"emsplan.folder": folder}}
    released = {
        "daily-plan": deployment("plan", date="today") | {"schedules": [schedule]},
        "refresh": deployment("refresh"),
        "plan-on-new-data": deployment("plan") | {"triggers": [trigger]},
        "relocation": deployment("relocation"),
        "siting": deployment("site"),
        "roster": deployment("roster"),
    }
    today = yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]
    assert changed_values(released, {entry["name"]: entry for entry in today}) == []
