"""The released Python interface."""

import dataclasses
from datetime import UTC, date

import pandas as pd
import polars as pl
import pytest
from support import CASES

from emsplan import api
from emsplan.allocation import Allocation
from emsplan.errors import EmsplanError, InfeasibleError, InputError, SolverError
from emsplan.relocation.advice import Advice, Advisor, advise

from . import uses
from .matching import broken_calls, changed_values, lost_keys
from .studies import QUICK_ROSTER
from .uses import AT, FLAT, TABLES

REQUESTS = TABLES / "requests.csv"
UNITS = {
    "S1": {"units": 2, "reserved": 1},
    "S2": {"units": 1, "reserved": 0},
    "S4": {"units": 1, "reserved": 0},
}


def test_calls_written_for_the_release_still_fit(values, tmp_path):
    today = uses.signatures(tmp_path)
    faults = {name: broken_calls(old, today[name]) for name, old in values["signatures"].items()}
    assert {name: found for name, found in faults.items() if found} == {}


def test_errors_keep_their_base_and_exit_codes():
    errors = EmsplanError, InputError, SolverError, InfeasibleError
    assert all(issubclass(error, EmsplanError) for error in errors)
    assert [error.exit_code for error in errors] == [2, 2, 2, 3]


def test_an_allocation_keeps_its_fields_and_methods():
    allocation = Allocation.from_json(UNITS, ["S3"])
    assert allocation.stations == ("S1", "S2", "S3", "S4")
    assert allocation.units.tolist() == [2, 1, 0, 1]
    assert allocation.reserved.tolist() == [1, 0, 0, 0]
    assert (allocation.fleet, allocation.als) == (4, None)
    assert changed_values(UNITS, allocation.to_json()) == []
    assert "S3" not in allocation.to_json()
    assert Allocation.of(allocation.stations, [0, 1, 2, 1]).moves_from(allocation) == 2
    typed = Allocation.from_json({"S1": {"units": 3, "als": 1}})
    assert changed_values({"units": 3, "reserved": 0, "bls": 2, "als": 1}, typed.at(0)) == []


def test_solve_gives_a_frozen_result(shapes, values):
    result = api.solve(REQUESTS, "tbo", fleet=5, capacity=2, within=8)
    assert isinstance(result, api.Result) and isinstance(result.allocation, Allocation)
    assert (result.status, result.gap, result.allocation.fleet) == ("optimal", 0, 5)
    assert result.objective == result.bound == values["optima"]["tbo"]
    assert result.seconds > 0
    assert lost_keys(shapes["solve tbo"], result.to_json() | {"method": "tbo"}) == []
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = "feasible"


def test_solve_keeps_within_the_cap_on_moves():
    today = Allocation.from_json(UNITS)
    result = api.solve(REQUESTS, "tbo", fleet=4, within=8, current=today, max_moves=0)
    placed = {name: entry["units"] for name, entry in result.allocation.to_json().items()}
    assert placed == {"S1": 2, "S2": 1, "S4": 1}


def test_an_infeasible_problem_is_a_result_that_cannot_be_replayed():
    result = api.solve(REQUESTS, "ptbo", fleet=5, within=8, bound=[1], alpha=[0])
    assert (result.status, result.allocation) == ("infeasible", None)
    assert result.message
    with pytest.raises(InfeasibleError):
        api.replay(REQUESTS, result, within=8)


@pytest.mark.parametrize(
    ("table", "allocation"),
    [
        (str(REQUESTS), str(TABLES / "allocation.csv")),
        (pl.read_csv(REQUESTS), UNITS),
        (pd.read_csv(REQUESTS), Allocation.from_json(UNITS)),
        (
            pl.read_csv(REQUESTS).to_dict(as_series=False),
            api.Result(Allocation.from_json(UNITS), "feasible"),
        ),
    ],
    ids=["paths", "polars", "pandas", "columns"],
)
def test_replay_takes_every_kind_of_table_and_allocation(table, allocation, values):
    kpi = api.replay(table, allocation, within=8, bound=[13])
    assert changed_values(values["replay"], kpi) == []


