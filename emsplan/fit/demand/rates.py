"""Fits Poisson rates by station area, priority, weekday and hour, and draws calls from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from emsplan import sql
from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import nearest, points
from emsplan.core.time_zones import to_local
from emsplan.errors import InputError
from emsplan.ingest.history import CALLS

_STEP_MIN = 15  # every time zone's offset and clock change is a multiple of this
_TIED_TO_PLACE = ("travel_min", "response_min", "unit", "station")
# The day is cut into parts of four hours, so that neighbouring hours can pool their calls.
_PART_HOURS = 4
# From coarse to fine: each is fitted to what the ones before it leave unexplained.
_EFFECTS = (
    ("area",),
    ("priority",),
    ("hour",),
    ("weekday",),
    ("area", "priority"),
    ("area", "part"),
    ("priority", "part"),
    ("weekday", "part"),
    ("area", "weekday", "part"),
    ("weekday", "hour"),
    ("area", "priority", "weekday", "hour"),
)


@dataclass(frozen=True, eq=False)
class Rates:
    """A station's area is the ground nearer to it than to any other, in a straight line."""

    sites: Floats  # (lat, lon) of each station
    per_hour: Floats  # [station, priority - 1, weekday, hour]; Monday is 0


def fit_rates(calls: pl.DataFrame, stations: pl.DataFrame, days: Sequence[date]) -> Rates:
    """Fit rates to the calls of `days`. Other days count neither as calls nor as exposure.

    Calls with no position are spread over the areas in proportion to the others.
    """
    sites = points(stations)
    area = find_nearest_sites(calls, sites)
    tables = {
        "calls": calls.select("day", "clock_min", "priority", area=area),
        "days": pl.DataFrame({"day": list(days)}, {"day": pl.Date}),
    }
    found = sql.query("call_counts", tables)
    area, priority, weekday, hour, seen = found.to_numpy().T
    if not (area >= 0).any():
        raise InputError(
            "No call on the training days has a position, so demand cannot be placed. "
            "Check the position columns with emsplan check."
        )
    counts = np.zeros((len(sites) + 1, priority.max(), 7, 24), np.int64)  # area -1 comes last
    counts[area, priority - 1, weekday, hour] = seen
    days_seen = np.bincount([day.weekday() for day in set(days)], minlength=7)
    located = _shrink_rates(counts[:-1], days_seen)
    unplaced = _shrink_rates(counts[-1:], days_seen)
    per_hour = located * (1 + unplaced / located.sum(axis=0))
    return Rates(sites, per_hour)


def find_nearest_sites(calls: pl.DataFrame, sites: Floats) -> Ints:
    """Return the index of the site nearest to each call, or -1 if it has no position."""
    positions = points(calls)
    known = np.isfinite(positions).all(axis=1)
    area = np.full(len(positions), -1)
    area[known] = nearest(sites, positions[known])
    return area


def _shrink_rates(counts: Ints, days_seen: Ints) -> Floats:
    """Estimate rates by empirical Bayes, shrinking each effect by its Poisson noise.

    An effect is a gamma-distributed factor with mean 1, whose variance is estimated from the excess
    of Pearson's statistic. So a long log keeps its detail, a short one is smoothed, and the total
    of calls is unchanged.
    """
    if not (total := int(counts.sum())):
        return np.zeros(counts.shape)
    axes = np.indices(counts.shape).reshape(counts.ndim, -1)
    cells = pl.DataFrame(dict(zip(("area", "priority", "weekday", "hour"), axes, strict=True)))
    cells = cells.with_columns(
        part=pl.col("hour") // _PART_HOURS, calls=counts.ravel(), days=days_seen[axes[2]], rate=1.0
    )
    seen, expected, exposed = pl.col("seen"), pl.col("expected"), pl.col("rate") * pl.col("days")
    rescaled = pl.col("rate") * total / _ordered_sum(exposed)
    pearson = pl.when(expected > 0).then((seen - expected) ** 2 / expected - 1).otherwise(0)
    variance = (_ordered_sum(pearson) + 1).clip(0) / total
    factor = (1 + variance * seen) / (1 + variance * expected)
    for effect in _EFFECTS:
        cells = cells.with_columns(rate=rescaled)
        factors = (
            cells.group_by(effect, maintain_order=True)
            .agg(seen=pl.col("calls").sum(), expected=exposed)
            .with_columns(expected.list.sum())
            .select(*effect, factor=factor)
        )
        cells = cells.join(factors, effect, maintain_order="left")
        cells = cells.with_columns(pl.col("rate") * pl.col("factor")).drop("factor")
    return cells.select(rescaled).to_series().to_numpy(writable=True).reshape(counts.shape)


