"""The compiled dispatch of a scenario: the Hungarian method, and branch and bound on top of it.

When each filled slot earns by itself, the best dispatch is a matching. SciPy finds those too, but
does not return the dual prices. Here they let a changed row be matched again in one step, and give
the gain of one more unit at every station at once. Matrices are square, padded with zeros, so a
slot matched at a value of 0 has no unit.

An incident that needs several units earns by its class, not slot by slot. While it is open, its
slots earn the relaxed gain, so the matching is an upper bound. A branch forces all its units to be
on time, or to come at all, by a big-M gain. A third branch leaves it a single slot, since a second
unit never improves a partial class.
"""

import numpy as np

from emsplan.core.arrays import Floats, Ints, kernel
from emsplan.models.two_types.rules import (
    LATE,
    NULL,
    ON_TIME,
    PARTIAL,
    PARTIAL_LATE,
    TOTAL,
    TOTAL_LATE,
)

_TIE, _TOLERANCE = 1e-13, 1e-9
_OPEN = -1  # the other branches are TOTAL, TOTAL_LATE and PARTIAL, numbered as those classes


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


@kernel
def _set_rows(
    rows: Floats,
    branch: int,
    als: int,
    arrival: Ints,
    relaxed: Floats,
    class_gain: Floats,
    basic_units: int,
    big_m: float,
) -> None:
    """Write one incident's rows of the value matrix; `arrival` and `relaxed` are by unit."""
    need = len(rows)
    for slot in range(need):
        for unit in range(basic_units if slot < als else 0, len(arrival)):
            value = 0.0
            if branch == _OPEN:
                value = relaxed[unit]
            elif branch == PARTIAL:
                # The last slot is a basic one if any is, so it takes every unit that may come.
                if slot == need - 1 and arrival[unit] >= LATE:
                    value = class_gain[PARTIAL if arrival[unit] == ON_TIME else PARTIAL_LATE]
            elif arrival[unit] >= (ON_TIME if branch == TOTAL else LATE):
                value = big_m
            rows[slot, unit] = value


@kernel
def _evaluate_matching(
    value: Floats,
    row_of: Ints,
    slot_first: Ints,
    arrival: Ints,
    branch: Ints,
    class_gain: Floats,
    big_m: float,
    classes: Ints,
) -> tuple[float, float, int]:
    """Return the true gain, the bound, and the open incident that the bound overrates most."""
    unit_of = np.empty(len(row_of), np.int64)
    for unit in range(len(row_of)):
        unit_of[row_of[unit]] = unit
    true, bound, worst, worst_excess = 0.0, 0.0, -1, _TOLERANCE
    for incident in range(len(branch)):
        need = slot_first[incident + 1] - slot_first[incident]
        came, on_time, earned = 0, 0, 0.0
        for slot in range(slot_first[incident], slot_first[incident + 1]):
            if value[slot, unit_of[slot]] > 0:
                came += 1
                on_time += arrival[incident, unit_of[slot]] == ON_TIME
                earned += value[slot, unit_of[slot]]
        if came == need:
            found = TOTAL if on_time == need else TOTAL_LATE
        else:  # with one unit on time, the late ones are better left at home
            found = PARTIAL if on_time else PARTIAL_LATE if came else NULL
        classes[incident] = found
        if branch[incident] == TOTAL or branch[incident] == TOTAL_LATE:
            earned += class_gain[branch[incident]] - need * big_m
        elif branch[incident] == _OPEN and earned - class_gain[found] > worst_excess:
            worst, worst_excess = incident, earned - class_gain[found]
        true += class_gain[found]
        bound += earned
    return true, bound, worst


@kernel
def best_classes(
    slot_first: Ints,
    als: Ints,
    arrival: Ints,
    relaxed: Floats,
    class_gain: Floats,
    basic_units: int,
    max_nodes: int,
    best: Ints,
) -> bool:
    """Fill `best` with each incident's class, and return whether that is proven optimal.

    `arrival` and `relaxed` are [incident, unit], with the basic units first.
    """
    incidents = len(als)
    size = max(slot_first[incidents], arrival.shape[1])
    big_m = class_gain[TOTAL] * (size + 1)  # more than any dispatch gains
    value = np.zeros((size, size))
    branch = np.full(incidents, _OPEN, np.int64)
    classes = np.empty(incidents, np.int64)
    # Each level of the tree has its own matching, and an incident that it branches on.
    prices = np.zeros((incidents + 1, size))
    rows_of = np.full((incidents + 1, size), -1, np.int64)
    chosen = np.empty(incidents + 1, np.int64)
    for i in range(incidents):
        rows = value[slot_first[i] : slot_first[i + 1]]
        _set_rows(rows, branch[i], als[i], arrival[i], relaxed[i], class_gain, basic_units, big_m)
    for row in range(size):
        match_row(value, row, prices[0], rows_of[0])
    best_gain, depth = -1.0, 0
    for _ in range(max_nodes):
        true, bound, worst = _evaluate_matching(
            value, rows_of[depth], slot_first, arrival, branch, class_gain, big_m, classes
        )
        if true > best_gain + _TOLERANCE:
            best_gain = true
            for i in range(incidents):
                best[i] = classes[i]
        if worst >= 0 and bound > best_gain + _TOLERANCE:
            chosen[depth] = worst
            depth += 1
        while True:  # to the next branch, reopening each incident whose branches are spent
            if depth == 0:
                return True
            i = chosen[depth - 1]
            branch[i] = _next_branch(branch[i])
            rows = value[slot_first[i] : slot_first[i + 1]]
            _set_rows(
                rows, branch[i], als[i], arrival[i], relaxed[i], class_gain, basic_units, big_m
            )
            if branch[i] != _OPEN:
                break
            depth -= 1
        for unit in range(size):
            row = rows_of[depth - 1, unit]
            rows_of[depth, unit] = -1 if slot_first[i] <= row < slot_first[i + 1] else row
            prices[depth, unit] = prices[depth - 1, unit]
        for row in range(slot_first[i], slot_first[i + 1]):
            match_row(value, row, prices[depth], rows_of[depth])
    return False


@kernel
def _next_branch(branch: int) -> int:
    """PARTIAL goes first: it is always feasible, so the first dive ends in a good dispatch."""
    if branch == _OPEN:
        return PARTIAL
    if branch == PARTIAL:
        return TOTAL
    return TOTAL_LATE if branch == TOTAL else _OPEN
