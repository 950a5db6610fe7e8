"""The search: small random changes to a whole strategy, each kept if it simulates better.

A change is first replayed on a third of the days, and dropped if it is behind there.
"""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.geometry import km_table, points
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Tactics
from emsplan.core.world import World
from emsplan.joint.bases import Bases
from emsplan.joint.merit import Merit, Replayer, Totals, merit
from emsplan.settings.limits import LimitSettings

# The least and the greatest value of each parameter. Steps multiply it.
RANGES = {
    "busy_share": (0.03, 0.8),
    "sending.slack_km": (0.2, 15.0),
    "sending.km_cost": (1e-4, 0.1),
    "sending.hold_min": (0.5, 15.0),
    "posting.discount": (1e-3, 0.5),
    "posting.km_cost": (2e-5, 0.03),
    "posting.home_bonus": (1e-4, 0.3),
    "posting.threshold": (1e-3, 0.5),
}
_DEARER = {
    "driving": ("posting.km_cost", "posting.threshold", "posting.home_bonus"),
    "hours": ("posting.home_bonus",),
    "area_points": ("posting.threshold", "posting.home_bonus"),
    "lower_priority_mean": ("sending.km_cost",),
    "targets": ("sending.km_cost",),
}
_BEHIND = 0.0007  # on the first third of the days
_LEAST_GAIN = 1e-4  # for which a change is kept
_FAIR_STEP = 1e-3
_PLAIN_WORK = 0.3  # of replaying a call with no tactics, against one with them
_REPLAY_WORK = 500  # of starting a replay, in calls
_REPAIRS = 3
_MOST_OUTSIDE = 8  # steps in a row past a limit, before the walk goes back to the best


@dataclass(frozen=True, eq=False)
class Draft:
    strategy: Strategy
    emphasis: Floats  # by area: what its cells' demand is multiplied by


@dataclass(frozen=True, eq=False)
class Tried:
    draft: Draft
    totals: Totals
    first: Merit  # on the first third of the days
    merit: Merit


