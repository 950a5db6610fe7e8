"""Local search with restarts, scored by the simulators themselves.

It maximises priority 1 on time while the other priorities meet their targets. It explores on the
loss simulator, which is the faster, and ends on the operations simulator where one is given.

Options: `other_weekdays` (their weight beside 1 for the planned weekday), `sampled` (also train
on sampled days), `margin` (added to the lower targets), `reserved` (most units to reserve),
`effort` (the share of the usual work to do).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.core.intervals import gain
from emsplan.core.outcome import Tally
from emsplan.core.requests import weekday
from emsplan.core.strategy import Strategy
from emsplan.models.apportion import find_neighbours, place_by_demand
from emsplan.models.problem import Judge, Problem, Result, SolverLimits
from emsplan.models.scorers import (
    LossScorer,
    Scorer,
    SimulatorScorer,
    Weigh,
    allocation_of,
    shares_of,
    state_of,
)
from emsplan.search.budget import Budget
from emsplan.search.local_search import LocalSearch, Solution
from emsplan.search.penalised import Assessment, Estimate, PenalisedObjective
from emsplan.simulation.loss.simulator import LossSimulator

_RESTARTS = 20
# A plan trained right at a target misses it on half of the later days.
_MARGIN = 0.01
_MARGIN_ROUNDS = 3
_OTHER_WEEKDAYS = 0.25  # the weight tried beside 1
# No run of moves closes a shortfall as wide as this.
_OUT_OF_REACH = 0.05
# A point missing from a lower target costs this many points of priority 1.
_PENALTY_WEIGHT = 4.0
# A target out of reach is held this far below the best share found.
_RELAXED_BY = 0.01
_REPLAY_OVERHEAD_CALLS = 5_000
_BATCH = 16  # fixed, so that the path is the same on any number of cores
_FAR_MOVES = 48  # tried in a pass, at the least
_PATIENCE = 3  # restarts in a row that meet no new state: a small problem is exhausted


class _UnitMoves:
    """Searches on one scorer, and caches every state that it has replayed.

    In a move, one unit changes its station, its reserved flag, or both.
    """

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


def solve(problem: Problem, limits: SolverLimits) -> Result:
    if not (starts := _find_starts(problem)):
        return _report_too_few_moves(problem)
    budget = Budget.of(limits.time_s).part(problem.options.get("effort", 1))
    moves = _explore(problem, starts, limits, budget.part(0.3 if problem.simulator else 1))
    return _make_result(problem, _finish(problem, moves, budget), budget)


def tune(problem: Problem, limits: SolverLimits, judge: Judge) -> Result:
    """Choose the training days, then widen the margin until validation meets the targets."""
    if not (starts := _find_starts(problem)):
        return _report_too_few_moves(problem)
    budget = Budget.of(limits.time_s).part(problem.options.get("effort", 1))

    def validate(moves: _UnitMoves) -> Tally:
        return judge(Strategy.flat(allocation_of(moves.best(), problem.stations)))

    def validate_weekday(moves: _UnitMoves) -> Tally:
        tally = validate(moves)
        own = np.isin(weekday(tally.days), weekday(problem.requests.day))
        return Tally(tally.days[own], tally.calls[own], tally.on_time[own])

    problem = problem.with_options(margin=_MARGIN, other_weekdays=1.0, sampled=False)
    moves = _explore(problem, starts, limits, budget.part(0.1))
    if problem.sampled:
        other = problem.with_options(sampled=True)
        rival = _explore(other, [moves.best()], limits, budget.part(0.15))
        if validate(rival).share(1) >= validate(moves).share(1):
            problem, moves = other, rival
    if problem.pooled and len(problem.pooled) > len(problem.requests):
        # One weekday has few urgent calls, so leaning on it must show a gain beyond the noise.
        other = problem.with_options(other_weekdays=_OTHER_WEEKDAYS)
        rival = _explore(other, [moves.best()], limits, budget.part(0.07))
        if gain(validate_weekday(rival), validate_weekday(moves), 1).low > 0:
            problem, moves = other, rival
    moves = _finish(problem, moves, budget.part(0.75 if problem.simulator else 0.5))

    margin = _MARGIN
    for _ in range(_MARGIN_ROUNDS):
        missed = problem.objective.shortfalls(validate_weekday(moves))
        reachable = moves.shares(moves.best())[1:] >= moves.floors - 1e-9
        reachable &= moves.floors >= moves.targets
        short = [s for p, s in missed.items() if p - 2 < len(reachable) and reachable[p - 2]]
        if not short:
            break
        margin = round(margin + min(max(short), _OUT_OF_REACH) + _MARGIN / 2, 4)
        moves.floors[reachable] = np.minimum(moves.targets[reachable] + margin, 1)
        moves.climb(moves.best(), budget.part(0.7))
    return _make_result(problem.with_options(margin=margin), moves, budget)


def _find_starts(problem: Problem) -> list[Ints]:
    known = (problem.start, place_by_demand(problem), problem.current)
    return [state_of(each) for each in known if each and problem.allows(each)]


def _explore(
    problem: Problem, starts: list[Ints], limits: SolverLimits, budget: Budget
) -> _UnitMoves:
    tables = [problem.pooled or problem.requests]
    if problem.sampled and problem.options.get("sampled"):
        tables.append(problem.sampled)
    scorer = LossScorer(tables, problem.targets, _weigh_weekdays(problem))
    moves = _UnitMoves(problem, scorer, problem.options.get("margin", 0.0))
    for state in starts:
        moves.climb(state if moves.allows(state) else _without_reserve(state), budget)
    rng = np.random.default_rng(limits.seed)
    if not moves.relax_targets(moves.best(), _OUT_OF_REACH):
        moves.restart(_RESTARTS, rng, budget.part(0.5))
        moves.relax_targets(moves.best())
    moves.climb(moves.best(), budget)
    moves.restart(_RESTARTS, rng, budget)
    return moves


def _finish(problem: Problem, explored: _UnitMoves, budget: Budget) -> _UnitMoves:
    state = explored.best()
    if problem.simulator is None:
        explored.restart(_RESTARTS, np.random.default_rng(state.ravel()), budget)
        return explored
    simulators = [problem.simulator]
    if problem.sampled_simulator and problem.options.get("sampled"):
        simulators.append(problem.sampled_simulator)
    sample = allocation_of(state, problem.stations)
    scorer = SimulatorScorer(simulators, sample, problem.targets, _weigh_weekdays(problem))
    moves = _UnitMoves(problem, scorer, problem.options.get("margin", 0.0))
    # With no reserve, the lower priorities have about the most that they can get.
    moves.relax_targets(_without_reserve(state), _OUT_OF_REACH)
    moves.climb(state, budget)
    if moves.relax_targets(moves.best()):
        moves.climb(moves.best(), budget)
    return moves


def _without_reserve(state: Ints) -> Ints:
    return np.stack((state.sum(axis=0), np.zeros_like(state[0])))


def _weigh_weekdays(problem: Problem) -> Weigh:
    planned = np.unique(weekday(problem.requests.day))
    weight = float(problem.options.get("other_weekdays", 1))
    return lambda day: np.where(np.isin(weekday(day), planned), 1.0, weight)


def _make_result(problem: Problem, moves: _UnitMoves, budget: Budget) -> Result:
    state = moves.best()
    result = Result(allocation_of(state, problem.stations), "feasible", options=problem.options)
    replay = LossSimulator(problem.requests).run(result.strategy).tally(problem.targets)
    notes = []
    if np.any((lower := moves.shares(state)[1:]) < moves.targets - 1e-9):
        reached = ", ".join(f"{share:.1%} for priority {p}" for p, share in enumerate(lower, 2))
        notes.append(f"No allocation found meets every lower target; this one reaches {reached}.")
    if cut_short := budget.out_of_time:
        notes.append("The time limit cut the search short, so a rerun may differ.")
    on_time = int(replay.on_time[:, 0].sum())
    return replace(result, objective=on_time, message=" ".join(notes), cut_short=cut_short)


def _report_too_few_moves(problem: Problem) -> Result:
    message = (
        f"Today's units exceed some capacity, and {problem.max_moves} move(s) cannot put that "
        "right. Allow more moves, or raise the capacity."
    )
    return Result(None, "infeasible", message=message)
