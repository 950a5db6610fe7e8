"""The request table: each call with its feasible stations, as arrays for kernels and models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from emsplan.core.arrays import Bools, Floats, Ints, spans
from emsplan.errors import InputError

DAY_MIN = 1440
WEEK_MIN = 7 * DAY_MIN
COLUMNS = ("request", "time_min", "priority", "station", "response_min", "round_trip_min")
# A unit is free for a call at exactly its job's end, though 0.1 + 0.2 > 0.3 in floating point.
SAME_MOMENT_MIN = 1e-7


def weekday(day: Ints) -> Ints:
    """Give the weekday, with Monday as 0. Day 0, 1970-01-01, was a Thursday."""
    return (day + 3) % 7


@dataclass(frozen=True, eq=False)
class Requests:
    """Calls in time order. Call i owns the pairs `first[i]:first[i + 1]`, nearest station first.

    `stations` is sorted by name, so the lower index wins a tie.
    """

    stations: tuple[str, ...]
    # One value a call.
    time_min: Floats
    priority: Ints
    day: Ints  # days since 1970-01-01 in local time, as in a Polars Date
    week_min: Floats  # local clock minutes since Monday 00:00
    first: Ints
    # One value a pair of call and feasible station.
    station: Ints
    response_min: Floats
    round_trip_min: Floats

    def __len__(self) -> int:
        return len(self.time_min)

    @cached_property
    def call(self) -> Ints:
        """The call of each pair."""
        return np.repeat(np.arange(len(self)), np.diff(self.first))

    @cached_property
    def release(self) -> Ints:
        """For each pair, the first later call that finds its unit free again."""
        end = self.time_min[self.call] + self.round_trip_min - SAME_MOMENT_MIN
        return np.maximum(np.searchsorted(self.time_min, end), self.call + 1)

    def take(self, keep: Bools) -> "Requests":
        """Keep the calls where `keep` is true."""
        counts = np.diff(self.first)[keep]
        pairs = spans(self.first[:-1][keep], counts)
        return Requests(
            self.stations,
            self.time_min[keep],
            self.priority[keep],
            self.day[keep],
            self.week_min[keep],
            np.concatenate(([0], np.cumsum(counts))),
            self.station[pairs],
            self.response_min[pairs],
            self.round_trip_min[pairs],
        )

    def as_one_priority(self) -> "Requests":
        return replace(self, priority=np.ones_like(self.priority))

    @classmethod
    def from_frame(cls, table: pl.DataFrame, stations: Sequence[str] = ()) -> "Requests":
        """Read a row per call and feasible station. `stations` adds any that no row names.

        Time 0 counts as midnight before a Monday.
        """
        table = _checked(table)
        names = tuple(sorted({*table["station"].unique(), *stations}))
        table = (
            table.with_row_index("row")
            .with_columns(
                pl.col("row").min().over("request"),
                pl.col("station").replace_strict(names, range(len(names)), return_dtype=pl.Int64),
            )
            .sort("time_min", "row", "response_min", "station")
        )
        starts = np.flatnonzero(table["request"].is_first_distinct().to_numpy())
        time_min = table["time_min"].to_numpy()[starts]
        return cls(
            names,
            time_min,
            table["priority"].to_numpy()[starts],
            (time_min // DAY_MIN).astype(np.int64),
            time_min % WEEK_MIN,
            np.append(starts, table.height),
            table["station"].to_numpy(writable=True),
            table["response_min"].to_numpy(writable=True),
            table["round_trip_min"].to_numpy(writable=True),
        )


def require_table(table: pl.DataFrame, kind: str, columns: Sequence[str], row: str) -> None:
    """Refuse a table that lacks one of the columns, or has no rows."""
    if missing := [name for name in columns if name not in table.columns]:
        raise InputError(
            f"The {kind} table has no column {', '.join(missing)}. It needs {', '.join(columns)}."
        )
    if table.is_empty():
        raise InputError(f"The {kind} table has no rows. Give one per {row}.")


def _checked(table: pl.DataFrame) -> pl.DataFrame:
    require_table(table, "request", COLUMNS, "call and feasible station")
    numbers = pl.col("time_min", "priority", "response_min", "round_trip_min")
    table = table.select(
        pl.col("request", "station").cast(pl.String), numbers.cast(pl.Float64, strict=False)
    )
    faults = {
        "has an empty cell, or text where a number belongs": (
            pl.any_horizontal(pl.all().is_null()) | ~pl.all_horizontal(numbers.is_finite())
        ),
        "has a priority that is not a whole number from 1 to 99": (
            ~pl.col("priority").is_between(1, 99) | (pl.col("priority") % 1 != 0)
        ),
        "has a negative duration": pl.min_horizontal("response_min", "round_trip_min") < 0,
        "names one station twice": pl.len().over("request", "station") > 1,
        "has more than one time or priority": pl.any_horizontal(
            pl.col("time_min", "priority").n_unique().over("request") > 1
        ),
    }
    for fault, found in faults.items():
        bad = table.filter(found)
        if bad.height:
            raise InputError(f"Request {bad['request'][0]!r} {fault}. Correct or remove its rows.")
    return table.with_columns(pl.col("priority").cast(pl.Int64))