def test_a_result_of_ptbo_is_replayed_under_its_own_rule():
    table = CASES / "requests-1.csv"
    result = api.solve(table, "ptbo", fleet=5, capacity=2, within=8, bound=[13], alpha=[0.25])
    with_rule, without = (
        api.replay(table, units, within=8, bound=[13]) for units in (result, result.allocation)
    )
    assert result.rule is not None
    assert with_rule["mean_min"] != without["mean_min"]


def test_plan_gives_plan_json_and_publishes_nothing(town, shapes):
    before = sorted(town.glob("plans/**/*"))
    plan = api.plan(str(town), date=date.fromisoformat(FLAT), methods=["greedy"], simulator="loss")
    assert (plan["date"], plan["simulator"], plan["mlflow_run_id"]) == (FLAT, "loss", None)
    assert [entry["method"] for entry in plan["candidates"]] == ["current", "greedy"]
    keys = {path for path in shapes["plan stored"] if path.isidentifier()}
    assert keys - {"track_record"} <= set(plan)  # Only the flow follows up earlier plans.
    assert sorted(town.glob("plans/**/*")) == before
    assert not (town / ".emsplan" / "mlflow.db").exists()


def test_review_gives_the_figures_of_the_command(town, values):
    found = api.review(str(town), first=date(2025, 1, 13), last=date(2025, 2, 9))
    assert changed_values(values["review_figures"], found) == []


@pytest.mark.slow
def test_roster_gives_roster_json_and_publishes_nothing(town, shapes):
    uses.configure(town, travel={"fit": False})
    found = api.roster(str(town), **QUICK_ROSTER | {"trials": 0, "starts": ["07:00", "19:00"]})
    assert {path for path in shapes["roster stored"] if path.isidentifier()} <= set(found)
    assert found["mlflow_run_id"] is None and not (town / "roster").exists()


def test_the_released_settings_give_figures_that_the_allocation_alone_delivers(town, tmp_path):
    plan = api.plan(town, methods=["greedy"], simulator="loss")
    uses.command("requests", town, "--out", tmp_path / "requests.csv")
    table = pl.read_csv(tmp_path / "requests.csv").filter(pl.col("day").is_in(plan["days"]["test"]))
    within, *bound = (target["within_min"] for target in plan["targets"].values())
    for entry in plan["candidates"]:
        kpi = api.replay(table, entry["allocation"], within=within, bound=bound)
        assert changed_values(uses.pick(kpi, "calls", "on_time", "lost"), entry["test"]) == []


@pytest.mark.parametrize(
    "call",
    [
        lambda town: api.solve(REQUESTS, "no-such-method", fleet=5, within=8),
        lambda town: api.replay(REQUESTS, {"Nowhere": {"units": 1}}, within=8),
        lambda town: api.plan(town, methods=["no-such-method"]),
        lambda town: api.plan(town / "absent"),
        lambda town: advise(town, [{"unit": "M1", "status": "free", "station": "Nowhere"}]),
    ],
)
def test_bad_input_raises_input_error(call, town):
    with pytest.raises(InputError):
        call(town)


@pytest.mark.parametrize("policy", uses.POLICIES)
def test_advice_is_the_same_from_a_file_and_from_rows(policy, town, shapes, values):
    advice = advise(town, TABLES / "state.csv", at=AT, policy=policy)
    assert isinstance(advice, Advice) and isinstance(advice.warnings, tuple) and advice.reason
    expected = values["advice_from_the_stored_policy"][policy]
    assert {key: getattr(advice, key) for key in expected} == expected
    assert set(advice.to_json()) >= {path for path in shapes["advise"] if path.isidentifier()}
    rows = pl.read_csv(TABLES / "state.csv").to_dicts()
    assert Advisor(town, policy).advise(rows, AT.replace(tzinfo=UTC)) == advice
