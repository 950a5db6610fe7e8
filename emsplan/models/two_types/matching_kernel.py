"""Finds the best dispatch when each filled slot earns by itself, by the Hungarian method.

SciPy solves the same assignment problem, but does not return the dual prices. Here they let a
changed row be matched again in one step, and give the gain of one more unit at every station at
once. Matrices are square, padded with zeros, so a slot matched at a value of 0 has no unit.
"""

import numpy as np

from emsplan.core.arrays import Floats, Ints, kernel

_TIE = 1e-13


@kernel
def match_row(value: Floats, row: int, price: Floats, row_of: Ints) -> None:
    """Add a row to a best matching along a shortest path, raising prices as little as possible."""
    left = len(price)
    distance = np.empty(left)
    via = np.empty(left, np.int64)
    waiting = np.empty(left, np.int64)
    for column in range(left):
        distance[column], waiting[column] = np.inf, column
    column, holder, offset, reached = -1, row, 0.0, 0.0
    while holder >= 0:
        reached, pick = np.inf, 0
        for k in range(left):
            other = waiting[k]
            through = offset + price[other] - value[holder, other]
            if through < distance[other]:
                distance[other], via[other] = through, column
            # A free column wins a tie, since it ends the search.
            if distance[other] < reached + (_TIE if row_of[other] < 0 else -_TIE):
                reached, pick = distance[other], k
        left -= 1
        column = waiting[pick]
        waiting[pick], waiting[left] = waiting[left], column
        holder = row_of[column]
        if holder >= 0:
            offset = reached + value[holder, column] - price[column]
    for k in range(left + 1, len(price)):
        price[waiting[k]] += reached - distance[waiting[k]]
    while via[column] >= 0:
        row_of[column] = row_of[via[column]]
        column = via[column]
    row_of[column] = row


@kernel
def match_scenarios(
    first: Ints,
    slot_first: Ints,
    als: Ints,
    gain: Floats,
    unit_station: Ints,
    basic_units: int,
    unit_of: Ints,
    profit: Floats,
) -> float:
    """Return the greatest total of `gain[incident, station]`. Basic units are listed first.

    It fills in each slot's unit or -1, and its profit: what the total would lose without the slot.
    """
    units, total = len(unit_station), 0.0
    for scenario in range(len(first) - 1):
        start = slot_first[first[scenario]]
        slots = slot_first[first[scenario + 1]] - start
        size = max(slots, units)
        value = np.zeros((slots, size))
        price = np.zeros(size)
        row_of = np.full(size, -1, np.int64)
        for incident in range(first[scenario], first[scenario + 1]):
            for slot in range(slot_first[incident], slot_first[incident + 1]):
                advanced = slot - slot_first[incident] < als[incident]
                for unit in range(basic_units if advanced else 0, units):
                    value[slot - start, unit] = gain[incident, unit_station[unit]]
                match_row(value, slot - start, price, row_of)
        for unit in range(size):
            row = row_of[unit]
            if row >= 0:
                total += value[row, unit]
                profit[start + row] = value[row, unit] - price[unit]
                unit_of[start + row] = unit if value[row, unit] > 0 else -1
    return total


@kernel
def compute_marginal_gains(
    first: Ints, slot_first: Ints, als: Ints, gain: Floats, profit: Floats
) -> Floats:
    """Return what the matched total gains from one more unit, as [type, station]."""
    stations = gain.shape[1]
    total = np.zeros((2, stations))
    for scenario in range(len(first) - 1):
        best = np.zeros((2, stations))
        for incident in range(first[scenario], first[scenario + 1]):
            for slot in range(slot_first[incident], slot_first[incident + 1]):
                advanced = slot - slot_first[incident] < als[incident]
                for kind in range(1 if advanced else 0, 2):
                    for station in range(stations):
                        taken = gain[incident, station] - profit[slot]
                        best[kind, station] = max(best[kind, station], taken)
        for kind in range(2):
            for station in range(stations):
                total[kind, station] += best[kind, station]
    return total
