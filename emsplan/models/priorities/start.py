"""Our heuristics for the priority models: a dispatch with foresight, a climb and a tie-break."""

from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints
from emsplan.models.foresight.start import Scheduler, climb
from emsplan.models.priorities.model import Incumbent, Instance
from emsplan.models.problem import CLIMB
from emsplan.models.scorers import LossScorer, state_of
from emsplan.models.starts import same_allocation
from emsplan.search.budget import Budget
from emsplan.simulation.loss.simulator import assign

TIE_BREAK = "tie-break"
# Giving up an urgent call frees a unit for a little less than one other call.
_MISSING_COST = 1.2
_REPLAY_PENALTY = 4.0  # points of priority 1 for a point missing from another's target
_URGENT_RANK = 2


def dispatched(instance: Instance, allocation: Allocation, found_by: str) -> Incumbent:
    """These units with a good dispatch, which may miss a target. It is no worse than a replay."""
    allocation, requests = _with_reserve(instance, allocation), instance.problem.requests
    balanced = _balanced(instance, Scheduler(requests, instance.pairs), allocation)
    replay = instance.draft(allocation, assign(requests, allocation))
    return replace(max(balanced, replay, key=lambda draft: draft.rank), found_by=found_by)


def climbed(instance: Instance, start: Incumbent, budget: Budget, seed: int) -> Incumbent:
    """The best draft that single moves lead to, by the model's own objective and targets."""
    problem, priority = instance.problem, instance.problem.requests.priority
    first, alone = budget.part(0.7), instance.urgent_alone
    urgent_first = np.where(priority == 1, _URGENT_RANK, 0)
    scheduler = Scheduler(problem.requests, instance.pairs, first)
    urgent_scheduler, highest = Scheduler(alone.problem.requests, alone.pairs, first), -np.inf

    def score(allocation: Allocation) -> float:
        nonlocal highest
        penalty = instance.penalty(allocation)
        if np.count_nonzero(urgent_scheduler.served(allocation)) - penalty < highest:
            return -np.inf  # most moves fail here, at a fraction of the cost
        served = instance.count(scheduler.served(allocation, urgent_first))
        value = served[1] - penalty - _MISSING_COST * (instance.needed - served).clip(0).sum()
        highest = max(highest, value)
        return float(value)

    def closeness(allocation: Allocation) -> float:
        served = instance.count(scheduler.served(allocation, _URGENT_RANK - urgent_first))
        return -float((instance.needed - served).clip(0).sum())

    best = dispatched(instance, climb(problem, start.allocation, score, first, seed), CLIMB)
    if not best.feasible:
        scheduler = Scheduler(problem.requests, instance.pairs, budget)
        closest = climb(problem, best.allocation, closeness, budget, seed)
        best = max(best, dispatched(instance, closest, CLIMB), key=lambda draft: draft.rank)
    return max(start, best, key=lambda draft: draft.rank)


def tie_broken(instance: Instance, start: Incumbent, budget: Budget, seed: int) -> Incumbent:
    """Among allocations that the model rates no lower, the one with the best replay.

    This is ours, not the paper's. The model has many optima, and is nearly blind to where a
    reserve stands.
    """
    problem, alone = instance.problem, instance.urgent_alone
    scheduler = Scheduler(problem.requests, instance.pairs, budget)
    urgent_scheduler = Scheduler(alone.problem.requests, alone.pairs, budget)
    urgent_first = np.where(problem.requests.priority == 1, _URGENT_RANK, 0)
    scorer = LossScorer([problem.requests], problem.targets)
    floors = instance.needed[2:] / instance.calls[2:].clip(1)

    def replay(allocation: Allocation) -> float:
        budget.work -= scorer.cost
        shares = scorer.shares(state_of(allocation))
        return float(shares[0] - _REPLAY_PENALTY * (floors - shares[1:]).clip(0).sum())

    def urgent(allocation: Allocation) -> float:
        return np.count_nonzero(urgent_scheduler.served(allocation)) - instance.penalty(allocation)

    best, highest = start, replay(start.allocation)

    def score(allocation: Allocation) -> float:
        nonlocal best, highest
        if same_allocation(allocation, best.allocation):
            return highest
        if urgent(allocation) < start.objective - 1e-9 or (value := replay(allocation)) <= highest:
            return -np.inf
        draft = instance.draft(allocation, scheduler.assign(allocation, urgent_first))
        if not draft.feasible or draft.objective < start.objective - 1e-9:
            return -np.inf
        best, highest = replace(draft, found_by=TIE_BREAK), value
        return value

    climb(problem, start.allocation, score, budget, seed)
    return best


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


def _balanced(instance: Instance, scheduler: Scheduler, allocation: Allocation) -> Incumbent:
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
