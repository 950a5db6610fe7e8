"""The baselines that need no solver. The objective of each is its replay's calls on time."""

import time
from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints
from emsplan.errors import InputError
from emsplan.models.apportion import apportion, count_nearest_calls
from emsplan.models.problem import Problem, Result, SolverLimits
from emsplan.models.scorers import LossScorer, shares_of
from emsplan.models.starts import count_on_time


def solve_current(problem: Problem, limits: SolverLimits) -> Result:
    if problem.current is None:
        raise InputError(
            "The method current needs today's allocation. Add a units column to the stations "
            "file, or give solve --current FILE."
        )
    return Result(problem.current, "feasible", count_on_time(problem, problem.current))


def solve_uniform(problem: Problem, limits: SolverLimits) -> Result:
    """Give every station the same number of units, and those left over to the busiest."""
    calls = count_nearest_calls(problem.requests)
    weights = 1 + 1e-6 * calls / max(calls.max(), 1)  # so nearly equal that they only break ties
    return _score(problem, apportion(weights, problem.fleet, problem.capacity))


def solve_proportional(problem: Problem, limits: SolverLimits) -> Result:
    calls = count_nearest_calls(problem.requests)
    return _score(problem, apportion(calls, problem.fleet, problem.capacity))


def solve_greedy(problem: Problem, limits: SolverLimits) -> Result:
    """Add one unit at a time, where a replay gains the most calls on time (Yue et al.)."""
    started = time.perf_counter()
    scorer = LossScorer([problem.requests.as_one_priority()], problem.targets)
    demand = count_nearest_calls(problem.requests)
    units, none = np.zeros_like(problem.capacity), np.zeros_like(problem.capacity)
    while units.sum() < problem.fleet and limits.after(started).time_s > 0:
        # Among equal gains, the station with the most calls per unit wins.
        order = np.argsort(-demand / (units + 1), kind="stable")
        room = order[units[order] < problem.capacity[order]]
        states = [np.stack((units + (np.arange(len(units)) == s), none)) for s in room]
        units[room[np.argmax(shares_of(scorer, states)[:, 0])]] += 1
    result = _score(problem, apportion(demand, problem.fleet, problem.capacity, units))
    if left := problem.fleet - int(units.sum()):
        message = f"Time ran out, and the last {left} unit(s) were placed by demand."
        return replace(result, message=message, cut_short=True)
    return result


def _score(problem: Problem, units: Ints) -> Result:
    allocation = Allocation.of(problem.stations, units)
    return Result(allocation, "feasible", count_on_time(problem, allocation))
