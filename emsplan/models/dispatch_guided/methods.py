"""The four dispatch-guided methods, which share the program in `model`."""

import math
import time
from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints
from emsplan.models.dispatch_guided.model import Model, improve
from emsplan.models.foresight import tbo
from emsplan.models.problem import Problem, Result, SolverLimits, Status
from emsplan.models.starts import count_on_time, give_credit, nothing_in_reach, starting_allocation

_ROUNDS_UP_FROM = 0.95


def solve_ilp(problem: Problem, limits: SolverLimits, implications: bool = False) -> Result:
    """Solve `dispatch-ilp`: find the allocation whose replay has the most calls on time."""
    started = time.perf_counter()
    best, bound = _find_warm_start(problem, limits)
    if not bound:
        return nothing_in_reach(problem, starting_allocation(problem))
    best, bound = improve(problem, best, limits.after(started), bound, implications=implications)
    return _replay_result(problem, best, bound)


def solve_cp(problem: Problem, limits: SolverLimits) -> Result:
    """Solve `dispatch-cp`, which states the rule as indicator constraints, with no big-M."""
    return solve_ilp(problem, limits, implications=True)


def solve_relaxation(problem: Problem, limits: SolverLimits) -> Result:
    """Solve `relaxation`: whole units, but fractional dispatch. It is exact at capacity 1."""
    started = time.perf_counter()
    start = starting_allocation(problem)
    # `tbo`'s bound does not hold here, since fractional dispatch can beat whole dispatch.
    if not (bound := len(np.unique(problem.requests.call[problem.pairs_in_time]))):
        return nothing_in_reach(problem, start)
    model = Model(problem, whole_dispatch=False)
    best, _ = _find_warm_start(problem, limits)
    solved = model.solve(best, limits.after(started), bound)
    allocation = model.placement.allocation()
    result = Result(allocation, solved.status, solved.objective, solved.bound)
    replay, start_replay = count_on_time(problem, allocation), count_on_time(problem, best)
    if replay < start_replay:
        message = (
            f"The relaxed allocation replays {replay:,} calls on time, its start {start_replay:,}."
        )
        result = replace(result, message=message)
        if solved.cut_short:
            message += " The solve was cut short, so the start is kept."
            result = Result(best, "feasible", float(start_replay), solved.bound, message=message)
            replay = start_replay
    details = {"replayed_on_time": replay, "start_objective": count_on_time(problem, start)}
    return give_credit(replace(result, details=details), problem)


def solve_two_stage(problem: Problem, limits: SolverLimits) -> Result:
    """Solve `two-stage`: round the linear solution down, then place the rest exactly."""
    started = time.perf_counter()
    start = starting_allocation(problem)
    best, bound = _find_warm_start(problem, limits)
    if not bound:
        return nothing_in_reach(problem, start)
    linear = Model(problem, whole_units=False, whole_dispatch=False)
    exact = replace(limits.after(started).part(0.7), gap=0.0)
    first = linear.solve(best, exact, len(problem.requests))
    if first.cut_short:
        best, bound = improve(problem, best, limits.after(started), bound)
        message = "The linear stage did not finish in time, so no unit was fixed."
        return replace(_replay_result(problem, best, bound), message=message, cut_short=True)
    assert first.bound is not None
    bound = min(bound, math.floor(first.bound + 1e-4))
    least, above = _second_stage_start(problem, linear.placement.units.value, best)
    # The second stage's own bound holds only above the rounded units, so it is not reported.
    best, message = improve(problem, above, limits.after(started), bound, least)[0], ""
    fixed = {problem.stations[s]: int(least[s]) for s in np.flatnonzero(least)}
    details = {"fixed": fixed, "second_stage_on_time": count_on_time(problem, best)}
    if count_on_time(problem, best) < count_on_time(problem, start):
        best, message = start, "The second stage replays worse than the start, which is kept."
    result = _replay_result(problem, best, float(bound))
    return replace(result, message=message, details={**result.details, **details})


def round_units(units: Floats) -> Ints:
    return np.floor(units + 1 - _ROUNDS_UP_FROM + 1e-9).astype(np.int64)


def _second_stage_start(
    problem: Problem, fractional: Floats, start: Allocation
) -> tuple[Ints, Allocation]:
    """Return the units that each station must keep, and a warm start that has them."""
    # Rounding up can exceed the fleet or the cap on moves. Rounding down cannot.
    for least in (round_units(fractional), np.floor(fractional + 1e-6).astype(np.int64)):
        above = _raise_to(problem, start, least)
        if problem.allows(above):
            return least, above
    return np.minimum(least, start.units), start


def _raise_to(problem: Problem, start: Allocation, least: Ints) -> Allocation:
    """Add what is missing to the start, then drop the spare units whose loss costs least."""
    capped = problem.current is not None and problem.max_moves is not None
    keep = problem.current.units if problem.current and capped else least
    units = np.maximum(start.units, least)
    while units.sum() > problem.fleet and (spare := np.flatnonzero(units > least)).size:
        moved = spare[units[spare] > keep[spare]]  # dropping these costs no move
        fewer = [units - (np.arange(len(units)) == s) for s in (moved if moved.size else spare)]
        allocations = (Allocation.of(problem.stations, left) for left in fewer)
        units = max(allocations, key=lambda each: count_on_time(problem, each)).units
    return Allocation.of(problem.stations, units)


def _find_warm_start(problem: Problem, limits: SolverLimits) -> tuple[Allocation, float]:
    """Return the better of the start and `tbo`'s answer, and `tbo`'s bound on any replay."""
    start, pairs = starting_allocation(problem), problem.pairs_in_time
    if not len(pairs):
        return start, 0.0
    result = tbo.Model(problem, pairs).solve(start, replace(limits.part(0.3), gap=0.01))
    assert result.allocation and result.bound is not None
    return max(start, result.allocation, key=lambda a: count_on_time(problem, a)), result.bound


def _replay_result(problem: Problem, best: Allocation, bound: float) -> Result:
    start, calls = starting_allocation(problem), float(count_on_time(problem, best))
    details = {"start_objective": count_on_time(problem, start)}
    status: Status = "optimal" if calls == bound else "feasible"
    result = Result(best, status, calls, bound, details=details)
    return give_credit(result, problem)