class Search:
    def __init__(
        self,
        world: World,
        starts: Sequence[Strategy],
        baseline: Strategy,
        plain: Tactics,
        in_area: Floats,
        bases: Bases,
        levers: Collection[str],
        limits: LimitSettings,
        seed: int,
    ) -> None:
        """`plain` has the cells and the capacities. `in_area` is [cell, area]."""
        self._plain, self._in_area, self._bases, self._levers = plain, in_area, bases, levers
        self._limits, self._targets = limits, world.model.practice.targets
        self._rng, self._seen = np.random.default_rng(seed), set[int]()
        self._reach = plain.cells.chances(km_table(points(world.stations), plain.cells.places))
        self.trials, self.work, self._strictness = 0, 0.0, 1.0

        days, priorities = world.days.astype("datetime64[D]"), int(world.requests.priority.max())
        first = np.arange(len(days)) // (1 if len(days) < 42 else 7) % 3 == 0
        parts = [world.on(days[keep].tolist()) for keep in (first, ~first)]
        parts = parts if all(len(part.requests) for part in parts) else [world]
        self._parts = [Replayer(part, priorities) for part in parts]
        self._before = self._held = self._totals(baseline)
        for start in starts:  # a lower target that can be met within the limits is to be met
            totals = self._totals(start)
            met = (each[-1].meets(self._targets)[1:].sum() for each in (totals, self._held))
            if next(met) > next(met) and not self._merit(totals, -1, start, totals).prices:
                self._held = totals

        self.even = np.ones(in_area.shape[1])
        self.walking = self.best = self.boldest = self._tried(Draft(baseline, self.even))
        self._inside: Tried | None = self.best  # the best of this stage that keeps the limits
        for start in starts:
            self.offer(Draft(start, self.even), race=False)
        self.start = self.best

    def offer(self, draft: Draft, race: bool = True, resettle: bool = False) -> bool:
        """Whether the walk goes on from it. Where areas lose too much, they get more weight."""
        last_price = np.inf
        for _ in range(_REPAIRS + 1):
            first = self._replay(0, draft.strategy)
            found, strictness = self._merit([first], 0, draft.strategy), self._strictness
            ahead = found.value(strictness, "area_points") - self.walking.first.value(strictness)
            # The first days may pass a limit that all days keep, and the reverse.
            race = race and not self.walking.merit.prices
            if race and ahead < -_BEHIND:
                return False
            tried = self._tried(draft, first)
            found = tried.merit
            if found.gain > self.boldest.merit.gain:
                self.boldest = tried
            if not found.prices and (self.best.merit.prices or self._beats(tried, self.best)):
                self.best = tried
            if not found.prices and (not self._inside or self._beats(tried, self._inside)):
                self._inside = tried
            taken = self._beats(tried, self.walking)
            self.walking = tried if taken else self.walking
            mended = found.value(strictness, "area_points")
            steers = resettle or draft.strategy.tactics
            price = found.prices.get("area_points", 0.0)
            helps = resettle or price < 0.9 * last_price
            if not (steers and price and helps and mended > self.best.merit.value(1)):
                return taken
            last_price = price
            draft = self._emphasised(draft, np.where(found.losing, 1.6, 1.0))
            draft = self.resettled(draft) if resettle else draft
        return False

    def walk(self, work: float, trials: int, deadline: float) -> bool:
        """Until so much work is done in all, or for so many changes. False if time ran out.

        The deadline is in processor time, so that a busy machine gives the same answer.
        """
        tactics, levers = self.walking.draft.strategy.tactics, self._levers
        posting = bool(tactics and tactics.posting)
        kinds: dict[Callable[[], object], float] = {
            self._move_crew: ("stations" in levers) * (3 if posting else 5),
            self._resettle: ("stations" in levers) * 0.1,
            self._reserve: ("reserve" in levers) * (0.5 if len(self.best.totals.share) > 1 else 0),
            self._tune: 6 * bool(tactics),
            self._emphasise: 1.0 * posting,
        }
        steps, weights = list(kinds), np.array(list(kinds.values()))
        outside, paid = 0, np.ones(len(steps))
        for _ in range(trials if weights.any() else 0):
            if self.work >= work:
                break
            if time.thread_time() > deadline:
                return False
            # The longer the walk stays past a limit, the more that costs.
            outside = outside + 1 if self.walking.merit.prices else 0
            if outside > _MOST_OUTSIDE and self._inside:
                self.walking, outside = self._inside, 0
            self._strictness = min(max(self._strictness * (1.25 if outside else 0.98), 1), 100)
            if outside and tactics and self._rng.random() < 0.5:
                self._retreat()
                continue
            # A kind of step that has lately paid is tried more often, and none is given up.
            odds = weights * (paid + 0.15)
            kind, before = self._rng.choice(len(steps), p=odds / odds.sum()), self.walking.merit
            steps[kind]()
            won = self.walking.merit.value(self._strictness) - before.value(self._strictness)
            paid[kind] += 0.2 * (min(won / _FAIR_STEP, 3) - paid[kind])
        return True

    def adopt(self, choices: Sequence[Tactics]) -> None:
        """Go on from the best of these tactics over the best roster, even if it is worse."""
        origin, self._inside, self._strictness = self.best, None, 1.0
        roster, rule = origin.draft.strategy.roster, origin.draft.strategy.rule
        self.walking = replace(origin, merit=replace(origin.merit, gain=-np.inf))
        if old := origin.draft.strategy.tactics:  # its tuning is tried with the new levers too
            tuned = {
                key: vars(old)[key]
                for key in ("busy_share", "sending", "posting")
                if vars(old)[key]
            }
            choices = [*choices, replace(choices[0], **tuned)]
        for tactics in choices:
            strategy = Strategy(roster, None if tactics.sending else rule, tactics=tactics)
            self.offer(self._emphasised(Draft(strategy, origin.draft.emphasis), self.even), False)

    def judged(self, strategy: Strategy) -> Merit:
        return self._tried(Draft(strategy, self.even)).merit

    def resettled(self, draft: Draft, q: float = 0.3) -> Draft:
        roster = self._bases.settled(draft.strategy.roster, self._worth(draft), q)
        return replace(draft, strategy=replace(draft.strategy, roster=roster))

    def _resettle(self) -> None:
        draft = self.resettled(self.walking.draft, self._rng.uniform(0.1, 0.6))
        if self._is_new(draft):
            self.offer(draft, resettle=True)

    def _move_crew(self) -> None:
        draft, rng = self.walking.draft, self._rng
        roster = draft.strategy.roster
        crews = rng.permutation(len(roster.crews))[:3].tolist()
        gains = self._bases.gains(roster, self._worth(draft), rng.uniform(0.1, 0.6), crews)
        for at in np.argsort(-gains, axis=None, kind="stable")[:8].tolist():
            row, station = divmod(at, gains.shape[1])
            if np.isfinite(gains[row, station]) and self._offer_crew(crews[row], station):
                return

    def _reserve(self) -> None:
        reserved = np.array([crew.reserved for crew in self.walking.draft.strategy.roster.crews])
        crews = np.flatnonzero(reserved == (reserved.any() and self._rng.random() < 0.4))
        if len(crews):
            self._offer_crew(int(self._rng.choice(crews)), None)

    def _offer_crew(self, crew: int, station: int | None) -> bool:
        """Whether there was anything new to try."""
        draft = self.walking.draft
        if (roster := self._bases.changed(draft.strategy.roster, crew, station)) is None:
            return False
        draft = replace(draft, strategy=replace(draft.strategy, roster=self._bases.tidy(roster)))
        if new := self._is_new(draft):
            self.offer(draft)
        return new

    def _tune(self) -> None:
        """A step in a few parameters, which is repeated while it helps."""
        tactics, rng = self.walking.draft.strategy.tactics, self._rng
        names = [name for name in RANGES if getattr(tactics, name.split(".")[0])]
        chosen = rng.permutation(names)[: rng.integers(1, 4)].tolist()
        factors = dict(zip(chosen, np.exp(rng.normal(0, 0.7, len(chosen))), strict=True))
        hold = int(rng.choice([-1, 0, 1], p=[0.08, 0.8, 0.12]))
        for _ in range(4):
            draft = self.walking.draft
            stepped: Any = draft.strategy.tactics
            for name, factor in factors.items():
                stepped = _scaled(stepped, name.split("."), factor, RANGES[name])
            if sending := stepped.sending:
                hold_at = max(sending.hold_at + hold, 0)
                stepped = replace(stepped, sending=replace(sending, hold_at=hold_at))
            if not self.offer(replace(draft, strategy=replace(draft.strategy, tactics=stepped))):
                return

    def _emphasise(self) -> None:
        """Some areas' weights move at random, and all drift back towards 1."""
        draft, rng = self.walking.draft, self._rng
        step = rng.normal(0, 0.4, len(self.even)) * (rng.random(len(self.even)) < 0.3)
        self.offer(self._emphasised(draft, np.exp(step) * draft.emphasis ** -rng.uniform(0, 0.3)))

    def _retreat(self) -> None:
        """Make dearer what the walk spends too much of."""
        draft, passed = self.walking.draft, self.walking.merit.prices
        tactics: Any = draft.strategy.tactics
        names = {name for limit in passed for name in _DEARER.get(limit, ())}
        for name in sorted(name for name in names if getattr(tactics, name.split(".")[0])):
            tactics = _scaled(tactics, name.split("."), self._rng.uniform(1, 1.7), RANGES[name])
        if tactics is not draft.strategy.tactics:
            self.offer(replace(draft, strategy=replace(draft.strategy, tactics=tactics)))

    def _beats(self, one: Tried, other: Tried) -> bool:
        return one.merit.value(self._strictness) > other.merit.value(self._strictness) + _LEAST_GAIN

    def _emphasised(self, draft: Draft, factors: Floats) -> Draft:
        emphasis, strategy = (draft.emphasis * factors).clip(0.3, 100), draft.strategy
        if strategy.tactics:
            cells = replace(self._plain.cells, weight=self._weight(emphasis))
            strategy = replace(strategy, tactics=replace(strategy.tactics, cells=cells))
        return Draft(strategy, emphasis)

    def _weight(self, emphasis: Floats) -> Floats:
        weight = self._plain.cells.weight * (self._in_area @ emphasis)
        return np.asarray((weight / weight.sum()).round(7))

    def _worth(self, draft: Draft) -> Floats:
        return self._reach * self._weight(draft.emphasis)

    def _is_new(self, draft: Draft) -> bool:
        key = hash((draft.strategy.roster, draft.strategy.tactics is None))
        new = key not in self._seen
        self._seen.add(key)
        return new

    def _replay(self, part: int, strategy: Strategy) -> Totals:
        calls = self._parts[part].calls * (1 if strategy.tactics else _PLAIN_WORK)
        self.work, self.trials = self.work + calls + _REPLAY_WORK, self.trials + (part == 0)
        return self._parts[part].totals(strategy)

    def _totals(self, strategy: Strategy, first: Totals | None = None) -> list[Totals]:
        """On the first third of the days, and then on all."""
        first = first or self._replay(0, strategy)
        return [first, first + self._replay(1, strategy) if self._parts[1:] else first]

    def _merit(
        self, totals: list[Totals], at: int, of: Strategy, held: list[Totals] | None = None
    ) -> Merit:
        kept, calls = (held or self._held)[at], self._before[-1].priorities[0]
        covers = bool(of.tactics and of.tactics.posting)
        return merit(totals[at], self._before[at], self._limits, self._targets, kept, calls, covers)

    def _tried(self, draft: Draft, first: Totals | None = None) -> Tried:
        totals = self._totals(draft.strategy, first)
        return Tried(draft, totals[1], *(self._merit(totals, at, draft.strategy) for at in (0, 1)))


def _scaled(owner: Any, path: list[str], factor: float, limits: tuple[float, float]) -> Any:
    value = getattr(owner, path[0])
    if path[1:]:
        return replace(owner, **{path[0]: _scaled(value, path[1:], factor, limits)})
    return replace(owner, **{path[0]: float(f"{np.clip(value * factor, *limits):.3g}")})
