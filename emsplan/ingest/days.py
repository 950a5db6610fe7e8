"""Find the days that a log covers. A day is a gap if it is cut short or improbably empty."""

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from emsplan.core.arrays import Ints

_OUTLIER_GAP_DAYS = 180
# If this many calls were expected and none came, data is missing: the chance is e^-8, or 0.03%.
_MISSED_CALLS = 8
_NEARBY_DAYS = 15  # this many days with calls, on each side of an empty stretch, give its rate


def estimate_daily_calls(counts: pl.Series) -> float:
    """Return the call-weighted median of the daily counts, which nearly empty days do not lower."""
    ordered = counts.sort().to_numpy()
    return float(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)])


def is_collapse(calls: float, expected: float, share: float) -> bool:
    """Tell whether the calls are under that share of the expected, and by 4 standard deviations."""
    return bool(calls < min(share * expected, expected - 4 * expected**0.5))


def find_plausible_span(daily: pl.DataFrame) -> tuple[date, date]:
    """Return the first and last day. A few calls half a year from the rest have mistyped years."""
    apart = pl.col("day").diff().dt.total_days().fill_null(0) > _OUTLIER_GAP_DAYS
    runs = daily.group_by(apart.cum_sum().alias("run")).agg(
        first=pl.col("day").min(), last=pl.col("day").max(), calls=pl.col("calls").sum()
    )
    least = max(3, estimate_daily_calls(daily["calls"]) / 5) if daily["calls"].sum() >= 10 else 0
    real = runs.filter(pl.col("calls") >= pl.min_horizontal(least, pl.col("calls").max()))
    first, last = real.select(pl.col("first").min(), pl.col("last").max()).row(0)
    return first, last


def count_by_day(calls: pl.DataFrame) -> pl.DataFrame:
    """Count each day's calls, with the clock minutes of its first and last."""
    clock = pl.col("clock_min")
    counts = calls.group_by("day").agg(calls=pl.len(), first_min=clock.min(), last_min=clock.max())
    return counts.sort("day")


def find_whole_days(calls: pl.DataFrame) -> tuple[date, ...]:
    """Return the days that the log covers from start to end."""
    daily = count_by_day(calls)
    typical = estimate_daily_calls(daily["calls"])
    # A day is also compared with its neighbours, since demand varies with the season.
    nearby = daily["calls"].rolling_median(15, min_samples=1, center=True)
    full = {
        day: (first_min, last_min, usual)
        for (day, count, first_min, last_min), usual in zip(daily.rows(), nearby, strict=True)
        if not is_collapse(count, typical, 0.15) and not is_collapse(count, usual, 0.4)
    }
    quiet = _find_quiet_days(daily, full)
    covered = {*full, *quiet}
    clocks = np.sort(calls["clock_min"].to_numpy())

    def is_cut_short(day: date) -> bool:
        """Tell whether an export starts or ends in the middle of a day that lies beside a gap."""
        first_min, last_min, usual = full[day]
        early = late = 0
        if day - timedelta(1) not in covered:
            early = int(np.searchsorted(clocks, first_min))
        if day + timedelta(1) not in covered:
            late = len(clocks) - int(np.searchsorted(clocks, last_min, "right"))
        share = max(early, late) / len(clocks)
        return bool(share > 0.02 and share * usual > _MISSED_CALLS)

    return tuple(sorted([*quiet, *(day for day in full if not is_cut_short(day))]))


def _find_quiet_days(daily: pl.DataFrame, full: Collection[date]) -> list[date]:
    """List the days between two `full` days that may have had no call by chance."""
    days = daily["day"].to_list()
    is_full = np.array([day in full for day in days])
    empty = np.append(np.diff(daily["day"].to_physical().to_numpy()) - 1, 0)  # after each day
    possible = is_full & np.append(is_full[1:], False)
    places = np.arange(len(days))
    start, end = (np.clip(places + 1 + n, 0, len(days)) for n in (-_NEARBY_DAYS, _NEARBY_DAYS))

    def sum_nearby(values: Ints) -> Ints:
        totals = np.append(0, values.cumsum())
        return np.asarray(totals[end] - totals[start])

    calls = sum_nearby(np.where(is_full, daily["calls"].cast(pl.Int64).to_numpy(), 0))
    # Each quiet day lowers the rate around it, which may explain a longer stretch.
    quiet = np.zeros_like(empty)
    while True:
        rate = calls / np.maximum(sum_nearby(is_full + quiet) - quiet, 1)
        explained = np.where(possible & (rate * empty < _MISSED_CALLS), empty, 0)
        if (explained == quiet).all():
            break
        quiet = explained
    return [
        day + timedelta(n + 1) for day, run in zip(days, quiet, strict=True) for n in range(run)
    ]


def find_gaps(days: Sequence[date], first: date, last: date) -> list[tuple[date, date]]:
    """List the stretches from `first` to `last` that `days` leave out."""
    one = timedelta(1)
    edges = [first - one, *days, last + one]
    return [(a + one, b - one) for a, b in pairwise(edges) if b - a > one]
