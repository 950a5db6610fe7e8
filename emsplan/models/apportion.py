"""Counts the calls near each station, and shares out whole units and crews by weight."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.requests import Requests
from emsplan.core.roster import Crew, Roster
from emsplan.models.problem import Problem

_NEIGHBOURS = 3


def count_nearest_calls(requests: Requests) -> Floats:
    """Count the calls to which each station is the nearest."""
    nearest = requests.station[requests.first[:-1]]
    return np.bincount(nearest, minlength=len(requests.stations)).astype(float)


def find_neighbours(requests: Requests) -> Bools:
    """Mark as [a, b] each station itself, and those most often next to it in nearness."""
    stations = len(requests.stations)
    pair = np.flatnonzero(np.diff(requests.call) == 0)
    pair = pair[pair - requests.first[requests.call[pair]] < 2]
    counts = np.zeros((stations, stations))
    np.add.at(counts, (requests.station[pair], requests.station[pair + 1]), 1)
    closest = np.argsort(-(counts + counts.T), axis=1, kind="stable")[:, :_NEIGHBOURS]
    near = np.eye(stations, dtype=bool)
    np.put_along_axis(near, closest, True, axis=1)
    return near


def apportion(weights: Floats, fleet: int, capacity: Ints, start: Ints | None = None) -> Ints:
    """Share out units by Sainte-Laguë's rule: each goes where weight / (units + ½) is greatest.

    From `start`, units are added or taken away until there are `fleet` of them.
    """
    units = np.zeros_like(capacity) if start is None else np.minimum(start, capacity)
    weights = weights + 1e-9  # stations with no calls fill evenly, once the others are full
    while units.sum() < fleet:
        units[np.argmax(np.where(units < capacity, weights / (units + 0.5), -1))] += 1
    while units.sum() > fleet:
        units[np.argmin(np.where(units > 0, weights / (units - 0.5), np.inf))] -= 1
    return units


def place_by_demand(problem: Problem) -> Allocation:
    """Place units by demand or, under a cap on moves, as like today's as the fleet allows."""
    capped = problem.current if problem.max_moves is not None else None
    weights = count_nearest_calls(problem.requests)
    units = apportion(weights, problem.fleet, problem.capacity, capped.units if capped else None)
    return Allocation.of(problem.stations, units)


def rebase_crews(roster: Roster, allocation: Allocation, calls: Floats, capacity: Ints) -> Roster:
    """Move the crews, with their hours unchanged, to an allocation for the roster's peak.

    `calls` and `capacity` are by station. Each unit of the allocation is staffed by one crew at a
    time. The crews that work longest choose first, and take the unit with most calls that is
    unstaffed for their whole shift. So off the peak, the quietest units have no crew.
    """
    units, working = Roster.flat(allocation).crews, roster.on_duty()[1]
    station = np.repeat(np.arange(len(allocation.units)), allocation.units)
    quotient = calls[station] / (np.arange(len(units)) - np.searchsorted(station, station) + 0.5)
    advanced = np.array([bool(unit.als) for unit in units])
    taken = np.zeros((len(units), working.shape[1]), bool)
    present = np.zeros((len(capacity), working.shape[1]), np.int64)
    found: dict[Crew, list[Crew]] = defaultdict(list)
    hours = [-crew.length_min * len(crew.weekdays) for crew in roster.crews]
    for c in np.argsort(hours, kind="stable"):
        crew, on_duty = roster.crews[c], working[c]
        full = present[:, on_duty].max(axis=1)[station] >= capacity[station]
        other_type = (advanced != bool(crew.als)) & (allocation.als is not None)
        best = np.lexsort((-quotient, other_type, taken[:, on_duty].sum(axis=1), full))[0]
        taken[best] |= on_duty
        present[station[best]] += on_duty
        found[_pattern(crew)].append(units[best])

    # Among crews with the same hours, those whose station is still wanted stay there.
    placed: dict[Crew, Crew] = {}
    for staying in (True, False):
        for crew in roster.crews:
            left = found[_pattern(crew)]
            fitting = [unit for unit in left if unit.station == crew.station or not staying]
            if fitting and crew not in placed:
                left.remove(fitting[0])
                unit = fitting[0]
                placed[crew] = replace(crew, station=unit.station, reserved=unit.reserved)
    return replace(roster, crews=tuple(placed[crew] for crew in roster.crews))


def _pattern(crew: Crew) -> Crew:
    """Keep what two crews must have in common to swap stations."""
    return replace(crew, name="", station="", reserved=False)
