import json
import math

import numpy as np
import polars as pl
import pytest
from reference import siting
from support import CASES, call, call_json, random_table

from emsplan.core.requests import COLUMNS, Requests
from emsplan.core.targets import Targets
from emsplan.errors import InputError, SolverError
from emsplan.models import registry
from emsplan.models.problem import Problem, SolverLimits

METHODS = ["site-greedy", "site-lazy", "site-exact"]
EXPECTED = [json.loads(line) for line in (CASES / "expected.jsonl").read_text().splitlines()]


def solve(method, problem, time_s=60):
    return registry.run(method, problem, SolverLimits(time_s))


def order(result, key="station"):
    return [step[key] for step in result.details["build_order"]]


def small_problem(seed, objective):
    rng = np.random.default_rng(seed)
    table = random_table(seed, calls=10, stations=4, priorities=1)
    requests = Requests.from_frame(table, ["S0", "S1", "S2", "S3"])
    limits = [
        {"max_stations": 2},
        {"max_stations": 3, "keep": ("S2",)},
        {"budget": 5.0, "cost": dict(zip(requests.stations, rng.integers(5, size=4), strict=True))},
    ]
    options = {"objective": objective, **limits[seed % 3]}
    return Problem(requests, 3, rng.integers(1, 3, 4), Targets((9,), (0.35,)), options=options)


def covering(covers, fleet=None, capacity=1, **options):
    """No two calls overlap and each site gets a unit, so the objective is truly submodular."""
    rows = [(f"r{c}", 100.0 * c, 1, site, 5, 30) for site, calls in covers.items() for c in calls]
    requests = Requests.from_frame(pl.DataFrame(rows, schema=COLUMNS, orient="row"))
    room = np.broadcast_to(capacity, len(covers)).copy()
    return Problem(requests, fleet or options["max_stations"], room, Targets((8,)), options=options)


def random_covers(seed, sites=12, calls=60):
    rng = np.random.default_rng(seed)
    return {f"S{s:02}": set(rng.integers(calls, size=rng.integers(3, 20))) for s in range(sites)}


@pytest.mark.parametrize("case", [case for case in EXPECTED if "site-exact" in case["command"]])
def test_the_expected_cases(case):
    found = call_json(*case["command"].split(), cwd=CASES)
    assert found["objective"] == found["bound"] == case["expect"]["objective"]
    assert len(found["allocation"]) <= 3
    assert sum(entry["units"] for entry in found["allocation"].values()) == 5


@pytest.mark.parametrize("objective", ["time", "risk"])
@pytest.mark.parametrize("seed", range(18))
def test_exact_equals_enumeration(seed, objective):
    problem, sign = small_problem(seed, objective), -1 if objective == "risk" else 1
    allowed = list(siting.allowed_sets(problem))
    best = max((siting.worth(problem, sites) for sites in allowed), default=-math.inf)
    result = solve("site-exact", problem)
    if best == -math.inf:
        assert result.status == "infeasible"
        return
    assert (result.status, sign * result.objective, sign * result.bound) == ("optimal", best, best)
    assert siting.objective(problem, result.allocation.units) == best
    assert problem.allows(result.allocation)
    assert any(set(np.flatnonzero(result.allocation.units)) <= set(sites) for sites in allowed)


@pytest.mark.parametrize("objective", ["time", "risk"])
@pytest.mark.parametrize("seed", range(8))
def test_each_greedy_step_opens_the_best_site_at_its_true_objective(seed, objective):
    problem = small_problem(seed, objective)
    problem = Problem(
        problem.requests, 4, np.full(4, 4), problem.targets, options={"objective": objective}
    )
    result, opened = solve("site-greedy", problem), set()
    for step in result.details["build_order"]:
        best = max(siting.worth(problem, opened | {s}) for s in set(range(4)) - opened)
        opened.add(problem.stations.index(step["station"]))
        assert siting.worth(problem, opened) == best
        assert step["objective"] == (abs(best) if best > -math.inf else None)
    assert abs(siting.objective(problem, result.allocation.units)) == result.objective


@pytest.mark.parametrize("seed", range(8))
def test_lazy_equals_greedy_where_the_objective_is_submodular(seed):
    covers = random_covers(seed)
    problem = covering(covers, max_stations=5)
    greedy, lazy, exact = (solve(method, problem) for method in METHODS)
    covered, expected = set(), []
    for _ in range(5):
        expected.append(max(covers, key=lambda site: len(covers[site] - covered)))
        covered |= covers[expected[-1]]
    assert order(lazy) == order(greedy) == expected
    assert order(lazy, "gain") == order(greedy, "gain")
    assert lazy.objective == sum(order(lazy, "gain")) == len(covered)
    assert lazy.details["solves"] < greedy.details["solves"] == 12 + 11 + 10 + 9 + 8
    assert lazy.objective <= exact.objective <= min(lazy.details["online_bound"], lazy.bound)


