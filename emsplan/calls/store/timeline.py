"""From a row's written times to true moments, right across midnight and both clock changes."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import polars as pl

from emsplan.core import zones
from emsplan.files.times import DATETIME, ParsedTimes

# In the order in which they happen.
STAGES = ("time", "dispatched", "en_route", "on_scene", "left_scene", "at_hospital", "clear")


def moments(stages: Mapping[str, ParsedTimes], date: ParsedTimes | None, zone: str) -> pl.DataFrame:
    """Each of STAGES in UTC, held without a zone. `stages` has those that the log records."""
    local = _with_dates(stages, date, zone)
    utc = pl.DataFrame([zones.to_utc(column, zone) for column in local])
    changing = pl.DataFrame([utc[name].is_null() & local[name].is_not_null() for name in stages])
    rows = changing.select(pl.any_horizontal(pl.all())).to_series().arg_true()
    if len(rows):
        mended = [_across_change(row, zones.zone(zone)) for row in local[rows].rows()]
        patch = pl.DataFrame(mended, local.schema, orient="row")
        utc = pl.DataFrame([utc[name].scatter(rows, patch[name]) for name in stages])
    return utc.select(
        pl.col(name).fill_null(stages[name].utc) if name in stages else _absent(name)
        for name in STAGES
    )


def _absent(name: str) -> pl.Expr:
    return pl.lit(None, DATETIME).alias(name)


def _with_dates(
    stages: Mapping[str, ParsedTimes], date: ParsedTimes | None, zone: str
) -> pl.DataFrame:
    """A time of day takes the call's date, or the next if it is 12 hours before the call."""
    local = pl.DataFrame({name: times.local for name, times in stages.items()})
    if stages["time"].clock_only:
        day = _on_the_wall(date, zone).dt.truncate("1d") if date else None
        local = local.with_columns(time=pl.lit(day, DATETIME) + _since_midnight("time"))
        received = local["time"]
    elif any(times.clock_only for times in stages.values()):
        received = _on_the_wall(stages["time"], zone)
    for name, times in stages.items():
        if times.clock_only and name != "time":
            same_day = pl.lit(received).dt.truncate("1d") + _since_midnight(name)
            overnight = same_day < pl.lit(received) - pl.duration(hours=12)
            local = local.with_columns(
                (same_day + pl.duration(days=overnight.cast(int))).alias(name)
            )
    return local


def _since_midnight(name: str) -> pl.Expr:
    return pl.col(name) - pl.col(name).dt.truncate("1d")


def _on_the_wall(times: ParsedTimes, zone: str) -> pl.Series:
    return times.local.fill_null(zones.to_local(times.utc, zone))


def _across_change(row: Sequence[datetime | None], zone: ZoneInfo) -> list[datetime | None]:
    """Tries the clock change before each stage, and keeps the shortest job that runs forward."""

    def reading(change: int) -> list[datetime | None]:
        return [
            wall
            and wall.replace(tzinfo=zone, fold=i >= change).astimezone(UTC).replace(tzinfo=None)
            for i, wall in enumerate(row)
        ]

    def cost(stages: list[datetime | None]) -> tuple[int, float]:
        steps = [(b - a).total_seconds() for a, b in pairwise(filter(None, stages))]
        return sum(step < 0 for step in steps), sum(map(abs, steps))

    return min(map(reading, range(len(row), -1, -1)), key=cost)
