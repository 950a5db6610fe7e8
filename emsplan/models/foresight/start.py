"""Heuristics that give the models with foresight a warm start."""

from collections.abc import Callable, Iterator

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Ints, kernel
from emsplan.core.requests import Requests
from emsplan.models.problem import Problem
from emsplan.search.budget import Budget
from emsplan.search.local_search import LocalSearch, Solution
from emsplan.simulation.loss.simulator import Assignment

# For the budget: a schedule costs this many replays, and trying a move this many replayed calls.
_SCHEDULE_COST, _MOVE_COST = 2, 1_000


class Scheduler:
    """Dispatches from `pairs` with foresight. It serves about 1% fewer than the optimum."""

    def __init__(self, requests: Requests, pairs: Ints, budget: Budget | None = None) -> None:
        self._pairs, self._budget = pairs, budget
        self._station = requests.station[pairs]
        first = np.searchsorted(pairs, requests.first)
        self._table = (first, self._station, requests.release[pairs], requests.priority)
        self._equal = np.zeros(len(requests), np.int64)

    def served(self, allocation: Allocation, rank: Ints | None = None) -> Bools:
        """Mark the calls that are served. One of higher `rank` displaces one of lower rank."""
        return self._run(allocation, rank)[0] >= 0

    def assign(self, allocation: Allocation, rank: Ints | None = None) -> Assignment:
        pair, unit = self._run(allocation, rank)
        reserved_end = np.cumsum(allocation.units) - allocation.units + allocation.reserved
        served = pair >= 0
        by_reserved = served.copy()
        by_reserved[served] = unit[served] < reserved_end[self._station[pair[served]]]
        pair[served] = self._pairs[pair[served]]
        return Assignment(pair, by_reserved)

    def _run(self, allocation: Allocation, rank: Ints | None) -> tuple[Ints, Ints]:
        rank = self._equal if rank is None else rank
        if self._budget:
            self._budget.work -= _SCHEDULE_COST * len(rank)
        return _schedule(*self._table, rank, allocation.units, allocation.reserved)


def climb(
    problem: Problem,
    start: Allocation,
    score: Callable[[Allocation], float],
    budget: Budget,
    seed: int,
) -> Allocation:
    """Move one unit at a time while that raises the score (hill climbing)."""
    rng = np.random.default_rng(seed)

    def neighbours(search: LocalSearch[Allocation]) -> Iterator[list[Solution[Allocation]]]:
        for move in _shuffled_moves(search.current.state, rng):
            budget.work -= _MOVE_COST
            moved = _apply_move(search.current.state, *move)
            allowed = np.all((moved.reserved >= 0) & (moved.reserved <= moved.units))
            yield [Solution(moved, score(moved))] if allowed and problem.allows(moved) else []

    return LocalSearch(Solution(start, score(start)), budget, least_gain=0).climb(neighbours)


def _apply_move(old: Allocation, units: int, flags: int, source: int, target: int) -> Allocation:
    step = np.zeros_like(old.units)
    step[source], step[target] = -1, 1
    return Allocation(old.stations, old.units + units * step, old.reserved + flags * step)


def _shuffled_moves(allocation: Allocation, rng: np.random.Generator) -> Iterator[list[int]]:
    """List every move of an unreserved unit, a reserved unit, or just its reservation."""
    general, reserved = allocation.units > allocation.reserved, allocation.reserved > 0
    anywhere = np.ones_like(general)
    kinds = ((1, 0, general, anywhere), (1, 1, reserved, anywhere), (0, 1, reserved, general))
    moves = [
        [units, flags, source, target]
        for units, flags, sources, targets in kinds
        for source in np.flatnonzero(sources).tolist()
        for target in np.flatnonzero(targets).tolist()
        if source != target
    ]
    return (moves[i] for i in rng.permutation(len(moves)))


@kernel
def _schedule(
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
    least rank is dropped, and among those the one that ends last. Units are numbered as in the loss
    simulator: by station, the reserved ones first.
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
