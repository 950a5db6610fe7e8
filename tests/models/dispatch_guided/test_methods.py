from dataclasses import replace

import numpy as np
import pytest
from reference import printed
from reference.small_problems import allowed, on_time, small_problem, with_moves_cap
from support import random_table

from emsplan.core.allocation import Allocation
from emsplan.core.requests import Requests
from emsplan.core.targets import Targets
from emsplan.models.dispatch_guided import methods
from emsplan.models.dispatch_guided import model as guided
from emsplan.models.dispatch_guided.model import Model
from emsplan.models.problem import Problem, SolverLimits


def from_the_worst(problem, table):
    """The problem with its worst allocation as the start, and the best replay."""
    ranked = sorted(allowed(problem), key=lambda allocation: on_time(table, allocation))
    return replace(problem, start=ranked[0]), on_time(table, ranked[-1])


@pytest.mark.parametrize("solve", [methods.solve_ilp, methods.solve_cp])
@pytest.mark.parametrize("seed", range(12))
def test_the_exact_models_equal_enumeration_and_their_own_replay(solve, seed):
    problem, table = small_problem(seed)
    problem, best = from_the_worst(problem if seed % 3 else with_moves_cap(problem, seed), table)
    result = solve(problem, SolverLimits())
    assert result.status == "optimal"
    assert result.objective == result.bound == best == on_time(table, result.allocation)


@pytest.mark.parametrize("implications", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_neighbourhoods_move_units_within_every_limit(seed, implications, monkeypatch):
    """The whole program is made to keep its start, so any gain is the neighbourhoods'."""
    table = random_table(seed, 60, 7, 1)
    requests = Requests.from_frame(table)
    start = Allocation.of(requests.stations, [3, 2, 0, 0, 0, 0, 0])
    problem = Problem(requests, 5, np.full(7, 3), Targets((8,)), current=start, max_moves=2)
    solve = Model.solve

    def local_only(model, units, limits, bound, *more, **keys):
        return solve(
            model, units, limits if bound is None else SolverLimits(0), bound, *more, **keys
        )

    monkeypatch.setattr(guided, "_WHOLE_PAIRS", 0)
    monkeypatch.setattr(guided, "_PATIENCE", 1)
    monkeypatch.setattr(Model, "solve", local_only)
    least = np.array([0, 2, 0, 0, 0, 0, 0])
    found, bound = guided.improve(problem, start, SolverLimits(), 60, least, implications)
    assert problem.allows(found) and (found.units >= least).all()
    assert on_time(table, start) < on_time(table, found) <= bound


@pytest.mark.parametrize("seed", range(8))
def test_the_reduced_models_equal_the_printed_ones(seed):
    problem, _ = small_problem(seed, capacity=[2, 2, 1, 2])
    for solve, relaxed in ((methods.solve_ilp, False), (methods.solve_relaxation, True)):
        expected = printed.dispatch(problem, relaxed).objective
        assert solve(problem, SolverLimits()).objective == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(12))
def test_relaxation_is_exact_at_capacity_one(seed):
    problem, table = small_problem(seed, capacity=[1, 1, 1, 1])
    problem, best = from_the_worst(problem, table)
    result = methods.solve_relaxation(problem, SolverLimits())
    assert result.objective == pytest.approx(best)
    assert result.details["replayed_on_time"] == on_time(table, result.allocation) == best


@pytest.mark.parametrize("seed", range(12))
def test_two_stage_is_the_best_replay_above_its_rounded_units(seed):
    problem, table = small_problem(seed)
    problem, best = from_the_worst(problem if seed % 3 else with_moves_cap(problem, seed), table)
    result = methods.solve_two_stage(problem, SolverLimits())
    assert result.objective == on_time(table, result.allocation) <= best <= result.bound
    least = np.array([result.details["fixed"].get(name, 0) for name in problem.stations])
    above = [a for a in allowed(problem) if (a.units >= least).all()]
    assert result.objective == max(on_time(table, allocation) for allocation in above)


def test_two_stage_rounds_up_from_95_hundredths():
    assert methods.round_units(np.array([0.94, 0.95, 1.0, 1.5, 2.97])).tolist() == [0, 1, 1, 1, 3]
