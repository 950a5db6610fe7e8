"""Warm starts for the solvers: an allocation, and its replay as a complete dispatch."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Ints
from emsplan.core.requests import Requests
from emsplan.errors import InfeasibleError
from emsplan.models.apportion import apportion, count_nearest_calls, place_by_demand
from emsplan.models.problem import SOLVER, Problem, Result
from emsplan.simulation.loss.simulator import assign


def count_on_time(problem: Problem, allocation: Allocation) -> int:
    """Count the calls that the loss simulator serves within the priority 1 threshold."""
    pair = assign(problem.requests, allocation).pair
    response_min = problem.requests.response_min[pair[pair >= 0]]
    return int(np.sum(response_min <= problem.targets.threshold(1)))


def group_by_reach(requests: Requests, pairs: Ints) -> tuple[sparse.csr_array, Ints]:
    """Group calls by the stations that reach them. Return [group, station] and the sizes."""
    reaches = np.zeros((len(requests), len(requests.stations)), bool)
    reaches[requests.call[pairs], requests.station[pairs]] = True
    areas, calls = np.unique(reaches[reaches.any(axis=1)], axis=0, return_counts=True)
    return sparse.csr_array(areas.astype(np.int64)), calls


def starting_allocation(problem: Problem) -> Allocation:
    """Return the problem's start if it is allowed, or else a simple one. None is reserved."""
    if problem.start is not None and problem.allows(problem.start):
        return Allocation.of(problem.stations, problem.start.units)
    allocation = place_by_demand(problem)
    if not problem.allows(allocation):
        raise InfeasibleError(
            "Today's allocation exceeds the stations' capacities by more than the "
            f"{problem.max_moves} moves allowed. Raise the capacities or the cap on moves."
        )
    return allocation


def name_start_method(problem: Problem) -> str:
    """Name the method that found `starting_allocation`."""
    if problem.start is not None and problem.allows(problem.start):
        return problem.start_by
    return "current" if problem.current and problem.max_moves is not None else "proportional"


def give_credit(result: Result, problem: Problem) -> Result:
    """Set `found_by`. The solver is credited for moving a unit, not for proving a start best."""
    assert result.allocation
    kept = same_allocation(result.allocation, starting_allocation(problem))
    return replace(result, found_by=name_start_method(problem) if kept else SOLVER)


def nothing_in_reach(problem: Problem, start: Allocation) -> Result:
    message = (
        f"No station reaches any call within {problem.targets.threshold(1):g} minutes, so every "
        "allocation scores 0. Check the threshold and the response times."
    )
    return Result(start, "optimal", 0.0, 0.0, message=message, found_by=name_start_method(problem))


def same_allocation(one: Allocation, other: Allocation) -> bool:
    return np.array_equal(one.units, other.units) and np.array_equal(one.reserved, other.reserved)


def complete_allocation(problem: Problem, units: Ints) -> Allocation:
    """Cut these units to the capacities, then add or remove some by demand to fit the fleet."""
    units = apportion(count_nearest_calls(problem.requests), problem.fleet, problem.capacity, units)
    return Allocation.of(problem.stations, units)


def mark_replayed(requests: Requests, pairs: Ints, allocation: Allocation) -> Bools:
    """Mark which of `pairs` a replay of the allocation uses."""
    return np.isin(pairs, assign(requests, allocation).pair)
