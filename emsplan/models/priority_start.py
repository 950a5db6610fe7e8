"""A start for the priority models: a local search over allocations, dispatched with foresight."""

import time
from dataclasses import replace

import numpy as np

from emsplan.allocation import Allocation
from emsplan.arrays import Ints
from emsplan.models.foresight import Scheduler, climb
from emsplan.models.priority_model import Draft, Instance
from emsplan.models.problem import Limits
from emsplan.models.starts import part
from emsplan.simulation.loss import assign

# Giving up an urgent call frees a unit for a little less than one other call.
_MISSING_COST = 1.2
_URGENT_RANK = 2


def drafted(instance: Instance, start: Allocation, limits: Limits) -> Draft:
    """The best draft found, which may miss a target. It is no worse than the start's replay."""
    started = time.perf_counter()
    problem, priority = instance.problem, instance.problem.requests.priority
    scheduler = Scheduler(problem.requests, instance.pairs)
    urgent_first = np.where(priority == 1, _URGENT_RANK, 0)
    urgent_last = _URGENT_RANK - urgent_first

    def score(allocation: Allocation) -> float:
        served = instance.count(scheduler.served(allocation, urgent_first))
        missing = (instance.needed - served).clip(0).sum()
        # The model has many optima. Of those, prefer the one that serves most other calls.
        spare = served[2:].sum() / (len(priority) + 1) / 10
        return float(served[1] - instance.penalty(allocation) - _MISSING_COST * missing + spare)

    def closeness(allocation: Allocation) -> float:
        served = instance.count(scheduler.served(allocation, urgent_last))
        return -float((instance.needed - served).clip(0).sum())

    start = _with_reserve(instance, start)
    best = _balanced(instance, scheduler, climb(problem, start, score, part(limits, 0.7)))
    if not best.feasible:
        closest = climb(problem, best.allocation, closeness, limits.after(started))
        best = max(best, _balanced(instance, scheduler, closest), key=lambda draft: draft.rank)
    replay = instance.draft(start, assign(problem.requests, start))
    return max(best, _balanced(instance, scheduler, start), replay, key=lambda draft: draft.rank)


def _with_reserve(instance: Instance, allocation: Allocation) -> Allocation:
    """Set or clear flags until the reserve has its size, where other calls lose least."""
    requests = instance.problem.requests
    pair = assign(requests, allocation).pair
    others = requests.station[pair[(pair >= 0) & (requests.priority > 1)]]
    load = np.bincount(others, minlength=len(allocation.units)) / allocation.units.clip(1)
    reserved = allocation.reserved.copy()
    while reserved.sum() < instance.reserved:
        reserved[np.argmin(np.where(reserved < allocation.units, load, np.inf))] += 1
    while reserved.sum() > instance.reserved:
        reserved[np.argmax(np.where(reserved > 0, load, -1))] -= 1
    return replace(allocation, reserved=reserved)


def _balanced(instance: Instance, scheduler: Scheduler, allocation: Allocation) -> Draft:
    """Dispatch urgent calls first, then favour each short priority just enough to meet its target.

    A priority's favour counts its calls, from the first, that outrank the other lower priorities;
    past their number, it counts those that outrank priority 1 too.
    """
    priority = instance.problem.requests.priority
    rank = np.where(priority == 1, _URGENT_RANK, 0)

    def favoured(lower: int, favour: int) -> Ints:
        calls, raised = np.flatnonzero(priority == lower), rank.copy()
        raised[calls] = 0
        raised[calls[:favour]] = _URGENT_RANK - 1
        raised[calls[: max(favour - len(calls), 0)]] = _URGENT_RANK + 1
        return raised

    def missing(rank: Ints) -> Ints:
        return (instance.needed - instance.count(scheduler.served(allocation, rank))).clip(0)

    for _ in range(4 * np.count_nonzero(instance.needed)):
        if not (short := missing(rank)).any():
            break
        lower = int(short.argmax())
        low, high = 0, 2 * int(instance.calls[lower])
        while low < high:
            middle = (low + high) // 2
            if missing(favoured(lower, middle))[lower]:
                low = middle + 1
            else:
                high = middle
        rank = favoured(lower, high)
    return instance.draft(allocation, scheduler.assign(allocation, rank))
