"""The one local search. Plans, rosters and sitings differ only in the moves that they plug in.

A move makes neighbours of the current solution and evaluates them. The search decides which is
kept, which move comes next, and when to stop. Limits are kept by the penalty method: the current
solution may break one at a price, but the best solution is one that breaks none.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from emsplan.search.budget import Budget

State = TypeVar("State")

_MOST_STEPS_OUTSIDE = 8  # in a row past a limit, before a walk goes back to its best solution
_FAIR_GAIN = 1e-3  # what a useful move gains, as a share on time


@dataclass(frozen=True, eq=False)
class Solution(Generic[State]):
    state: State
    value: float
    penalty: float = 0.0  # for the limits that it breaks


class LocalSearch(Generic[State]):
    def __init__(
        self,
        start: Solution[State],
        budget: Budget | None = None,
        least_gain: float = 1e-12,
        penalty_weight: float = 1.0,
    ) -> None:
        """A neighbour must gain more than `least_gain`, so that noise is not chased."""
        self.current = self.best = start
        self.budget = budget or Budget()
        self.least_gain, self.penalty_weight = least_gain, penalty_weight

    def score(self, solution: Solution[State]) -> float:
        return solution.value - self.penalty_weight * solution.penalty

    def offer(self, neighbours: Sequence[Solution[State]]) -> bool:
        """Move to the best of these if it beats the current solution, and tell whether it did."""
        for each in neighbours:
            if not each.penalty and (self.best.penalty or self._beats(each, self.best)):
                self.best = each
        leader = max(neighbours, key=self.score, default=self.current)
        if improves := self._beats(leader, self.current):
            self.current = leader
        return improves

    def climb(
        self,
        neighbourhood: Callable[["LocalSearch[State]"], Iterable[Sequence[Solution[State]]]],
        passes: int | None = None,
    ) -> State:
        """Hill-climb until a whole pass through the neighbourhood brings no gain.

        The neighbourhood yields a batch at a time, each made from the then current solution.
        """
        for _ in count() if passes is None else range(passes):
            before, batches = self.current, iter(neighbourhood(self))
            while not self.budget.spent and (batch := next(batches, None)) is not None:
                self.offer(batch)
            if self.current is before:
                break
        return self.current.state

    def walk(
        self,
        moves: Mapping[Callable[[], object], float],
        steps: int,
        rng: np.random.Generator,
        repair: Callable[[], object] | None = None,
    ) -> None:
        """Make moves at random, in proportion to their weights. Each offers its own neighbours.

        A move that has lately gained is made more often. While the current solution breaks a
        limit, the penalty grows, and half of the steps go to `repair`.
        """
        kinds, weights = list(moves), np.array(list(moves.values()))
        outside, gained = 0, np.ones(len(kinds))
        for _ in range(steps if weights.any() else 0):
            if self.budget.spent:
                return
            outside = outside + 1 if self.current.penalty else 0
            if outside > _MOST_STEPS_OUTSIDE and not self.best.penalty:
                self.current, outside = self.best, 0
            weight = self.penalty_weight * (1.25 if outside else 0.98)
            self.penalty_weight = min(max(weight, 1), 100)
            if outside and repair and rng.random() < 0.5:
                repair()
                continue
            odds = weights * (gained + 0.15)  # No move is ever given up.
            kind, before = rng.choice(len(kinds), p=odds / odds.sum()), self.current
            kinds[kind]()
            gain = self.score(self.current) - self.score(before)
            gained[kind] += 0.2 * (min(gain / _FAIR_GAIN, 3) - gained[kind])

    def _beats(self, one: Solution[State], other: Solution[State]) -> bool:
        return self.score(one) > self.score(other) + self.least_gain
