"""Which days a log covers. A day that is absent, cut short or nearly empty is a gap."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl

_STRAY_GAP_DAYS = 180
# A stretch in which this many calls were due and none came is not chance: e^-8 is 0.03%.
_MISSED_CALLS = 8


def typical_day(counts: pl.Series) -> float:
    """The calls on the day of the median call, which nearly empty days do not pull down."""
    ordered = counts.sort().to_numpy()
    return float(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)])


def is_collapse(calls: float, expected: float, share: float) -> bool:
    """Under that share of the expected calls, and by far more than chance."""
    return bool(calls < min(share * expected, expected - 4 * expected**0.5))


def plausible_span(daily: pl.DataFrame) -> tuple[date, date]:
    """First and last day, without the few calls half a year from the rest: mistyped years."""
    apart = pl.col("day").diff().dt.total_days().fill_null(0) > _STRAY_GAP_DAYS
    runs = daily.group_by(apart.cum_sum().alias("run")).agg(
        first=pl.col("day").min(), last=pl.col("day").max(), calls=pl.col("calls").sum()
    )
    least = max(3, typical_day(daily["calls"]) / 5) if daily["calls"].sum() >= 10 else 0
    real = runs.filter(pl.col("calls") >= pl.min_horizontal(least, pl.col("calls").max()))
    first, last = real.select(pl.col("first").min(), pl.col("last").max()).row(0)
    return first, last


def daily_counts(calls: pl.DataFrame) -> pl.DataFrame:
    clock = pl.col("clock_min")
    counts = calls.group_by("day").agg(calls=pl.len(), opens=clock.min(), closes=clock.max())
    return counts.sort("day")


def whole_days(calls: pl.DataFrame) -> tuple[date, ...]:
    daily = daily_counts(calls)
    typical = typical_day(daily["calls"])
    # Against the neighbours too, since a resort's winter is quiet and no gap.
    nearby = daily["calls"].rolling_median(15, min_samples=1, center=True)
    full = {
        day: (opens, closes, usual)
        for (day, count, opens, closes), usual in zip(daily.rows(), nearby, strict=True)
        if not is_collapse(count, typical, 0.15) and not is_collapse(count, usual, 0.4)
    }
    clocks = calls["clock_min"].sort().to_numpy()

    def cut_short(day: date) -> bool:
        """An export starts or ends in the middle of a day that lies beside a gap."""
        opens, closes, usual = full[day]
        early = np.searchsorted(clocks, opens) * (day - timedelta(1) not in full)
        late = len(clocks) - np.searchsorted(clocks, closes, "right")
        share = max(early, late * (day + timedelta(1) not in full)) / len(clocks)
        return bool(share > 0.02 and share * usual > _MISSED_CALLS)

    return tuple(day for day in full if not cut_short(day))


def gaps(days: Sequence[date], first: date, last: date) -> list[tuple[date, date]]:
    """The stretches from `first` to `last` that `days` leave out."""
    one = timedelta(1)
    edges = [first - one, *days, last + one]
    return [(a + one, b - one) for a, b in pairwise(edges) if b - a > one]
