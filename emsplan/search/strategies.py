"""The moves of a search over whole strategies: stations, reserves, and the tactics' numbers."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.geometry import km_table, points
from emsplan.core.objective import Objective
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Tactics
from emsplan.core.world import World
from emsplan.search import tuning
from emsplan.search.budget import Budget
from emsplan.search.crew_moves import CrewMoves
from emsplan.search.estimates import Replayer, Sums
from emsplan.search.local_search import LocalSearch, Solution
from emsplan.search.penalised import Assessment, Estimate, PenalisedObjective

_BEHIND = 0.0007  # A neighbour that is this far behind on the first days is dropped.
_LEAST_GAIN = 1e-4
_REPAIRS = 3


@dataclass(frozen=True, eq=False)
class Evaluated:
    strategy: Strategy
    area_weights: Floats  # The demand in each area's cells is multiplied by this.
    first_days: Assessment
    all_days: Assessment


class StrategySearch:
    """It starts from the best of the baseline and `starts`, and judges all against the baseline."""

    def __init__(
        self,
        world: World,
        objective: Objective,
        starts: Sequence[Strategy],
        plain: Tactics,
        in_area: Floats,
        bases: CrewMoves,
        seed: int,
        budget: Budget,
    ) -> None:
        """The first of `starts` is the baseline.

        `plain` has the cells and the capacities. `in_area` is the share of each cell in each area.
        """
        self._plain, self._in_area, self._bases = plain, in_area, bases
        self._rng, self._seen = np.random.default_rng(seed), set[int]()
        self._reach = plain.cells.chances(km_table(points(world.stations), plain.cells.places))
        self.replayer, self._even = Replayer(world, budget), np.ones(in_area.shape[1])

        estimates = [self._estimate(each, self.replayer.replay_first(each)) for each in starts]
        self._objectives = _keep_targets(objective, estimates)
        baseline, *others = map(self._solution, starts, [self._even] * len(starts), estimates)
        self._search, self._earlier_best = LocalSearch(baseline, budget, _LEAST_GAIN), baseline
        self.boldest = baseline.state  # the greatest gain seen, whatever limits it breaks
        for solution in others:
            self._offer(solution)
        self.start = self.best

    @property
    def best(self) -> Evaluated:
        stages = (self._earlier_best, self._search.best)
        return max(stages, key=lambda each: (not each.penalty, each.value - each.penalty)).state

    def walk(self, levers: Collection[str], steps: int, budget: Budget) -> None:
        self._search.budget = self.replayer.budget = budget
        if not self._search.best.penalty and not self._search.best.state.strategy.tactics:
            # A walk may fall back on its best solution, so the moves must suit that one too.
            self._search.current = self._search.best
        tactics = self._current.strategy.tactics
        posting = bool(tactics and tactics.posting)
        moves: dict[Callable[[], object], float] = {}
        if "stations" in levers:
            moves |= {self._move_crew: 3 if posting else 5, self._rehouse_at_random: 0.1}
        if "reserve" in levers and len(self._objectives[-1].baseline.other_calls):
            moves[self._toggle_reserve] = 0.5
        if tactics:
            moves[self._tune] = 6
        if posting:
            moves[self._reweigh_areas] = 1
        self._search.walk(moves, steps, self._rng, self._restrain if tactics else None)

    def adopt(self, choices: Sequence[Tactics]) -> None:
        """Go on from the best of these tactics over the best roster, even if it is worse."""
        origin = self.best
        if origin is not self._earlier_best.state:
            self._earlier_best = self._search.best
        worst = Solution(origin, -math.inf, math.inf)
        self._search = LocalSearch(worst, self._search.budget, _LEAST_GAIN)
        if old := origin.strategy.tactics:  # Its tuning is tried with the new levers too.
            tuned = {key: vars(old)[key] for key in ("busy_share", "sending", "posting")}
            choices = [*choices, replace(choices[0], **{k: v for k, v in tuned.items() if v})]
        for tactics in choices:
            rule = None if tactics.sending else origin.strategy.rule
            strategy = Strategy(origin.strategy.roster, rule, tactics=tactics)
            self._try(strategy, origin.area_weights, race=False)

    def rehouse(self, strategy: Strategy) -> None:
        """Try the strategy with every crew at the station where the coverage model wants it."""
        self._try(self._rehoused(strategy, self._even), self._even, race=False, rehouse=True)

    def assess(self, strategy: Strategy) -> Assessment:
        estimates = self._estimate(strategy, self.replayer.replay_first(strategy))
        return self._objectives[-1].assess(estimates[-1])

    @property
    def _current(self) -> Evaluated:
        return self._search.current.state

    def _try(
        self, strategy: Strategy, weights: Floats, race: bool = True, rehouse: bool = False
    ) -> bool:
        """Evaluate a neighbour, and tell whether the search moves to its last version.

        If it would be the best but for areas that lose, it is tried again with those weighted up.
        """
        search, last_penalty = self._search, math.inf
        for _ in range(_REPAIRS + 1):
            if strategy.tactics:
                cells = replace(self._plain.cells, weight=self._demand(weights))
                strategy = replace(strategy, tactics=replace(strategy.tactics, cells=cells))
            first = self.replayer.replay_first(strategy)
            # The first days may break a limit that all days keep, and the reverse.
            race = race and not search.current.penalty
            if race:
                early = self._objectives[0].assess(self.replayer.estimate(strategy, first))
                ahead = self._current.first_days
                if self._if_repaired(early) < self._penalised(ahead) - _BEHIND:
                    return False
            solution = self._solution(strategy, weights, self._estimate(strategy, first))
            taken, found = self._offer(solution), solution.state.all_days
            penalty, best = float(found.penalties["area_points"]), self.best.all_days
            responds = rehouse or (strategy.tactics and penalty < 0.9 * last_penalty)
            if not (penalty and responds and self._if_repaired(found) > best.value - best.penalty):
                return taken
            last_penalty, weights = penalty, _clip(weights * np.where(found.losing, 1.6, 1.0))
            strategy = self._rehoused(strategy, weights) if rehouse else strategy
        return False

    def _offer(self, solution: Solution[Evaluated]) -> bool:
        self.boldest = max(self.boldest, solution.state, key=lambda each: float(each.all_days.gain))
        return self._search.offer([solution])

    def _penalised(self, found: Assessment) -> float:
        return float(found.value - self._search.penalty_weight * found.penalty)

    def _if_repaired(self, found: Assessment) -> float:
        waived = self._search.penalty_weight * float(found.penalties["area_points"])
        return self._penalised(found) + waived

    def _move_crew(self) -> None:
        roster, rng = self._current.strategy.roster, self._rng
        crews = rng.permutation(len(roster.crews))[:3].tolist()
        reached = self._reach * self._demand(self._current.area_weights)
        gains = self._bases.gains(roster, reached, rng.uniform(0.1, 0.6), crews)
        for at in np.argsort(-gains, axis=None, kind="stable")[:8].tolist():
            row, station = divmod(at, gains.shape[1])
            if np.isfinite(gains[row, station]) and self._try_crew(crews[row], station):
                return

    def _toggle_reserve(self) -> None:
        reserved = np.array([crew.reserved for crew in self._current.strategy.roster.crews])
        crews = np.flatnonzero(reserved == (reserved.any() and self._rng.random() < 0.4))
        if len(crews):
            self._try_crew(int(self._rng.choice(crews)), None)

    def _try_crew(self, crew: int, station: int | None) -> bool:
        """Move a crew or, with no station, reserve or release it. Tell whether that was new."""
        current = self._current
        if (roster := self._bases.changed(current.strategy.roster, crew, station)) is None:
            return False
        strategy = replace(current.strategy, roster=self._bases.tidy(roster))
        if new := self._is_new(strategy):
            self._try(strategy, current.area_weights)
        return new

    def _rehouse_at_random(self) -> None:
        weights = self._current.area_weights
        strategy = self._rehoused(self._current.strategy, weights, self._rng.uniform(0.1, 0.6))
        if self._is_new(strategy):
            self._try(strategy, weights, rehouse=True)

    def _tune(self) -> None:
        """Take a step in a few of the tactics' numbers, and repeat it while it helps."""
        step = tuning.draw_step(self._tactics, self._rng)
        for _ in range(4):
            if not self._try_tactics(tuning.take_step(self._tactics, *step)):
                return

    def _restrain(self) -> None:
        broken = self._current.all_days.broken
        if factors := tuning.draw_restraint(self._tactics, broken, self._rng):
            self._try_tactics(tuning.take_step(self._tactics, factors))

    def _reweigh_areas(self) -> None:
        """Change some areas' weights at random, and let all of them drift back towards 1."""
        weights, rng = self._current.area_weights, self._rng
        step = rng.normal(0, 0.4, len(weights)) * (rng.random(len(weights)) < 0.3)
        weights = _clip(np.exp(step) * weights ** (1 - rng.uniform(0, 0.3)))
        self._try(self._current.strategy, weights)

    @property
    def _tactics(self) -> Tactics:
        assert self._current.strategy.tactics
        return self._current.strategy.tactics

    def _try_tactics(self, tactics: Tactics) -> bool:
        current = self._current
        return self._try(replace(current.strategy, tactics=tactics), current.area_weights)

    def _rehoused(self, strategy: Strategy, weights: Floats, busy_share: float = 0.3) -> Strategy:
        reached = self._reach * self._demand(weights)
        return replace(strategy, roster=self._bases.settled(strategy.roster, reached, busy_share))

    def _demand(self, area_weights: Floats) -> Floats:
        demand = self._plain.cells.weight * (self._in_area @ area_weights)
        return np.asarray((demand / demand.sum()).round(7))

    def _is_new(self, strategy: Strategy) -> bool:
        key = hash((strategy.roster, strategy.tactics is None))
        new = key not in self._seen
        self._seen.add(key)
        return new

    def _estimate(self, strategy: Strategy, first: Sums) -> list[Estimate]:
        """Estimate it on the first days, and on all."""
        whole = self.replayer.replay_rest(strategy, first)
        return [self.replayer.estimate(strategy, sums) for sums in (first, whole)]

    def _solution(
        self, strategy: Strategy, weights: Floats, estimates: list[Estimate]
    ) -> Solution[Evaluated]:
        first, whole = map(PenalisedObjective.assess, self._objectives, estimates)
        evaluated = Evaluated(strategy, weights, first, whole)
        return Solution(evaluated, float(whole.value), float(whole.penalty))


def _keep_targets(objective: Objective, starts: list[list[Estimate]]) -> list[PenalisedObjective]:
    """Make the objective for the first days and for all, against the first of the starts.

    A target of another priority must be met if some start meets it within the limits.
    """
    held = starts[0]
    parts = [PenalisedObjective(objective, each, all_calls=held[-1].other_calls) for each in held]
    for start in starts[1:]:
        met, met_so_far = (parts[-1].meets_targets(each[-1]).sum() for each in (start, held))
        if met > met_so_far and not parts[-1].keep_targets(start[-1]).assess(start[-1]).broken:
            held = start
    return list(map(PenalisedObjective.keep_targets, parts, held))


def _clip(area_weights: Floats) -> Floats:
    return area_weights.clip(0.3, 100)
