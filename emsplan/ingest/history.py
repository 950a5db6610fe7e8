"""A History holds a service's clean calls and places. Every later step reads it.

It also lists the days that the log covers. A day is a gap if it is cut short or improbably empty.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints

# There is one row for each incident, in time order. Durations are true elapsed minutes, and are
# null where the log gives none or an impossible one. If several ambulances went, the durations are
# those of the first to arrive.
CALLS = pl.Schema(
    {
        "call": pl.String(),  # unique: the log's own id, or one derived from the row's content
        "time": pl.Datetime("us", "UTC"),  # when the call was received
        "day": pl.Date(),  # local
        "clock_min": pl.Float64(),  # local clock minutes since midnight
        "priority": pl.Int64(),  # 1 is the most urgent; no number is skipped
        "lat": pl.Float64(),  # null where the position is missing or unusable
        "lon": pl.Float64(),
        "handling_min": pl.Float64(),  # received to dispatched
        "turnout_min": pl.Float64(),  # dispatched to en route
        "travel_min": pl.Float64(),  # en route to on scene
        "response_min": pl.Float64(),  # received to on scene
        "scene_min": pl.Float64(),  # on scene to leaving for hospital
        "transport_min": pl.Float64(),  # leaving the scene to the hospital
        "handover_min": pl.Float64(),  # at hospital to clear
        "service_min": pl.Float64(),  # on scene to clear, any hospital leg included
        "busy_min": pl.Float64(),  # dispatched to clear
        "cancelled": pl.Boolean(),  # the log records arrivals, and this call has none
        "transported": pl.Boolean(),  # null where the log does not record transports
        "unit": pl.String(),  # the responding unit or squad, as logged
        "station": pl.String(),  # that unit's station in STATIONS, where it can be matched
        "ambulances": pl.Int64(),  # how many went; at least 1
        "als": pl.Int64(),  # how many of them were advanced; null where the log has no types
    }
)

# The rows are sorted by `station` as Python sorts text. Every array of stations has that order.
STATIONS = pl.Schema(
    {
        "station": pl.String(),  # unique id
        "name": pl.String(),  # for people; the id where the file has no names
        "lat": pl.Float64(),
        "lon": pl.Float64(),
        "capacity": pl.Int64(),  # the file's, or fleet.capacity
        "units": pl.Int64(),  # today's allocation; all null where the file gives none
        "reserved": pl.Int64(),
        "als": pl.Int64(),
        "cost": pl.Float64(),  # of opening the site; null where not given
        "proposed": pl.Boolean(),  # made from the calls: not a real station
    }
)

HOSPITALS = pl.Schema({"name": pl.String(), "lat": pl.Float64(), "lon": pl.Float64()})

# There is one row for each unit sent to a call besides the ambulance in CALLS, and for each
# ambulance sent to an incident that is not a call. The rows are in time order. Minutes count from
# `time`, and are null where the log gives none or impossible ones.
RESPONSES = pl.Schema(
    {
        "time": pl.Datetime("us", "UTC"),  # when the incident was received
        "call": pl.String(),  # null where the incident is not among the calls
        "unit": pl.String(),
        "station": pl.String(),
        "ambulance": pl.Boolean(),
        "advanced": pl.Boolean(),  # null where the log has no types
        "dispatched_min": pl.Float64(),
        "en_route_min": pl.Float64(),
        "on_scene_min": pl.Float64(),
        "clear_min": pl.Float64(),
    }
)

# There is one row for each call, in the order of CALLS, or none if the settings name neither
# column.
LABELS = pl.Schema({"call": pl.String(), "area": pl.String(), "hospital": pl.String()})

_OUTLIER_GAP_DAYS = 180
# If this many calls were expected and none came, data is missing: the chance is e^-8, or 0.03%.
_MISSED_CALLS = 8
_NEARBY_DAYS = 15  # this many days with calls, on each side of an empty stretch, give its rate


@dataclass(frozen=True, eq=False)
class History:
    calls: pl.DataFrame
    stations: pl.DataFrame
    hospitals: pl.DataFrame  # empty where none are given
    days: tuple[date, ...]  # the days that the log covers whole; the others are gaps
    digest: str  # of the calls, stations and hospitals, and of the labels where there are any
    notes: tuple[str, ...] = ()  # data-quality warnings and assumptions, as sentences
    responses: pl.DataFrame = field(default_factory=RESPONSES.to_frame)
    labels: pl.DataFrame = field(default_factory=LABELS.to_frame)


def read_current_allocation(stations: pl.DataFrame) -> Allocation | None:
    """Return today's units, or None if the stations file does not give them."""
    if "units" not in stations or not stations["units"].sum():
        return None
    units, reserved, als = (
        stations[name].fill_null(0).to_numpy(writable=True) for name in ("units", "reserved", "als")
    )
    typed = stations["als"].count() > 0
    return Allocation(tuple(stations["station"]), units, reserved, als if typed else None)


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
