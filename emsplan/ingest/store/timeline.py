"""Convert a row's written times to UTC, correctly across midnight and both clock changes."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import polars as pl

from emsplan.core import time_zones
from emsplan.ingest.files.times import DATETIME, ParsedTimes

# The stages are listed in the order in which they happen.
STAGES = ("time", "dispatched", "en_route", "on_scene", "left_scene", "at_hospital", "clear")


def convert_to_utc(
    stages: Mapping[str, ParsedTimes], date: ParsedTimes | None, time_zone: str
) -> pl.DataFrame:
    """Return each of STAGES as naive UTC. `stages` has those that the log records."""
    local = _add_dates(stages, date, time_zone)
    utc = pl.DataFrame([time_zones.to_utc(column, time_zone) for column in local])
    changing = pl.DataFrame([utc[name].is_null() & local[name].is_not_null() for name in stages])
    rows = changing.select(pl.any_horizontal(pl.all())).to_series().arg_true()
    if len(rows):
        mended = [
            _resolve_clock_change(row, time_zones.load_time_zone(time_zone))
            for row in local[rows].rows()
        ]
        patch = pl.DataFrame(mended, local.schema, orient="row")
        utc = pl.DataFrame([utc[name].scatter(rows, patch[name]) for name in stages])
    utc = utc.with_columns(pl.col(name).fill_null(times.utc) for name, times in stages.items())
    return utc.select(s if s in stages else pl.lit(None, DATETIME).alias(s) for s in STAGES)


def _add_dates(
    stages: Mapping[str, ParsedTimes], date: ParsedTimes | None, time_zone: str
) -> pl.DataFrame:
    """Give a time of day the call's date, or the next if it is over 12 hours before the call."""
    local = pl.DataFrame({name: times.local for name, times in stages.items()})
    if stages["time"].clock_only:
        day = _to_local(date, time_zone).dt.truncate("1d") if date else None
        local = local.with_columns(time=pl.lit(day, DATETIME) + _since_midnight("time"))
        received = local["time"]
    elif any(times.clock_only for times in stages.values()):
        received = _to_local(stages["time"], time_zone)
    for name, times in stages.items():
        if times.clock_only and name != "time":
            same_day = pl.lit(received).dt.truncate("1d") + _since_midnight(name)
            overnight = same_day < pl.lit(received) - pl.duration(hours=12)
            dated = same_day + pl.duration(days=overnight.cast(int))
            local = local.with_columns(dated.alias(name))
    return local


def _since_midnight(name: str) -> pl.Expr:
    return pl.col(name) - pl.col(name).dt.truncate("1d")


def _to_local(times: ParsedTimes, time_zone: str) -> pl.Series:
    return times.local.fill_null(time_zones.to_local(times.utc, time_zone))


def _resolve_clock_change(
    row: Sequence[datetime | None], time_zone: ZoneInfo
) -> list[datetime | None]:
    """Resolve local times that a clock change makes ambiguous or skips.

    The change is tried before each stage, and the shortest job that runs forward is kept.
    """

    def convert(change: int) -> list[datetime | None]:
        return [
            local
            and local.replace(tzinfo=time_zone, fold=i >= change)
            .astimezone(UTC)
            .replace(tzinfo=None)
            for i, local in enumerate(row)
        ]

    def cost(stages: list[datetime | None]) -> tuple[int, float]:
        steps = [(b - a).total_seconds() for a, b in pairwise(filter(None, stages))]
        return sum(step < 0 for step in steps), sum(map(abs, steps))

    return min(map(convert, range(len(row), -1, -1)), key=cost)
