"""Which days a log covers. A day is a gap if it is cut short, or emptier than chance allows."""

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from emsplan.core.arrays import Ints

_STRAY_GAP_DAYS = 180
# A stretch in which this many calls were due and none came is not chance: e^-8 is 0.03%.
_MISSED_CALLS = 8
_NEARBY_DAYS = 15  # with calls, on each side of an empty stretch, show how many were due in it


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
    quiet = _quiet_days(daily, full)
    covered = {*full, *quiet}
    clocks = np.sort(calls["clock_min"].to_numpy())

    def cut_short(day: date) -> bool:
        """An export starts or ends in the middle of a day that lies beside a gap."""
        opens, closes, usual = full[day]
        early = np.searchsorted(clocks, opens) * (day - timedelta(1) not in covered)
        late = len(clocks) - np.searchsorted(clocks, closes, "right")
        share = max(early, late * (day + timedelta(1) not in covered)) / len(clocks)
        return bool(share > 0.02 and share * usual > _MISSED_CALLS)

    return tuple(sorted([*quiet, *(day for day in full if not cut_short(day))]))


def _quiet_days(daily: pl.DataFrame, full: Collection[date]) -> list[date]:
    """The days with no call that chance explains, between two of the `full` days."""
    days = daily["day"].to_list()
    is_full = np.array([day in full for day in days])
    empty = np.append(np.diff(daily["day"].to_physical().to_numpy()) - 1, 0)  # after each day
    possible = is_full & np.append(is_full[1:], False)
    places = np.arange(len(days))
    start, end = (np.clip(places + 1 + n, 0, len(days)) for n in (-_NEARBY_DAYS, _NEARBY_DAYS))

    def nearby(values: Ints) -> Ints:
        totals = np.append(0, values.cumsum())
        return np.asarray(totals[end] - totals[start])

    calls = nearby(daily["calls"].cast(pl.Int64).to_numpy() * is_full)
    # Each quiet day lowers the rate around it, which may explain a longer stretch.
    quiet = np.zeros_like(empty)
    while True:
        rate = calls / np.maximum(nearby(is_full + quiet) - quiet, 1)
        explained = empty * (possible & (rate * empty < _MISSED_CALLS))
        if (explained == quiet).all():
            break
        quiet = explained
    return [
        day + timedelta(n + 1) for day, run in zip(days, quiet, strict=True) for n in range(run)
    ]


def gaps(days: Sequence[date], first: date, last: date) -> list[tuple[date, date]]:
    """The stretches from `first` to `last` that `days` leave out."""
    one = timedelta(1)
    edges = [first - one, *days, last + one]
    return [(a + one, b - one) for a, b in pairwise(edges) if b - a > one]
