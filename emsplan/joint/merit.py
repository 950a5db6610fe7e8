"""How the search judges a strategy: its low-noise gain, less a price on passing the limits."""

from dataclasses import dataclass

import numpy as np

from emsplan.core.arrays import Bools, Floats
from emsplan.core.objective import FEW_CALLS
from emsplan.core.strategy import Strategy
from emsplan.core.targets import Targets
from emsplan.core.world import World
from emsplan.settings.limits import LimitSettings
from emsplan.simulation.operations.simulator import OperationsSimulator

# The search uses only this much of each limit, so that the limit holds on unseen days too.
USED = {"lower_priority_mean": 0.7, "driving": 0.9, "area_points": 0.7}
_TARGET_MARGIN = 0.015
_KM_MARGIN = 0.04  # the least, since kilometres vary as much under a tight limit
_KM_PRICE = 0.004  # cover that drives half as far again must gain a fifth of a point
_MEAN_NOISE = 1.5  # over √calls: how far a rise in the mean may differ on other days
_MOST_HOURS = 1.008
_PRIOR_CALLS = 5  # an area's fall is shrunk as if it had these more calls, all unchanged


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over some days, so that those of two sets of days add up."""

    areas: Floats  # [(calls, urgent calls, summed chance), area]
    priorities: Floats  # [(calls, on time, served, their minutes), priority - 1]
    km: float
    hours: float

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def chance(self) -> float:
        """Of an urgent call's being on time."""
        calls, urgent, summed = self.areas
        return float((urgent * summed / calls.clip(1)).sum() / max(urgent.sum(), 1))

    @property
    def share(self) -> Floats:
        return np.asarray((self.priorities[1] + 1e-9) / (self.priorities[0] + 1e-9))

    @property
    def mean_min(self) -> Floats:
        return np.asarray((self.priorities[3] + 1e-9) / self.priorities[2].clip(1))

    def meets(self, targets: Targets) -> Bools:
        """For each priority. One with too few calls to tell is taken to meet its target."""
        share, mean_min = _wanted(targets, len(self.share))
        few = self.priorities[0] < FEW_CALLS
        return np.asarray((self.share >= share) & (self.mean_min <= mean_min) | few)


class Replayer:
    def __init__(self, world: World, priorities: int) -> None:
        self.calls = len(world.requests)
        self._world, self._priorities = world, priorities
        self._simulator, self._area = OperationsSimulator(world), world.calls["area"].to_numpy()

    def totals(self, strategy: Strategy) -> Totals:
        replay, model = self._simulator.replay(strategy), self._world.model
        outcome, days = replay.outcome, len(self._world.days)
        area, served = self._area[outcome.call], np.isfinite(outcome.response_min)
        by_area = (None, outcome.priority == 1, replay.chance)
        minutes = np.where(served, outcome.response_min, 0)
        by_priority = (None, outcome.on_time(model.practice.targets), served, minutes)
        return Totals(
            np.array([np.bincount(area, each, len(model.areas.names)) for each in by_area]),
            np.array([np.bincount(outcome.priority - 1, w, self._priorities) for w in by_priority]),
            replay.cost.km * days,
            replay.cost.unit_hours * days,
        )


@dataclass(frozen=True, eq=False)
class Merit:
    gain: float
    prices: dict[str, float]  # of each limit that is passed, in shares on time
    losing: Bools  # the areas that fall too far
    driving: float  # the price of the kilometres that cover adds, within the limit too

    def value(self, strictness: float, waived: str = "") -> float:
        passed = (price for name, price in self.prices.items() if name != waived)
        return self.gain - self.driving - strictness * sum(passed)


def merit(
    after: Totals,
    before: Totals,
    limits: LimitSettings,
    targets: Targets,
    held: Totals,
    calls: Floats,
    covers: bool,
) -> Merit:
    """The lower targets that `held` meets must stay met.

    `calls` are those of each priority on all training days: the fewer, the wider its margin.
    """
    prices = {"hours": max(after.hours / max(before.hours, 1e-9) - _MOST_HOURS, 0.0)}
    share, mean_min = _wanted(targets, len(after.share))
    lower = 1 + np.flatnonzero(calls[1:] >= FEW_CALLS)
    short = (np.minimum(share + _TARGET_MARGIN, held.share) - after.share).clip(0)
    short += (after.mean_min / np.maximum(0.98 * mean_min, held.mean_min) - 1).clip(0)
    # A target that is missed already may not be missed by much more.
    slipped = (np.minimum(before.share, share) - after.share - 0.02).clip(0)
    prices["targets"] = float(np.where(held.meets(targets), short, slipped)[lower].sum())
    if limits.lower_priority_mean is not False:
        rise = after.mean_min[lower] / before.mean_min[lower] - 1
        most = limits.lower_priority_mean
        allowed = most - _MEAN_NOISE / np.sqrt(calls[lower])
        allowed = allowed.clip(0.2 * most, USED["lower_priority_mean"] * most)
        prices["lower_priority_mean"] = 0.3 * float((rise - allowed).clip(0).sum())
    rise_km = after.km / max(before.km, 1e-9) - 1
    if limits.driving is not False:
        margin = max((1 - USED["driving"]) * limits.driving, min(_KM_MARGIN, limits.driving / 2))
        prices["driving"] = 0.15 * max(rise_km - limits.driving + margin, 0.0)
    over = np.zeros(after.areas.shape[1])
    if limits.area_points is not False:
        fall = (before.areas[2] - after.areas[2]) / (before.areas[0] + _PRIOR_CALLS)
        over = (fall - USED["area_points"] * limits.area_points / 100).clip(0)
        prices["area_points"] = 0.2 * float(over.sum())
    passed = {name: price for name, price in prices.items() if price > 1e-12}
    driving = _KM_PRICE * max(rise_km, 0.0) if covers else 0.0
    return Merit(after.chance - before.chance, passed, over > 0, driving)


def _wanted(targets: Targets, priorities: int) -> tuple[Floats, Floats]:
    each = range(1, priorities + 1)
    share = np.array([1 - targets.late_share(priority) for priority in each])
    return share, np.array([targets.longest_mean(priority) for priority in each])
