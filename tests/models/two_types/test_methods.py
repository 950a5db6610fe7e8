"""The three methods, their parts and their bound, against enumeration of every placement."""

import math
from dataclasses import replace

import numpy as np
import pytest
from reference import two_types as plain
from reference.two_type_cases import arrays, random_rules, random_scenarios

from emsplan.models.problem import SolverLimits
from emsplan.models.two_types import methods, program, search
from emsplan.models.two_types.bound import upper_bound
from emsplan.models.two_types.dispatch import score, score_surrogate
from emsplan.models.two_types.problem import TwoTypeProblem, allocation_of, placement_of
from emsplan.models.two_types.rules import CoverageRules


class Case:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        bls, als = [(2, 2), (3, 0), (0, 3), (1, 2), (3, 1)][seed % 5]
        self.scenarios = random_scenarios(rng, 4, 4, 3, advanced=als > 0)
        capacity = rng.permutation([[4, 4, 4, 4], [1, 1, 2, 0], [1, 2, 1, 2]][seed % 3])
        self.rules = random_rules(rng)
        self.problem = TwoTypeProblem(arrays(self.scenarios), self.rules, bls, als, capacity)
        self.placements = [np.array(one) for one in plain.placements(bls, als, capacity)]

    def value(self, placement, surrogate=False):
        return plain.objective(self.scenarios, placement, self.rules, surrogate)

    def optimum(self, surrogate=False):
        return max(self.value(placement, surrogate) for placement in self.placements)


@pytest.mark.parametrize("seed", range(15))
def test_each_method_agrees_with_enumeration(seed):
    case = Case(seed)
    full, surrogate = case.optimum(), case.optimum(surrogate=True)
    sabc, both, mec = (
        methods.solve(name, case.problem, SolverLimits()) for name in ("sabc", "mec-sabc", "mec")
    )
    for result, by_unit in ((sabc, True), (both, False), (mec, False)):
        placement = placement_of(result.allocation)
        assert any(np.array_equal(placement, one) for one in case.placements)
        assert result.objective == pytest.approx(case.value(placement, by_unit), abs=1e-6)
    assert (sabc.status, sabc.objective) == ("optimal", pytest.approx(surrogate, abs=1e-6))
    assert (mec.status, mec.objective) == ("optimal", pytest.approx(full, abs=1e-6))
    assert both.allocation.to_json() == sabc.allocation.to_json()
    assert both.objective == mec.details["start_objective"] <= mec.objective + 1e-12
    assert both.bound >= full - 1e-6
    assert both.status == "feasible" or both.objective == pytest.approx(full, abs=1e-6)


@pytest.mark.parametrize("surrogate", [False, True])
@pytest.mark.parametrize("seed", range(15, 30))
def test_the_program_and_the_bound_stand_alone(seed, surrogate):
    case = Case(seed)
    best = case.optimum(surrogate)
    start = case.placements[0]
    coverage, sent = (score_surrogate if surrogate else score)(case.problem, start)
    found, proven = program.solve_placement(case.problem, start, sent, surrogate, SolverLimits())
    assert (case.value(found, surrogate), proven) == pytest.approx((best, best), abs=1e-6)
    # With no time, the solver can only hand back a start that it found feasible.
    kept, _ = program.solve_placement(case.problem, start, sent, surrogate, SolverLimits(time_s=0))
    assert case.value(kept, surrogate) == pytest.approx(coverage.mean, abs=1e-6)
    assert upper_bound(case.problem, surrogate, -math.inf, math.inf) >= best - 1e-9


def test_the_bound_sees_that_units_are_scarce():
    # Free units would earn 4 × 0.65. The one unit can only earn 0.65.
    crowd = arrays([[(1, 0, [5, 5])] * 4])
    problem = TwoTypeProblem(crowd, CoverageRules(10, 30, penalty=0), 1, 0)
    assert 0.65 <= upper_bound(problem, False, -math.inf, math.inf) < 0.66


def test_local_moves_end_where_no_single_move_gains():
    gained = 0
    for seed in range(30):
        case = Case(seed)
        start = case.placements[0]
        found = search.improve(case.problem, start, False, math.inf)
        gained += case.value(found) > case.value(start) + 1e-9
        for other in case.placements:
            if np.abs(other - found).sum() == 2:
                assert case.value(other) <= case.value(found) + 1e-9, seed
    assert gained >= 15


def test_types_are_swapped_between_full_stations():
    scenarios = arrays([[(0, 1, [5, 20]), (1, 0, [20, 5])]])
    problem = TwoTypeProblem(scenarios, CoverageRules(10, 30), 1, 1, np.array([1, 1]))
    assert search.improve(problem, np.eye(2, dtype=int), False, math.inf).tolist() == [
        [0, 1],
        [1, 0],
    ]


@pytest.mark.parametrize("method", ["sabc", "mec"])
def test_a_tie_goes_to_the_shorter_response(method):
    problem = TwoTypeProblem(arrays([[(1, 0, [9, 3, 6])]]), CoverageRules(10, 30), 1, 0)
    start = allocation_of(problem.scenarios.stations, np.array([[1, 0, 0], [0, 0, 0]]))
    assert list(methods.solve(method, problem, SolverLimits(), start).allocation.to_json()) == [
        "S1"
    ]


@pytest.mark.parametrize("seed", range(10))
def test_a_cap_on_moves_is_kept_and_used(seed):
    case, rng = Case(seed), np.random.default_rng(seed)
    current = rng.multinomial(rng.integers(2, 6), [0.25] * 4)
    today = allocation_of(case.problem.scenarios.stations, np.array([current, 0 * current]))
    cap = seed % 2
    near = [
        one
        for one in case.placements
        if allocation_of(today.stations, one).moves_from(today) <= cap
    ]
    result = methods.solve(
        "mec", replace(case.problem, current=current, max_moves=cap), SolverLimits()
    )
    if near:
        assert result.allocation.moves_from(today) <= cap
        assert result.objective == pytest.approx(max(map(case.value, near)), abs=1e-6)
    else:
        assert (result.status, result.allocation) == ("infeasible", None)


@pytest.mark.parametrize("method", ["sabc", "mec-sabc", "mec"])
def test_with_no_time_there_is_still_a_placement_and_a_bound(method):
    case = Case(1)
    result = methods.solve(method, case.problem, SolverLimits(time_s=0))
    assert case.problem.allows(placement_of(result.allocation))
    assert result.objective - 1e-9 <= case.optimum(method == "sabc") <= result.bound + 1e-9


def test_incidents_that_no_station_reaches_are_null():
    problem = TwoTypeProblem(
        arrays([[(1, 1, [40, 50])]]), CoverageRules(10, 30, penalty=0.25), 1, 1
    )
    result = methods.solve("mec", problem, SolverLimits())
    assert (result.status, result.objective) == ("optimal", -0.25)
