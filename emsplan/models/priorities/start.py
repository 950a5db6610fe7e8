"""Our heuristics for the priority models: dispatch with foresight, hill climbing, tie-breaking."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints
from emsplan.models.foresight.start import Scheduler, climb
from emsplan.models.priorities.model import URGENT_RANK, Incumbent, Instance
from emsplan.models.problem import CLIMB
from emsplan.models.scorers import LossScorer, state_of
from emsplan.models.starts import same_allocation
from emsplan.search.budget import Budget
from emsplan.simulation.loss.simulator import assign

TIE_BREAK = "tie-break"
# Giving up an urgent call frees a unit for a little less than one other call.
_MISSING_COST = 1.2
_REPLAY_PENALTY = 4.0  # points of priority 1 for a point missing from another's target


def schedule_calls(instance: Instance, allocation: Allocation, found_by: str) -> Incumbent:
    """Give these units a dispatch that is no worse than a replay. It may miss a target."""
    allocation, requests = _with_reserve(instance, allocation), instance.problem.requests
    balanced = _balance_priorities(instance, Scheduler(requests, instance.pairs), allocation)
    replay = instance.evaluate(allocation, assign(requests, allocation))
    return replace(max(balanced, replay, key=lambda each: each.rank), found_by=found_by)


def climb_objective(instance: Instance, start: Incumbent, budget: Budget, seed: int) -> Incumbent:
    """Hill-climb by single moves, on the model's own objective and targets."""
    problem, alone, first = instance.problem, instance.urgent_alone, budget.part(0.7)
    scheduler = Scheduler(problem.requests, instance.pairs, first)
    urgent_scheduler, highest = Scheduler(alone.problem.requests, alone.pairs, first), -np.inf

    def score(allocation: Allocation) -> float:
        nonlocal highest
        penalty = instance.penalty(allocation)
        if np.count_nonzero(urgent_scheduler.served(allocation)) - penalty < highest:
            return -np.inf  # most moves fail here, at a fraction of the cost
        served = instance.count(scheduler.served(allocation, instance.urgent_first))
        value = served[1] - penalty - _MISSING_COST * (instance.needed - served).clip(0).sum()
        highest = max(highest, value)
        return float(value)

    def score_targets(allocation: Allocation) -> float:
        served = instance.count(scheduler.served(allocation, URGENT_RANK - instance.urgent_first))
        return -float((instance.needed - served).clip(0).sum())

    best = schedule_calls(instance, climb(problem, start.allocation, score, first, seed), CLIMB)
    if not best.feasible:
        scheduler = Scheduler(problem.requests, instance.pairs, budget)
        closest = climb(problem, best.allocation, score_targets, budget, seed)
        best = max(best, schedule_calls(instance, closest, CLIMB), key=lambda each: each.rank)
    return max(start, best, key=lambda each: each.rank)


def break_ties(instance: Instance, start: Incumbent, budget: Budget, seed: int) -> Incumbent:
    """Among allocations that the model rates no lower, find the one with the best replay.

    This is ours, not the paper's. The model has many optima, and is nearly blind to where a
    reserve stands.
    """
    problem, alone = instance.problem, instance.urgent_alone
    scheduler = Scheduler(problem.requests, instance.pairs, budget)
    urgent_scheduler = Scheduler(alone.problem.requests, alone.pairs, budget)
    scorer = LossScorer([problem.requests], problem.targets)
    floors = instance.needed[2:] / instance.calls[2:].clip(1)

    def replay(allocation: Allocation) -> float:
        budget.work -= scorer.cost
        shares = scorer.shares(state_of(allocation))
        return float(shares[0] - _REPLAY_PENALTY * (floors - shares[1:]).clip(0).sum())

    def urgent_objective(allocation: Allocation) -> float:
        return np.count_nonzero(urgent_scheduler.served(allocation)) - instance.penalty(allocation)

    best, highest, least = start, replay(start.allocation), start.objective - 1e-9

    def score(allocation: Allocation) -> float:
        nonlocal best, highest
        if same_allocation(allocation, best.allocation):
            return highest
        if urgent_objective(allocation) < least or (value := replay(allocation)) <= highest:
            return -np.inf
        found = instance.evaluate(allocation, scheduler.assign(allocation, instance.urgent_first))
        if not found.feasible or found.objective < least:
            return -np.inf
        best, highest = replace(found, found_by=TIE_BREAK), value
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


def _balance_priorities(
    instance: Instance, scheduler: Scheduler, allocation: Allocation
) -> Incumbent:
    """Dispatch urgent calls first, then favour each short priority just enough to meet its target.

    A priority's favour counts its calls, from the first, that outrank the other lower priorities;
    past their number, it counts those that outrank priority 1 too.
    """
    priority, rank = instance.problem.requests.priority, instance.urgent_first

    def rank_with_favour(lower: int, favour: int) -> Ints:
        calls, raised = np.flatnonzero(priority == lower), rank.copy()
        raised[calls] = 0
        raised[calls[:favour]] = URGENT_RANK - 1
        raised[calls[: max(favour - len(calls), 0)]] = URGENT_RANK + 1
        return raised

    def count_missing(rank: Ints) -> Ints:
        return (instance.needed - instance.count(scheduler.served(allocation, rank))).clip(0)

    def suffices(favour: int) -> bool:
        return not count_missing(rank_with_favour(lower, favour))[lower]

    for _ in range(4 * np.count_nonzero(instance.needed)):
        if not (short := count_missing(rank)).any():
            break
        lower = int(short.argmax())
        least = bisect_left(range(2 * instance.calls[lower]), True, key=suffices)
        rank = rank_with_favour(lower, least)
    return instance.evaluate(allocation, scheduler.assign(allocation, rank))
