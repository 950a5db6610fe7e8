"""Forecasts the calls per week, which the rates then spread over areas and hours.

The forecast is the mean of the last eight weeks. A trend, or a trend with a season, replaces it
only if that did significantly better in a backtest on the service's own earlier weeks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats, Ints
from emsplan.core.intervals import ratio
from emsplan.core.requests import weekday
from emsplan.core.world import day_numbers

Method = Literal["eight-week mean", "trend", "trend and season"]
SIMPLE: Method = "eight-week mean"

_RECENT_DAYS = 56
_YEAR = 365.25
# The days of log that each method needs. Two years tell a season from a one-off.
_DAYS_NEEDED: dict[Method, int] = {SIMPLE: 1, "trend": 364, "trend and season": 728}
_FITTED_DAYS = 1096
_HARMONICS = 3
_FEWEST_FOLDS = 4
_SHORTEST_FOLD, _LONGEST_FOLD = 28, 91  # days


@dataclass(frozen=True, eq=False)
class DailyCounts:
    """The number of calls on each day that the log covers in full."""

    days: Ints
    calls: Floats

    @classmethod
    def of(cls, calls: pl.DataFrame, days: Sequence[date]) -> "DailyCounts":
        numbers, called = day_numbers(days), calls["day"].cast(pl.Int64).sort().to_numpy()
        first, last = (np.searchsorted(called, numbers + end) for end in (0, 1))
        return cls(numbers, (last - first).astype(float))

    def before(self, day: int) -> "DailyCounts":
        return DailyCounts(self.days[self.days < day], self.calls[self.days < day])

    def supports(self, method: Method) -> bool:
        return len(self.days) >= _DAYS_NEEDED[method]


@dataclass(frozen=True)
class Forecast:
    method: Method
    calls_per_week: float
    # The root mean square relative error in the backtest, for each method that could be tried.
    errors: dict[Method, float]


def forecast(counts: DailyCounts, days: Ints) -> Forecast:
    """Forecast `days` by the simplest method that no other clearly beat at this horizon."""
    ahead = max(int(days[0] - counts.days[-1]) - 1, 0)
    length = int(np.clip(len(days), _SHORTEST_FOLD, _LONGEST_FOLD))
    chosen, errors = SIMPLE, dict[Method, float]()
    for method in list(_DAYS_NEEDED)[1:]:
        challenger, incumbent = _backtest(counts, (method, chosen), ahead, length)
        if len(challenger) >= _FEWEST_FOLDS:
            errors |= {chosen: math.sqrt(incumbent.mean()), method: math.sqrt(challenger.mean())}
            if ratio(incumbent - challenger, np.ones(len(challenger))).low > 0:
                chosen = method
    return Forecast(chosen, 7 * float(predict_daily_calls(counts, days, chosen).mean()), errors)


def predict_daily_calls(counts: DailyCounts, days: Ints, method: Method) -> Floats:
    """Return each day's expected calls, with no effect of the weekday."""
    if method == SIMPLE:
        recent, calls = counts.days[-_RECENT_DAYS:], counts.calls[-_RECENT_DAYS:]
        means = [calls[weekday(recent) == day].mean() for day in np.unique(weekday(recent))]
        return np.full(len(days), np.mean(means))
    past, calls = counts.days[-_FITTED_DAYS:], counts.calls[-_FITTED_DAYS:]
    # The trend is a straight line, as growth by a fixed share runs away over a few years.
    weights = np.linalg.lstsq(_design_matrix(past, past[-1], method), calls)[0]
    return np.asarray((_design_matrix(days, past[-1], method) @ weights).clip(0))


def _design_matrix(days: Ints, last: int, method: Method) -> Floats:
    years = (days - last) / _YEAR
    harmonics = 0 if method == "trend" else _HARMONICS
    angles = 2 * np.pi * np.outer(years, np.arange(1, 1 + harmonics))
    return np.column_stack([np.ones(len(days)), years, np.sin(angles), np.cos(angles)])


def _backtest(counts: DailyCounts, methods: Sequence[Method], ahead: int, length: int) -> Floats:
    """Return squared relative errors on earlier periods, as [method, fold]."""
    found = []
    for first in range(int(counts.days[-1]) + 1 - length, int(counts.days[0]), -length):
        known = counts.before(first - ahead)
        inside = (counts.days >= first) & (counts.days < first + length)
        seen = counts.calls[inside].sum()
        if inside.sum() >= length / 2 and seen and all(map(known.supports, methods)):
            days = counts.days[inside]
            found.append(
                [(predict_daily_calls(known, days, m).sum() / seen - 1) ** 2 for m in methods]
            )
    return np.array(found).reshape(-1, len(methods)).T
