"""Counts the calls near each station, and shares out whole units by weight."""

import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.requests import Requests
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


def place_by_demand(problem: Problem) -> Ints:
    """Place units by demand or, under a cap on moves, as like today's as the fleet allows."""
    capped = problem.current if problem.max_moves is not None else None
    weights = count_nearest_calls(problem.requests)
    return apportion(weights, problem.fleet, problem.capacity, capped.units if capped else None)