def test_exact_beats_greedy_and_orders_its_own_sites():
    covers = {"big": {1, 2, 4, 5, 7}, "left": {1, 2, 3, 7}, "right": {4, 5, 6}}
    problem = covering(covers, max_stations=2)
    assert solve("site-lazy", problem).objective == 6
    exact = solve("site-exact", problem)
    assert (exact.objective, order(exact), order(exact, "gain")) == (7, ["left", "right"], [4, 3])


@pytest.mark.parametrize(("epsilon", "opened"), [(0, "ABC"), (1, "AB"), (2, "A")])
def test_it_stops_when_the_gain_is_no_more_than_epsilon(epsilon, opened):
    covers = {"A": {1, 2, 3, 4}, "B": {4, 5, 6}, "C": {6, 7}, "D": {1}}
    result = solve("site-lazy", covering(covers, fleet=4, capacity=4, epsilon=epsilon))
    assert order(result) == list(result.allocation.to_json()) == list(opened)
    assert result.allocation.fleet == 4


def test_kept_stations_come_first_and_count_toward_the_cap():
    covers = {"A": {1, 2, 3, 4}, "B": {4, 5, 6}, "C": {7}}
    result = solve("site-lazy", covering(covers, max_stations=2, keep=("C",)))
    assert (order(result), order(result, "kept")) == (["C", "A"], [True, False])


@pytest.mark.parametrize(
    ("cost", "best"),
    [({"A": 10, "B": 5, "C": 5, "D": 9}, 6), ({"A": 10, "B": 9, "C": 9, "D": 2}, 5)],
)
def test_a_budget_takes_the_better_of_gain_and_gain_per_cost(cost, best):
    covers = {"A": {1, 2, 3, 4, 5}, "B": {6, 7, 8}, "C": {9, 10, 11}, "D": {12, 13}}
    result = solve("site-lazy", covering(covers, fleet=2, capacity=2, budget=10, cost=cost))
    assert result.objective == best <= result.details["online_bound"]
    assert sum(cost[site] for site in order(result)) <= 10


@pytest.mark.parametrize("method", METHODS)
def test_the_best_site_is_passed_over_if_the_fleet_would_then_not_fit(method):
    covers = {"A": {1, 2, 3, 4}, "B": {5, 6}, "C": {7}}
    result = solve(method, covering(covers, fleet=4, capacity=[1, 2, 2], max_stations=2))
    assert order(result) == ["B", "C"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_stations": 1}, "holds a fleet of 2"),
        ({"max_stations": 2, "keep": ("A", "B", "C")}, "3 stations must be kept"),
        ({"budget": 1, "cost": {"A": 2}, "keep": ("A",)}, "above the budget"),
        ({"budget": 3, "cost": {"A": 2, "B": 2, "C": 2}}, "within a budget of 3"),
        ({"objective": "risk"}, "cannot serve that many"),
    ],
)
def test_impossible_rules_are_infeasible_with_the_cause(method, options, message):
    result = solve(method, covering({"A": {1}, "B": {2}, "C": {3}}, fleet=2, **options))
    assert result.status == "infeasible"
    assert message in result.message


def test_an_unknown_station_to_keep_is_refused():
    with pytest.raises(InputError, match="no station 'Z'"):
        solve("site-lazy", covering({"A": {1}}, fleet=1, keep=("Z",)))


def test_risk_goes_by_calls_served_while_it_is_flat():
    covers = {"A": {1}, "B": {2, 3, 4}, "C": {5, 6}}
    result = solve("site-lazy", covering(covers, fleet=3, capacity=3, objective="risk"))
    assert (order(result), order(result, "served")) == (["B", "C", "A"], [3, 5, 6])
    assert order(result, "objective") == [None, None, 5]
    with pytest.raises(SolverError, match="try site-exact"):
        solve("site-lazy", covering(covers, fleet=3, capacity=3, objective="risk", max_stations=2))


@pytest.mark.parametrize("method", METHODS)
def test_with_no_time_the_answer_still_meets_the_rules(method):
    problem = covering(random_covers(0), fleet=4, capacity=2, max_stations=3)
    result = solve(method, problem, time_s=1e-9)
    assert result.status == "feasible"
    assert problem.allows(result.allocation)
    assert len(result.allocation.to_json()) <= 3


def test_too_few_stations_exit_as_infeasible():
    flags = "--method site-lazy --fleet 5 --capacity 2 --max-stations 2 --within 8"
    assert "holds a fleet" in call("solve", CASES / "requests-1.csv", *flags.split(), code=3).stdout
