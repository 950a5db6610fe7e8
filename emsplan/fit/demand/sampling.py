"""Draws calls from fitted rates, with places and job times resampled from real calls."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from emsplan.core.arrays import Ints
from emsplan.core.time_zones import to_local
from emsplan.fit.demand.rates import Rates, find_nearest_sites
from emsplan.ingest.history import CALLS

_STEP_MIN = 15  # every time zone's offset and clock change is a multiple of this
_TIED_TO_PLACE = ("travel_min", "response_min", "unit", "station")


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
