"""`tbo`, `risk` and `mexclp`, against the printed programs, enumeration and hand cases."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from reference import printed
from reference.small_problems import allowed, by_hand, on_time, small_problem, with_moves_cap

from emsplan.core.allocation import Allocation
from emsplan.core.targets import Targets
from emsplan.errors import InfeasibleError
from emsplan.models import registry
from emsplan.models.baselines import mexclp
from emsplan.models.foresight import risk, tbo
from emsplan.models.foresight.start import Scheduler
from emsplan.models.problem import SolverLimits
from emsplan.models.solver.constraints import units_available

SOLVED = ["tbo", "risk", "mexclp", "ptbo", "ptbo-re"]
SOLVED += ["dispatch-ilp", "dispatch-cp", "relaxation", "two-stage"]


@pytest.mark.parametrize("seed", range(20))
def test_tbo_equals_the_printed_program_and_bounds_its_replay(seed):
    problem, table = small_problem(seed, calls=40)
    result = tbo.solve(problem, SolverLimits())
    assert result.status == "optimal"
    assert result.objective == result.bound == pytest.approx(printed.tbo(problem).objective)
    assert on_time(table, result.allocation) <= result.objective


@pytest.mark.parametrize("seed", range(15))
def test_risk_equals_the_printed_program(seed):
    problem, _ = small_problem(seed)
    problem = replace(problem, targets=Targets((8,), ([0.1, 0.25, 0.4][seed % 3],)))
    result, delta = risk.solve(problem, SolverLimits()), printed.risk(problem).objective
    if delta > problem.requests.response_min.max() + 0.5:
        assert result.status == "infeasible"
        assert "can serve at most" in result.message
    else:
        assert result.status == "optimal"
        assert result.objective == result.bound == pytest.approx(delta)


@pytest.mark.parametrize("seed", range(8))
def test_tbo_under_a_moves_cap_is_the_best_allowed_allocation(seed):
    free, _ = small_problem(seed)
    problem = with_moves_cap(free, seed)
    each = [printed.tbo(replace(free, capacity=a.units)).objective for a in allowed(problem)]
    assert tbo.solve(problem, SolverLimits()).objective == pytest.approx(max(each))


def test_only_maximal_cliques_get_a_row():
    # Jobs over 0-10, 5-20, 8-12 and 12-30. The third ends as the fourth arrives.
    jobs = [(0, 10), (5, 15), (8, 4), (12, 18)]
    problem = by_hand([(f"r{t}", t, 1, "A", 1, trip) for t, trip in jobs], 1)
    serve, units = cp.Variable(4), cp.Constant(np.zeros(1))
    rows = units_available(problem.requests, np.arange(4), serve, units)
    serve.value = np.array([1, 10, 100, 1000])
    assert rows.violation().tolist() == [111, 1010]


@pytest.mark.parametrize("seed", range(20))
def test_the_scheduler_never_doubles_a_unit_or_lends_a_reserved_one(seed):
    problem, _ = small_problem(seed, calls=80)
    requests, rng = problem.requests, np.random.default_rng(seed)
    units = rng.integers(3, size=4)
    allocation = Allocation.of(problem.stations, units, rng.integers(units + 1))
    pairs = np.flatnonzero(requests.response_min <= 12)
    given = Scheduler(requests, pairs).assign(allocation, rng.integers(3, size=80))
    jobs = []
    for call in np.flatnonzero(given.pair >= 0):
        pair, held, now = given.pair[call], given.by_reserved[call], requests.time_min[call]
        assert pair in pairs
        assert requests.call[pair] == call
        assert requests.priority[call] == 1 or not held
        kind = (requests.station[pair], held)
        jobs.append((kind, now + requests.round_trip_min[pair]))
        room = (allocation.reserved if held else units - allocation.reserved)[kind[0]]
        assert sum(other == kind and end > now for other, end in jobs) <= room


def test_the_scheduler_moves_an_earlier_job_to_make_room():
    rows = [("a", 0, 2, "A", 1, 50), ("a", 0, 2, "B", 2, 50), ("b", 5, 1, "A", 1, 50)]
    problem = by_hand(rows, 2)
    given = Scheduler(problem.requests, np.arange(3)).assign(Allocation.of(("A", "B"), [1, 1]))
    assert given.pair.tolist() == [1, 2]


@pytest.mark.parametrize("seed", range(10))
def test_mexclp_equals_enumeration(seed):
    problem, _ = small_problem(seed, calls=40)
    requests = problem.requests
    busy = mexclp.busy_fraction(requests, problem.fleet)

    def expected(allocation):
        covering = allocation.units[requests.station] * (requests.response_min <= 8)
        return sum(1 - busy ** np.bincount(requests.call, covering))

    result = mexclp.solve(problem, SolverLimits())
    assert result.objective == pytest.approx(max(map(expected, allowed(problem))))
    assert result.objective == pytest.approx(expected(result.allocation))


@pytest.mark.parametrize("hours", [24, 8])
def test_the_busy_fraction_skips_the_days_and_hours_outside_the_table(hours):
    times = [week * 10080 + hour * 60 for week in range(3) for hour in range(hours)]
    problem = by_hand([(f"r{t}", t, 1, "A", 5, 30) for t in times], 2)
    assert mexclp.busy_fraction(problem.requests, 2) == pytest.approx(0.25)


def easy(seed):
    problem, table = small_problem(seed)
    targets = Targets((8, 14), (0.7,))
    return replace(problem, targets=targets, options={"reserved": 0}), table


@pytest.mark.parametrize("method", SOLVED)
def test_every_model_keeps_to_the_moves_cap(method):
    for seed in range(4):
        problem = with_moves_cap(easy(seed)[0], seed)
        assert problem.allows(registry.run(method, problem, SolverLimits()).allocation)


@pytest.mark.parametrize("method", SOLVED)
def test_with_no_time_every_model_returns_its_start(method):
    problem, table = easy(1)
    start = max(allowed(problem), key=lambda allocation: on_time(table, allocation))
    result = registry.run(method, replace(problem, start=start), SolverLimits(0))
    assert result.allocation.units.tolist() == start.units.tolist()
    assert result.gap is not None


@pytest.mark.parametrize("method", sorted(set(SOLVED) - {"risk"}))
def test_a_threshold_that_nothing_meets_scores_zero(method):
    problem = by_hand([("a", 0, 1, "A", 20, 50)], 1, options={"reserved": 0})
    result = registry.run(method, problem, SolverLimits())
    assert (result.status, result.objective, result.allocation.fleet) == ("optimal", 0, 1)


def test_too_few_moves_to_respect_the_capacities_is_explained():
    rows = [("a", 0, 1, "A", 5, 50), ("a", 0, 1, "B", 5, 50)]
    problem = by_hand(rows, 3, current=Allocation.of(("A", "B"), [3, 0]), max_moves=0)
    with pytest.raises(InfeasibleError, match="cap on moves"):
        tbo.solve(problem, SolverLimits())
