"""The event queue: a tournament tree with a fixed slot for each source of events.

A unit, the roster and the stream of calls each have at most one event pending, so giving a slot a
new time also cancels its old event. Of events at the same time, the lowest slot comes first.
"""

import math

import numpy as np

from emsplan.core.arrays import Records, inlined

# Node 1 is the root, node n has the children 2n and 2n + 1, and the second half are the slots.
NODE = np.dtype([("time_min", "f8"), ("slot", "i8")], align=True)


def make_queue(slots: int) -> Records:
    """Make a queue with no events."""
    leaves = 1 << (slots - 1).bit_length()
    queue = np.zeros(2 * leaves, NODE)
    queue["time_min"], queue["slot"][leaves:] = math.inf, np.arange(leaves)
    return queue


@inlined
def peek(queue: Records) -> tuple[int, float]:
    """Give the slot and the time of the next event. With none, the time is infinite."""
    return queue[1].slot, queue[1].time_min


@inlined
def scheduled_min(queue: Records, slot: int) -> float:
    return float(queue[len(queue) // 2 + slot].time_min)


@inlined
def schedule(queue: Records, slot: int, time_min: float) -> None:
    """Set the time of a slot's event. Infinity cancels it."""
    one, node = np.uint64(1), np.uint64(len(queue) // 2 + slot)
    queue[node].time_min = time_min
    while node > one:
        # Arithmetic takes the place of branches here, which the processor could not predict.
        other = queue[node ^ one]
        loses = (other.time_min < time_min) | ((other.time_min == time_min) & (other.slot < slot))
        slot ^= (slot ^ other.slot) & -np.int64(loses)
        time_min, node = min(time_min, other.time_min), node >> one
        queue[node].time_min, queue[node].slot = time_min, slot
