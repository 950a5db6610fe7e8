"""The program that the dispatch-guided methods share: `tbo` under nearest-unit dispatch.

It is from Ghosh and Varakantham's poster "Dispatch Guided Allocation Optimization for Effective
Emergency Response". With whole-number dispatch, the objective equals the loss simulator's count.

On thousands of calls, the whole program gets no further than its first linear relaxation. So
`improve` is a large neighbourhood search, in which SCIP solves a few stations at a time.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.requests import Requests
from emsplan.models.apportion import find_neighbours
from emsplan.models.problem import Problem, SolverLimits
from emsplan.models.solver import scip
from emsplan.models.solver.constraints import (
    Placement,
    as_near,
    earlier_jobs,
    nearest_first,
    one_station_per_call,
    units_available,
)
from emsplan.models.solver.matrix_form import Implication, Start
from emsplan.models.starts import count_on_time, mark_replayed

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


class Model:
    """A late trip holds a unit too, so every pair is a variable. `solve` adds the rule."""

    def __init__(self, problem: Problem, whole_units: bool = True, whole_dispatch: bool = True):
        self.requests, self.pairs = problem.requests, problem.select_pairs()
        self.on_time = self.requests.response_min[self.pairs] <= problem.targets.threshold(1)
        self.placement = Placement(problem, whole_units)
        self.serve = cp.Variable(len(self.pairs), integer=whole_dispatch, bounds=[0, 1])
        self.objective = cp.Maximize(self.on_time @ self.serve)
        self.constraints = [
            *self.placement.constraints,
            one_station_per_call(self.requests, self.pairs, self.serve),
            units_available(self.requests, self.pairs, self.serve, self.placement.units),
        ]

    def start(self, allocation: Allocation) -> Start:
        served = mark_replayed(self.requests, self.pairs, allocation)
        return {**self.placement.start(allocation), self.serve: served}

    def solve(
        self,
        start: Allocation,
        limits: SolverLimits,
        bound: float | None,
        *more: cp.Constraint,
        implications: bool = False,
        settings: Mapping[str, Any] | None = None,
    ) -> scip.Solved:
        """Solve with the dispatch rule as the constraint `nearest_first`, or as implications."""
        requests, pairs, units = self.requests, self.pairs, self.placement.units
        values, implied = dict(self.start(start)), []
        if implications:
            # Per pair: a call not served from this station or a nearer one found no unit free here.
            nearer, busy = as_near(requests, pairs), earlier_jobs(requests, pairs)
            station, served = requests.station[pairs], values[self.serve].astype(float)
            answered = cp.Variable(len(pairs), boolean=True)
            free = cp.Variable(len(pairs), nonneg=True)
            rule = [answered == nearer @ self.serve, free == units[station] - busy @ self.serve]
            values |= {answered: nearer @ served, free: start.units[station] - busy @ served}
            implied = [Implication(answered, free)]
        else:
            rule = [nearest_first(requests, pairs, self.serve, units, self.placement.capacity)]
        return scip.solve(
            cp.Problem(self.objective, [*self.constraints, *rule, *more]),
            limits,
            values,
            branch_first=[units],
            implications=implied,
            bound=bound,
            settings=settings,
        )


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
    pairs, near = problem.select_pairs(), find_neighbours(problem.requests)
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
            problem, best, least, inside, free, left.part(0.5), implications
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