def _ordered_sum(values: pl.Expr) -> pl.Expr:
    """Sum in row order. A parallel sum's last bits vary, which would change seeded samples."""
    return values.implode().list.sum()


def sample_calls(
    rates: Rates,
    calls: pl.DataFrame,
    days: Sequence[date],
    timezone: str,
    seed: int,
    growth: float = 1.0,
) -> pl.DataFrame:
    """Draw a history of `days`. `calls` are the real calls that `rates` was fitted to.

    Each drawn call copies a real one of its area and priority. If there is none, it takes its job
    from a call of that priority, and its place from a call in that area or else from the station.
    """
    rng = np.random.default_rng(seed)
    time, cell = _draw_arrivals(rates, days, timezone, growth, rng)
    priorities = rates.per_hour.shape[1]
    area, rank = np.divmod(cell, priorities)
    calls = calls.filter(pl.col("priority") <= priorities)
    real_area = find_nearest_sites(calls, rates.sites)
    real_rank = calls["priority"].to_numpy() - 1
    template = _draw_rows(
        np.where(real_area < 0, -1, real_area * priorities + real_rank), cell, rng
    )
    job, place, unmatched = template.copy(), template.copy(), template < 0
    job[unmatched] = _draw_rows(real_rank, rank[unmatched], rng)
    job[job < 0] = rng.integers(calls.height, size=np.count_nonzero(job < 0))
    place[unmatched] = _draw_rows(real_area, area[unmatched], rng)
    local = to_local(time, timezone)
    return (
        calls[job]
        .with_columns(
            pl.when(pl.Series(~unmatched)).then(pl.col(*_TIED_TO_PLACE)),
            call=pl.format(f"sample-{seed}-{{}}", pl.int_range(len(time))),
            time=time,
            day=local.dt.date(),
            clock_min=local.dt.time().cast(pl.Int64) / 60e9,
            priority=rank + 1,
            lat=np.where(place < 0, rates.sites[area, 0], calls["lat"].to_numpy()[place]),
            lon=np.where(place < 0, rates.sites[area, 1], calls["lon"].to_numpy()[place]),
        )
        .select(CALLS.names())
    )


def _draw_arrivals(
    rates: Rates, days: Sequence[date], timezone: str, growth: float, rng: np.random.Generator
) -> tuple[pl.Series, Ints]:
    """Draw the calls' times, in order, and their cells: area × priorities + priority - 1."""
    start, week_hour = _time_steps(days, timezone)
    cumulative = rates.per_hour.reshape(-1, 168).cumsum(axis=0)
    counts = rng.poisson(growth * cumulative[-1, week_hour] * _STEP_MIN / 60)
    micros = np.repeat(start, counts) + rng.integers(_STEP_MIN * 60_000_000, size=counts.sum())
    week_hour = np.repeat(week_hour, counts)
    # Hour h's cumulative shares run from h to h + 1, so one search serves all hours.
    stacked = (cumulative / cumulative[-1] + np.arange(168)).T.ravel()
    cell = np.searchsorted(stacked, week_hour + rng.random(len(week_hour))) % len(cumulative)
    return pl.Series(np.sort(micros)).cast(pl.Datetime("us", "UTC")), cell


def _time_steps(days: Sequence[date], timezone: str) -> tuple[Ints, Ints]:
    """Return each step's start, in UTC microseconds, and its local hour of the week."""
    wanted = pl.Series(list(days), dtype=pl.Date)
    numbers = wanted.cast(pl.Int64).to_numpy()
    around = np.unique([numbers - 1, numbers, numbers + 1])
    start = (around[:, None] * 1440 + np.arange(0, 1440, _STEP_MIN)).ravel() * 60_000_000
    local = to_local(pl.Series(start).cast(pl.Datetime("us")), timezone)
    keep = local.dt.date().is_in(wanted.implode()).to_numpy()
    week_hour = (local.dt.weekday().cast(pl.Int64) - 1) * 24 + local.dt.hour()
    return start[keep], week_hour.to_numpy()[keep]


def _draw_rows(group_of_row: Ints, groups: Ints, rng: np.random.Generator) -> Ints:
    """Draw a row of each wanted group, or -1 where the group is empty."""
    order = np.argsort(group_of_row, kind="stable")
    first = np.searchsorted(group_of_row[order], np.arange(groups.max(initial=0) + 2))
    size = np.diff(first)[groups]
    picked = first[groups] + (rng.random(len(groups)) * size).astype(np.int64)
    return np.where(size > 0, order[np.minimum(picked, len(order) - 1)], -1)
