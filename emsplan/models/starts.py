"""Warm starts for the solvers: an allocation, and its replay as a complete dispatch."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.requests import Requests
from emsplan.errors import InfeasibleError
from emsplan.models.apportion import apportion, count_nearest_calls, place_by_demand
from emsplan.models.problem import SOLVER, Problem, Result, SolverLimits
from emsplan.simulation.loss.simulator import assign


def select_pairs(problem: Problem, within_min: float | Floats = np.inf) -> Ints:
    """Return the (call, station) pairs that are in time and whose station can hold a unit."""
    requests = problem.requests
    in_time = requests.response_min <= within_min
    return np.flatnonzero(in_time & (problem.capacity[requests.station] > 0))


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
    allocation = Allocation.of(problem.stations, place_by_demand(problem))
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


def give_credit(result: Result, start: Allocation, start_by: str) -> Result:
    """Set `found_by`. The solver is credited for moving a unit, not for proving a start best."""
    if result.allocation is None:
        return result
    return replace(
        result, found_by=start_by if same_allocation(result.allocation, start) else SOLVER
    )


def same_allocation(one: Allocation, other: Allocation) -> bool:
    return np.array_equal(one.units, other.units) and np.array_equal(one.reserved, other.reserved)


def complete_allocation(problem: Problem, units: Ints) -> Allocation:
    """Cut these units to the capacities, then add or remove some by demand to fit the fleet."""
    units = apportion(count_nearest_calls(problem.requests), problem.fleet, problem.capacity, units)
    return Allocation.of(problem.stations, units)


def mark_replayed(requests: Requests, pairs: Ints, allocation: Allocation) -> Bools:
    """Mark which of `pairs` a replay of the allocation uses."""
    return np.isin(pairs, assign(requests, allocation).pair)


def share_of_time(limits: SolverLimits, share: float) -> SolverLimits:
    return replace(limits, time_s=limits.time_s * share)
