"""Large neighbourhood search on the dispatch-guided model: SCIP solves a few stations at a time.

On thousands of calls, the whole program gets no further than its first linear relaxation.
"""

import time
from dataclasses import replace

import cvxpy as cp
import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.requests import Requests
from emsplan.models.apportion import find_neighbours
from emsplan.models.dispatch_guided.model import Model
from emsplan.models.problem import Problem, SolverLimits
from emsplan.models.solver.constraints import earlier_jobs
from emsplan.models.starts import count_on_time, mark_replayed, select_pairs, share_of_time

_STATIONS = 5
_WHOLE_PAIRS = 1_000  # a program with no more pairs than this is solved whole
_PATIENCE = 3  # failures in a row, per station, after which the whole program is tried
# Once the units are whole numbers the rule fixes every dispatch, so branching beats any cut.
_SETTINGS = {
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "lp/solvefreq": -1,
    "conflict/enable": False,
}


def improve(
    problem: Problem,
    start: Allocation,
    limits: SolverLimits,
    bound: float,
    least: Ints | None = None,
    implications: bool = False,
) -> tuple[Allocation, float]:
    """Return an allocation that replays no worse and keeps the `least` units, and a bound."""
    started, rng = time.perf_counter(), np.random.default_rng(limits.seed)
    least = np.zeros_like(start.units) if least is None else least
    pairs, near = select_pairs(problem), find_neighbours(problem.requests)
    busy = earlier_jobs(problem.requests, pairs)
    best, calls, failures = start, count_on_time(problem, start), 0
    while (
        len(pairs) > _WHOLE_PAIRS
        and np.count_nonzero(problem.capacity) > _STATIONS
        and failures < _PATIENCE * len(problem.stations)
        and bound - calls > limits.gap * calls
        and (best.units > least).any()
        and (left := limits.after(started)).time_s > 0
    ):
        units = best.units[problem.requests.station[pairs]]
        free = pairs[units > busy @ mark_replayed(problem.requests, pairs, best).astype(float)]
        inside = _draw_neighbourhood(problem, best.units > least, near, rng)
        found = _solve_neighbourhood(
            problem, best, least, inside, free, share_of_time(left, 0.5), implications
        )
        failures += 1
        # The other stations' free units were taken as given, so only a replay can confirm a gain.
        if problem.allows(found) and (more := count_on_time(problem, found)) > calls:
            best, calls, failures = found, more, 0
    if (left := limits.after(started)).time_s <= 0:
        return best, bound
    model = Model(problem)
    above = model.placement.units >= least
    solved = model.solve(best, left, bound, above, implications=implications)
    assert solved.bound is not None
    found = model.placement.allocation()
    return max(best, found, key=lambda each: count_on_time(problem, each)), solved.bound


def _draw_neighbourhood(
    problem: Problem, spare: Bools, near: Bools, rng: np.random.Generator
) -> Bools:
    """Draw a station with a spare unit, another that can hold one, and a few near them."""
    usable, inside = problem.capacity > 0, np.zeros_like(spare)
    inside[rng.choice(np.flatnonzero(spare))] = True
    inside[rng.choice(np.flatnonzero(usable & ~inside))] = True
    beside = np.flatnonzero(near[inside].any(axis=0) & usable & ~inside)
    inside[rng.permutation(beside)[: _STATIONS - 2]] = True
    return inside


def _solve_neighbourhood(
    problem: Problem,
    start: Allocation,
    least: Ints,
    inside: Bools,
    free: Ints,
    limits: SolverLimits,
    implications: bool,
) -> Allocation:
    """Rearrange the units at the stations `inside`. `free` are the pairs with a free unit."""
    requests, gain = _restrict_requests(problem, inside, free)
    if not len(requests):
        return start
    fleet, within = int(start.units[inside].sum()), start.units * inside
    model = Model(Problem(requests, fleet, problem.capacity * inside, problem.targets))
    model.objective = cp.Maximize(gain @ model.serve)
    rules = [model.placement.units >= least * inside]
    if problem.current is not None and problem.max_moves is not None:
        today = problem.current.units
        taken_outside = int((today - start.units).clip(0)[~inside].sum())
        allowed = problem.max_moves + max(problem.current.fleet - problem.fleet, 0) - taken_outside
        rules.append(model.placement.taken_from(today * inside) <= allowed)
        model.constraints += model.placement.constraints[-1:]
    local, exact = Allocation.of(problem.stations, within), replace(limits, gap=0.0)
    model.solve(local, exact, None, *rules, implications=implications, settings=_SETTINGS)
    units = start.units - within + model.placement.allocation().units
    return Allocation.of(problem.stations, units)


def _restrict_requests(problem: Problem, inside: Bools, free: Ints) -> tuple[Requests, Floats]:
    """Return the pairs inside that beat every free unit outside, and what each one gains."""
    requests = problem.requests
    in_time = requests.response_min <= problem.targets.threshold(1)
    outside = free[~inside[requests.station[free]]]
    fallback = np.full(len(requests), len(in_time))
    np.minimum.at(fallback, requests.call[outside], outside)
    kept = inside[requests.station] & (np.arange(len(in_time)) < fallback[requests.call])
    gain = in_time.astype(float) - np.append(in_time, False)[fallback][requests.call]
    counts = np.bincount(requests.call[kept], minlength=len(requests))
    narrowed = replace(
        requests,
        first=np.append(0, np.cumsum(counts)),
        station=requests.station[kept],
        response_min=requests.response_min[kept],
        round_trip_min=requests.round_trip_min[kept],
    )
    return narrowed.take(counts > 0), gain[kept]
