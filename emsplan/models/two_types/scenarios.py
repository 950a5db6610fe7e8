"""Scenarios: sets of incidents that compete for one fleet, each unit serving at most once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats, Ints
from emsplan.core.requests import require_table
from emsplan.errors import InputError
from emsplan.settings.fleet import MAX_UNITS_NEEDED

COLUMNS = ("scenario", "request", "bls", "als", "station", "response_min")
NUMBERS = ("bls", "als", "response_min")


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Scenario s has the incidents `first[s]:first[s + 1]`, which may be none.

    An incident has a slot for each unit that it needs, the advanced slots first. A pool is the
    units of one type at one station, and is numbered type × number of stations + station. A
    dispatch gives the pool that fills each slot, or -1.
    """

    stations: tuple[str, ...]
    first: Ints
    # The rest have one entry per incident.
    bls: Ints
    als: Ints
    response_min: Floats  # [incident, station]; infinite where the station cannot serve it
    priority: Ints | None = None  # from 1; None where all incidents are alike

    def __len__(self) -> int:
        return len(self.first) - 1

    @cached_property
    def need(self) -> Ints:
        return self.bls + self.als

    @cached_property
    def scenario(self) -> Ints:
        """The scenario of each incident."""
        return np.repeat(np.arange(len(self)), np.diff(self.first))

    @cached_property
    def slot_first(self) -> Ints:
        """Incident i owns the slots `slot_first[i]:slot_first[i + 1]`."""
        return np.concatenate(([0], np.cumsum(self.need)))

    @cached_property
    def slot_incident(self) -> Ints:
        return np.repeat(np.arange(len(self.need)), self.need)

    def one(self, scenario: int) -> "Scenarios":
        own = slice(self.first[scenario], self.first[scenario + 1])
        first = np.array([0, own.stop - own.start])
        priority = None if self.priority is None else self.priority[own]
        return Scenarios(
            self.stations, first, self.bls[own], self.als[own], self.response_min[own], priority
        )

    @classmethod
    def from_frame(cls, table: pl.DataFrame) -> "Scenarios":
        """Read a row per incident and station. Scenarios may reuse the names of requests."""
        table = _check_table(table).with_row_index("row")
        stations = tuple(sorted(table["station"].unique()))
        table = table.select(
            pl.col("bls", "als").cast(pl.Int64),
            "response_min",
            scenario=pl.col("row").min().over("scenario"),
            incident=pl.col("row").min().over("scenario", "request"),
            station=pl.col("station").replace_strict(
                stations, range(len(stations)), return_dtype=pl.Int64
            ),
        ).sort("scenario", "incident")
        opens = table["incident"].is_first_distinct()
        incidents = table.filter(opens)
        response_min = np.full((incidents.height, len(stations)), np.inf)
        incident = np.cumsum(opens.to_numpy()) - 1
        response_min[incident, table["station"].to_numpy()] = table["response_min"].to_numpy()
        starts = np.flatnonzero(incidents["scenario"].is_first_distinct().to_numpy())
        return cls(
            stations,
            np.append(starts, incidents.height),
            incidents["bls"].to_numpy(writable=True),
            incidents["als"].to_numpy(writable=True),
            response_min,
        )


def _check_table(table: pl.DataFrame) -> pl.DataFrame:
    require_table(table, "scenario", COLUMNS, "incident and station")
    numbers, needs = pl.col("bls", "als", "response_min"), pl.col("bls", "als")
    table = table.select(
        pl.col("line") if "line" in table.columns else pl.int_range(pl.len()).alias("line") + 2,
        pl.col("scenario", "request", "station").cast(pl.String),
        numbers.cast(pl.Float64, strict=False),
    )
    faults = {
        **{f"has no usable {name}": pl.col(name).is_null() for name in COLUMNS},
        "has a number that is not finite": ~pl.all_horizontal(numbers.is_finite()),
        f"has a bls or als that is not a whole number from 0 to {MAX_UNITS_NEEDED}": (
            pl.any_horizontal(~needs.is_between(0, MAX_UNITS_NEEDED) | (needs % 1 != 0))
        ),
        "needs no unit": pl.sum_horizontal(needs) == 0,
        "has a negative response time": pl.col("response_min") < 0,
        "names one station twice": pl.len().over("scenario", "request", "station") > 1,
        "has more than one need": pl.any_horizontal(
            needs.n_unique().over("scenario", "request") > 1
        ),
    }
    for fault, found in faults.items():
        bad = table.filter(found)
        if bad.height:
            row = bad.row(0, named=True)
            raise InputError(
                f"Line {row['line']} of the scenario table: request {row['request'] or ''!r} of "
                f"scenario {row['scenario'] or ''!r} {fault}. Correct or remove its rows."
            )
    return table
