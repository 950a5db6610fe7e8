"""Fits Poisson rates by station area, priority, weekday and hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from emsplan import sql
from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import nearest, points
from emsplan.errors import InputError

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
