"""Finds the best dispatch of one scenario under the five classes, by branch and bound.

An incident that needs several units earns by its class, not slot by slot. While it is open, its
slots earn the relaxed gain, so the matching is an upper bound. A branch forces all its units to be
on time, or to come at all, by a big-M gain. A third branch leaves it a single slot, since a second
unit never improves a partial class.
"""

import numpy as np

from emsplan.core.arrays import Floats, Ints, kernel
from emsplan.models.two_types.matching_kernel import match_row
from emsplan.models.two_types.rules import (
    LATE,
    NULL,
    ON_TIME,
    PARTIAL,
    PARTIAL_LATE,
    TOTAL,
    TOTAL_LATE,
)

# The branches are TOTAL, TOTAL_LATE and PARTIAL, numbered as those classes.
_OPEN = -1
_TOLERANCE = 1e-9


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
