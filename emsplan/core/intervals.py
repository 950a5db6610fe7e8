"""95% confidence intervals. The calls of a day are not independent, so each day is one sample."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import stdtrit

from emsplan.core.arrays import Floats
from emsplan.core.outcome import Tally, finite


@dataclass(frozen=True)
class Interval:
    value: float
    low: float
    high: float

    @property
    def inside_noise(self) -> bool:
        return not (self.low > 0 or self.high < 0)

    @property
    def tone(self) -> Literal["good", "noise", "bad"]:
        """Whether a gain with this interval is clear, inside the noise, or clearly a loss."""
        if self.inside_noise:
            return "noise"
        return "good" if self.value > 0 else "bad"

    def to_json(self) -> dict[str, float | None]:
        return {"value": finite(self.value), "low": finite(self.low), "high": finite(self.high)}


def ratio(totals: Any, counts: Any) -> Interval:
    """Estimate Σ totals / Σ counts from one pair a day, by the ratio estimator and Student's t."""
    return _around(*_estimate(totals, counts), int(np.count_nonzero(counts)))


def difference(totals: Any, counts: Any, other_totals: Any, other_counts: Any) -> Interval:
    """Subtract one ratio from another, paired by day. The counts may differ, as with growth."""
    if np.array_equal(counts, other_counts):
        return ratio(np.subtract(totals, other_totals), counts)
    value, errors = _estimate(totals, counts)
    other, other_errors = _estimate(other_totals, other_counts)
    days = min(np.count_nonzero(counts), np.count_nonzero(other_counts))
    return _around(value - other, errors - other_errors, int(days))


def share(tally: Tally, priority: int) -> Interval:
    """Estimate the share on time of one priority."""
    found = ratio(_column(tally.on_time, priority), _column(tally.calls, priority))
    return Interval(found.value, max(found.low, 0.0), min(found.high, 1.0))


def gain(tally: Tally, baseline: Tally, priority: int) -> Interval:
    """Estimate the share on time above the baseline's, paired by day."""
    if not np.array_equal(tally.days, baseline.days):
        raise ValueError("A paired interval needs the same days on both sides.")
    sides = (tally.on_time, tally.calls, baseline.on_time, baseline.calls)
    return difference(*(_column(counts, priority) for counts in sides))


def _estimate(totals: Any, counts: Any) -> tuple[float, Floats]:
    """Give the ratio, and each day's part in its error."""
    totals, counts = np.asarray(totals, float), np.asarray(counts, float)
    if not counts.any():
        return math.nan, counts
    value = float(totals.sum() / counts.sum())
    return value, (totals - value * counts) / counts.sum()


def _around(value: float, errors: Floats, days: int) -> Interval:
    if days < 2:
        return Interval(value, -math.inf, math.inf)
    half = float(stdtrit(days - 1, 0.975) * math.sqrt((errors**2).sum() * days / (days - 1)))
    return Interval(value, value - half, value + half)


def _column(counts: Any, priority: int) -> Any:
    return counts[:, priority - 1 : priority].sum(axis=1)
