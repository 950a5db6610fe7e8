"""A quick dispatch with foresight, which gives the solver a start close to its optimum.

Units are numbered as in the loss simulator: by station, the reserved ones first.
"""

import numpy as np

from emsplan.core.arrays import Ints, kernel


@kernel
def schedule(
    first: Ints,
    station: Ints,
    release: Ints,
    priority: Ints,
    rank: Ints,
    units: Ints,
    reserved: Ints,
) -> tuple[Ints, Ints]:
    """Return the pair and the unit that serve each call, or -1.

    A call that finds no free unit displaces some unit's latest job, which looks for another unit in
    turn, as along an augmenting path in a matching. If no path ends at a free unit, the job of
    least rank is dropped, and among those the one that ends last.
    """
    calls, fleet = len(priority), 0
    unit_first = np.zeros(len(units) + 1, np.int64)
    for s in range(len(units)):
        fleet += units[s]
        unit_first[s + 1] = fleet
    pair_of, unit_of = np.full(calls, -1, np.int64), np.full(calls, -1, np.int64)
    latest = np.full(fleet, -1, np.int64)
    free_from = np.zeros(fleet, np.int64)
    free_before = np.zeros(fleet, np.int64)  # `free_from`, were the latest job taken away
    seen_for = np.full(fleet, -1, np.int64)
    claim_call, claim_pair = np.zeros(fleet, np.int64), np.zeros(fleet, np.int64)
    waiting = np.zeros(fleet + 1, np.int64)
    for call in range(calls):
        if first[call] == first[call + 1]:
            continue
        waiting[0], head, tail, unit = call, 0, 1, -1
        while head < tail and unit < 0:
            job = waiting[head]
            head += 1
            for k in range(first[job], first[job + 1]):
                s = station[k]
                skipped = 0 if priority[job] == 1 else reserved[s]
                for u in range(unit_first[s] + skipped, unit_first[s + 1]):
                    if seen_for[u] == call or free_before[u] > job:
                        continue
                    seen_for[u], claim_call[u], claim_pair[u] = call, job, k
                    if free_from[u] <= job:
                        unit = u
                        break
                    waiting[tail] = latest[u]
                    tail += 1
                if unit >= 0:
                    break
        if unit >= 0:
            free_before[unit] = free_from[unit]
        else:
            dropped, end = call, release[first[call]]
            for i in range(1, tail):
                job = waiting[i]
                if rank[job] < rank[dropped] or (
                    rank[job] == rank[dropped] and release[pair_of[job]] > end
                ):
                    dropped, end = job, release[pair_of[job]]
            unit = unit_of[dropped]
            pair_of[dropped] = unit_of[dropped] = -1
        while unit >= 0:
            job = claim_call[unit]
            left = unit_of[job]
            pair_of[job], unit_of[job] = claim_pair[unit], unit
            latest[unit], free_from[unit] = job, release[claim_pair[unit]]
            unit = left
    return pair_of, unit_of
