"""The objective: what a service wants more of, and what it will not give up to get it.

Every choice ranks by it, every search maximises it, and every verdict is read from it.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from emsplan.core.outcome import Tally
from emsplan.core.targets import Targets

FEW_CALLS = 30  # With fewer calls than this, a share or a mean says little.
EQUAL_HOURS = 0.01  # Two strategies cost the same if their hours worked differ by this share.


@dataclass(frozen=True)
class Limits:
    """The keys of [limits], which bound the cost of a change. Infinity means no limit."""

    lower_priority_mean: float = math.inf
    driving: float = math.inf
    area_points: float = math.inf
    moves_per_shift: float = math.inf


@dataclass(frozen=True)
class Objective:
    """Reach as many calls of one priority on time as the limits and the other targets allow."""

    targets: Targets
    limits: Limits = field(default_factory=Limits)
    priority: int = 1

    @property
    def within_min(self) -> float:
        """The longest response that is on time for the objective's priority."""
        return self.targets.threshold(self.priority)

    def without_limits(self) -> "Objective":
        return replace(self, limits=Limits())

    def share(self, tally: Tally) -> float:
        """Give the share on time of the objective's priority, or NaN if it has no calls."""
        return tally.share(self.priority)

    def shortfall(self, tally: Tally, priority: int) -> float:
        """Give the share by which a priority misses its target; 0 if it does not.

        A mean that is a tenth too long counts like five points too few on time.
        """
        short = 1 - self.targets.late_share(priority) - tally.share(priority)
        short = max(short, tally.excess(self.targets, priority) / 2)
        return short if short > 1e-9 else 0.0

    def shortfalls(self, tally: Tally) -> dict[int, float]:
        """Give the shortfall of each other priority that misses its target."""
        others = (p for p in range(1, tally.calls.shape[1] + 1) if p != self.priority)
        return {p: short for p in others if (short := self.shortfall(tally, p))}

    def meets_targets(self, tally: Tally) -> bool:
        return not (self.shortfall(tally, self.priority) or self.shortfalls(tally))

    def rank(
        self, tally: Tally, measured: float | None = None, baseline: Tally | None = None
    ) -> tuple[float, float]:
        """Make a sort key, the higher the better: the other targets first, and then the aim.

        `measured` replaces the share on time, for a study that has a better estimate of the aim.
        With a `baseline`, a target that is missed need only be missed by no more than it is there.
        """
        calls = tally.calls.sum(axis=0)
        if baseline:
            missed = max(self._calls_short(tally) - self._calls_short(baseline), 0.0)
        elif self.limits.lower_priority_mean < math.inf:
            # The limit guards the other priorities already, so only meeting a target counts.
            missed = sum(calls[p - 1] >= FEW_CALLS for p in self.shortfalls(tally))
        else:
            missed = self._calls_short(tally)
        return -missed, float(np.nan_to_num(self.share(tally))) if measured is None else measured

    def _calls_short(self, tally: Tally) -> float:
        """Count the shortfalls in calls, so that a priority with few cannot outvote the rest."""
        calls = tally.calls.sum(axis=0)
        short = sum(share * calls[p - 1] for p, share in self.shortfalls(tally).items())
        return round(float(short), 6)
