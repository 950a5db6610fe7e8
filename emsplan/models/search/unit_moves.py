"""The moves of `search`: one unit changes its station, its reserved flag, or both."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.models.apportion import find_neighbours
from emsplan.models.problem import Problem
from emsplan.models.scorers import Scorer, allocation_of, shares_of
from emsplan.search.budget import Budget
from emsplan.search.local_search import LocalSearch, Solution
from emsplan.search.penalised import Assessment, Estimate, PenalisedObjective

# A point missing from a lower target costs this many points of priority 1.
_PENALTY_WEIGHT = 4.0
# A target out of reach is held this far below the best share found.
_RELAXED_BY = 0.01
_REPLAY_OVERHEAD_CALLS = 5_000
_BATCH = 16  # fixed, so that the path is the same on any number of cores
_FAR_MOVES = 48  # tried in a pass, at the least
_PATIENCE = 3  # restarts in a row that meet no new state: a small problem is exhausted


class UnitMoves:
    """Searches over unit moves on one scorer, and caches every state that it has replayed."""

    def __init__(self, problem: Problem, scorer: Scorer, margin: float) -> None:
        self._problem, self._scorer = problem, scorer
        nothing = self._estimate(np.zeros(len(scorer.calls)))
        self._objective = PenalisedObjective(problem.objective, nothing)
        self.targets = self._objective.other_targets[0]
        self.floors = np.minimum(self.targets + margin, 1)  # the shares that it holds them to
        self._near = find_neighbours(problem.requests)
        one_class = problem.requests.priority.max(initial=1) == 1
        self._most_reserved = 0 if one_class else problem.options.get("reserved", problem.fleet - 1)
        self._seen: dict[bytes, Floats] = {}
        self._allowed: dict[bytes, bool] = {}

    def allows(self, state: Ints) -> bool:
        key = state.tobytes()
        if key not in self._allowed:
            whole = state.min() >= 0 and state[1].sum() <= self._most_reserved
            allocation = allocation_of(state, self._problem.stations)
            self._allowed[key] = bool(whole) and self._problem.allows(allocation)
        return self._allowed[key]

    def climb(self, state: Ints, budget: Budget) -> None:
        """Take improving moves until none of the promising ones improves."""
        start = self._evaluate([state], budget)[0]
        LocalSearch(start, budget, penalty_weight=_PENALTY_WEIGHT).climb(self._neighbourhood)

    def restart(self, times: int, rng: np.random.Generator, budget: Budget) -> None:
        """Perturb the best state by a few random moves and climb again (iterated local search)."""
        failures = 0
        for _ in range(times):
            if budget.spent or failures == _PATIENCE:
                break
            state, seen = self.best(), len(self._seen)
            for _ in range(rng.integers(2, 6)):
                state = self._perturb(state, rng)
            self.climb(state, budget)
            failures = failures + 1 if len(self._seen) == seen else 0

    def best(self) -> Ints:
        """Return the best state seen, among those that meet the lower targets if any does."""
        keys, shares = list(self._seen), np.array(list(self._seen.values()))
        met = (shares[:, 1:] >= self.targets - 1e-9).all(axis=1)
        # Where some target is missed anyway, a small class's floor must not be absolute.
        order = np.lexsort((self._value(shares), met & (self._assess(shares).penalty == 0), met))
        states = (np.frombuffer(keys[i], np.int64).reshape(2, -1) for i in order[::-1])
        return next(filter(self.allows, states)).copy()

    def shares(self, state: Ints) -> Floats:
        key = state.tobytes()
        if key not in self._seen:
            self._seen[key] = self._scorer.shares(state)
        return self._seen[key]

    def relax_targets(self, state: Ints, beyond: float = 0.0) -> bool:
        """Stop chasing each target that this state misses by more than `beyond`.

        The last step towards a target out of reach would cost urgent calls and buy nothing.
        """
        reached = self.shares(state)[1:]
        missed = (reached < self.targets - beyond - 1e-9) & (self.floors >= self.targets)
        self.floors = np.where(missed, reached - _RELAXED_BY, self.floors)
        return bool(missed.any())

    def _estimate(self, shares: Floats) -> Estimate:
        return Estimate(shares[..., 0], self._scorer.calls[1:], shares[..., 1:])

    def _assess(self, shares: Floats) -> Assessment:
        return replace(self._objective, least_share=self.floors).assess(self._estimate(shares))

    def _value(self, shares: Floats) -> Floats:
        found = self._assess(shares)
        return found.value - _PENALTY_WEIGHT * found.penalty

    def _evaluate(self, states: Sequence[Ints], budget: Budget) -> list[Solution[Ints]]:
        found = self._assess(self._replay(states, budget))
        return list(map(Solution, states, found.value.tolist(), found.penalty.tolist()))

    def _neighbourhood(self, search: LocalSearch[Ints]) -> Iterator[list[Solution[Ints]]]:
        moves = self._rank_moves(search.current.state, search.budget)
        while True:
            moved = (self._move(search.current.state, *move) for move in moves)
            if not (batch := list(islice((s for s in moved if s is not None), _BATCH))):
                return
            yield self._evaluate(batch, search.budget)

    def _replay(self, states: Sequence[Ints], budget: Budget) -> Floats:
        new = {key: state for state in states if (key := state.tobytes()) not in self._seen}
        if new:
            self._seen.update(zip(new, shares_of(self._scorer, list(new.values())), strict=True))
        budget.work -= len(new) * self._scorer.cost + len(states) * _REPLAY_OVERHEAD_CALLS
        return np.array([self.shares(state) for state in states])

    def _rank_moves(self, state: Ints, budget: Budget) -> Iterator[tuple[int, int]]:
        """Yield moves as (from, to) in the flattened state, the likeliest gain first.

        A move's gain is estimated as its removal plus its addition, which takes 2n replays and
        not n². That undervalues short moves, so those between neighbours are always tried.
        """
        stations = state.shape[1]
        sources = np.flatnonzero(state)
        sinks = np.arange(stations * (2 if self._most_reserved else 1))
        steps = [(int(s), -1) for s in sources] + [(int(s), 1) for s in sinks]
        changed: list[Floats] = []
        for i in range(0, len(steps), _BATCH):
            if budget.spent:
                return
            batch = [_apply_steps(state, step) for step in steps[i : i + _BATCH]]
            changed.extend(self._replay(batch, budget))
        removed, added = np.array(changed[: len(sources)]), np.array(changed[len(sources) :])
        guess = self._value(removed[:, None] + added[None, :] - self.shares(state))
        order = np.argsort(-guess, axis=None, kind="stable")
        source, sink = sources[order // len(sinks)], sinks[order % len(sinks)]
        near = self._near[source % stations, sink % stations]
        room = state.sum(axis=0) < self._problem.capacity
        usable = (source != sink) & (room[sink % stations] | (source % stations == sink % stations))
        far_left = max(2 * stations, _FAR_MOVES)
        for a, b, close in zip(*(x[usable].tolist() for x in (source, sink, near)), strict=True):
            if close:
                yield a, b
            elif far_left and self._move(state, a, b) is not None:
                far_left -= 1
                yield a, b

    def _move(self, state: Ints, source: int, sink: int) -> Ints | None:
        """Return the state with one unit moved, or None if that is not allowed."""
        moved = _apply_steps(state, (source, -1), (sink, 1))
        return moved if self.allows(moved) else None

    def _perturb(self, state: Ints, rng: np.random.Generator) -> Ints:
        for _ in range(50):
            source, sink = int(rng.choice(np.flatnonzero(state))), int(rng.integers(state.size))
            if (moved := self._move(state, source, sink)) is not None:
                return moved
        return state


def _apply_steps(state: Ints, *steps: tuple[int, int]) -> Ints:
    changed = state.copy()
    for place, step in steps:
        changed.flat[place] += step
    return changed
