"""What a replay gives, and the KPIs drawn from it."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Protocol

import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.strategy import Strategy
from emsplan.core.targets import Targets, allowed_late


@dataclass(frozen=True, eq=False)
class Tally:
    """The calls, and those on time, as [day, priority - 1]. Paired intervals are made from it."""

    days: Ints
    calls: Ints
    on_time: Ints
    mean_min: Floats | None = None  # of each priority's served calls, where some target needs it

    def share(self, priority: int) -> float:
        """Give the share on time, or NaN where the priority has no calls."""
        calls = self.calls[:, priority - 1 : priority].sum()
        return float(self.on_time[:, priority - 1].sum() / calls) if calls else math.nan

    def excess(self, targets: Targets, priority: int) -> float:
        """Give the share by which the mean response is over its target, or 0."""
        if self.mean_min is None or priority > len(self.mean_min):
            return 0.0
        return max(float(self.mean_min[priority - 1] / targets.longest_mean(priority) - 1), 0.0)


@dataclass(frozen=True)
class Figures:
    calls: int
    on_time: int
    lost: int
    mean_min: float | None  # of the calls served
    p90_min: float | None  # None where over a tenth are lost

    @classmethod
    def of(cls, response_min: Floats, on_time: Bools) -> "Figures":
        served = response_min[np.isfinite(response_min)]
        return cls(
            len(response_min),
            int(on_time.sum()),
            len(response_min) - len(served),
            float(served.mean()) if len(served) else None,
            finite(alpha_response(response_min, 0.1)),
        )


@dataclass(frozen=True)
class Kpi:
    overall: Figures
    by_priority: Mapping[int, Figures]  # of the priorities that have a call

    def to_json(self) -> dict[str, Any]:
        by_priority = {str(p): asdict(figures) for p, figures in self.by_priority.items()}
        return asdict(self.overall) | {"by_priority": by_priority}


@dataclass(frozen=True, eq=False)
class Outcome:
    """One value per scored call. A lost call's response is infinite."""

    response_min: Floats
    priority: Ints
    day: Ints
    call: Ints  # the call's row among those replayed

    def take(self, keep: Bools) -> "Outcome":
        return Outcome(*(getattr(self, field.name)[keep] for field in fields(self)))

    def on_time(self, targets: Targets) -> Bools:
        return self.response_min <= targets.thresholds(self.priority)

    def kpi(self, targets: Targets) -> Kpi:
        on_time = self.on_time(targets)
        by_priority = {
            p: Figures.of(self.response_min[self.priority == p], on_time[self.priority == p])
            for p in np.unique(self.priority).tolist()
        }
        return Kpi(Figures.of(self.response_min, on_time), by_priority)

    def tally(self, targets: Targets, days: Ints | None = None) -> Tally:
        """Count by day. `days` are the rows, in order: by default, the days that have a call."""
        days = np.unique(self.day) if days is None else days
        shape = (len(days), int(self.priority.max(initial=1)))
        cell = np.searchsorted(days, self.day) * shape[1] + self.priority - 1
        size, mean_min = shape[0] * shape[1], None
        if min(targets.mean_min) < math.inf:
            served = self.take(np.isfinite(self.response_min))
            totals, calls = (
                np.bincount(served.priority - 1, weights, shape[1])
                for weights in (served.response_min, None)
            )
            mean_min = totals / np.maximum(calls, 1)
        return Tally(
            days,
            np.bincount(cell, minlength=size).reshape(shape),
            np.bincount(cell[self.on_time(targets)], minlength=size).reshape(shape),
            mean_min,
        )


class Simulator(Protocol):
    """A world made ready once, and replayed under many strategies, as a search needs.

    `run` is safe to call from several threads, and a simulator can be pickled.
    """

    def run(self, strategy: Strategy) -> Outcome: ...


def alpha_response(response_min: Floats, alpha: float) -> float:
    """Give the least response time δ that at most ⌊αn⌋ calls exceed."""
    if not len(response_min):
        return math.nan
    rank = max(len(response_min) - allowed_late(len(response_min), alpha) - 1, 0)
    return float(np.partition(response_min, rank)[rank])


def finite(value: float | None) -> float | None:
    """Replace infinity and NaN by None, since JSON has neither."""
    return value if value is not None and math.isfinite(value) else None
