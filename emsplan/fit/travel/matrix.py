"""Reads the user's own driving times: a row per station and place, such as a zone's centre."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import EARTH_KM, km_between, nearest, on_sphere, points
from emsplan.errors import InputError
from emsplan.ingest.files.formats import read_columns
from emsplan.ingest.files.opening import open_sheets
from emsplan.ingest.files.sheet import Sheet
from emsplan.ingest.history import History

_SAME_SITE_KM = 0.1
_REACH_KM = (0.5, 10.0)
_MOST_CELLS = 100_000_000
_LONGEST_MEDIAN_MIN = 180
_NO_ORIGIN = "the row has no origin. Give a station, or from_lat and from_lon"
_ALIASES = {"latitude": "lat", "longitude": "lon"}
_COLUMNS = ("station", "lat", "lon", *_ALIASES, "from_lat", "from_lon", "minutes", "seconds")


@dataclass(frozen=True, eq=False)
class _Matrix:
    origins: Floats
    places: Floats
    reach_km: Floats  # a place's times apply to the points within this distance
    table_min: Floats  # [origin, place]

    def minutes(self, origins: Floats, destinations: Floats) -> Floats:
        row = _match(self.origins, np.full(len(self.origins), _SAME_SITE_KM), origins)
        column = _match(self.places, self.reach_km, destinations)
        known = (row >= 0)[:, None] & (column >= 0)
        return np.where(known, self.table_min[np.ix_(row, column)], np.nan)


def open_matrix(path: Path, history: History) -> _Matrix:
    table = _with_origins(path, _read(path), history.stations)
    origins, row = np.unique(table["from_lat", "from_lon"].to_numpy(), axis=0, return_inverse=True)
    places, column = np.unique(points(table), axis=0, return_inverse=True)
    if len(origins) * len(places) > _MOST_CELLS:
        raise InputError(
            f"{path} has {len(origins):,} origins and {len(places):,} places, which is more than "
            f"{_MOST_CELLS:,} pairs. Keep only stations and sites as origins."
        )
    minutes = np.full((len(origins), len(places)), np.nan)
    minutes[row.ravel(), column.ravel()] = table["minutes"].to_numpy()
    # Zones are small downtown and large outside, and the spacing of their centres shows how large.
    spacing = KDTree(on_sphere(places)).query(on_sphere(places), k=min(4, len(places)))[0]
    reach_km = (spacing.reshape(len(places), -1)[:, -1] * EARTH_KM).clip(*_REACH_KM)
    scenes = points(history.calls.drop_nulls(["lat", "lon"]).head(10_000))
    if len(scenes) and (_match(places, reach_km, scenes) < 0).all():
        raise InputError(
            f"No place in {path} lies near any call. Check that lat and lon are in degrees, "
            "and not swapped."
        )
    return _Matrix(origins, places, reach_km, minutes)


def _read(path: Path) -> pl.DataFrame:
    with open_sheets(path, _COLUMNS) as sheets:  # each needed column has two possible names
        names = next(([n for n in _COLUMNS if s.find(n)] for s in sheets if _has_times(s)), None)
    table = read_columns(path, names, numbers=_COLUMNS[1:]) if names else pl.DataFrame()
    aliases = {old: new for old, new in _ALIASES.items() if old in table and new not in table}
    table = table.rename(aliases)
    if "seconds" in table and "minutes" not in table:
        table = table.with_columns(minutes=pl.col("seconds") / 60)
    given = set(table.columns)
    has_origin = "station" in given or {"from_lat", "from_lon"} <= given
    if not (has_origin and {"lat", "lon", "minutes"} <= given):
        raise InputError(
            f"{path} is not a travel matrix. It needs the columns station (or from_lat and "
            "from_lon), lat, lon and minutes (or seconds)."
        )
    table = table.with_columns(
        pl.lit(None, pl.String if name == "station" else pl.Float64).alias(name)
        for name in ("station", "from_lat", "from_lon")
        if name not in table
    )
    fault = "the time is negative. Leave it empty for no route"
    _reject_rows(path, table, pl.col("minutes") < 0, fault)
    median = table.select(pl.col("minutes").median()).item()
    if median is None:
        raise InputError(f"{path} gives no driving time. Fill in its minutes.")
    if median > _LONGEST_MEDIAN_MIN:
        raise InputError(
            f"Half of the trips in {path} take over {median:,.0f} minutes. "
            "If these are seconds, name the column seconds."
        )
    return table


def _has_times(sheet: Sheet) -> bool:
    return bool(sheet.find("minutes") or sheet.find("seconds"))


def _with_origins(path: Path, table: pl.DataFrame, stations: pl.DataFrame) -> pl.DataFrame:
    """Fill in the position of each of the service's stations. Other sites give their own."""
    station, ids = pl.col("station"), stations["station"].str.normalize("NFC")
    _reject_rows(path, table, station.is_null() & pl.col("from_lat").is_null(), _NO_ORIGIN)
    table = table.with_columns(
        station.str.normalize("NFC")
        .replace_strict(ids, stations[axis], default=None)
        .fill_null(pl.col(f"from_{axis}"))
        .alias(f"from_{axis}")
        for axis in ("lat", "lon")
    )
    for name in table.filter(pl.col("from_lat").is_null()).drop_nulls("station")["station"].head(1):
        fault = (
            f"there is no station {name!r}. Use the ids of the stations file "
            f"({', '.join(stations['station'].head(5))}, …), or give from_lat and from_lon"
        )
        _reject_rows(path, table, station == name, fault)
    for start in ("from_", ""):
        on_earth = (pl.col(f"{start}lat").abs() <= 90) & (pl.col(f"{start}lon").abs() <= 180)
        fault = f"{start}lat and {start}lon are not a position. Give both, in degrees"
        _reject_rows(path, table, ~on_earth.fill_null(False), fault)
    # Two stations at one address share an origin, and then either's time will do.
    trip = ("station", "from_lat", "from_lon", "lat", "lon")
    differs = pl.col("minutes").ne_missing(pl.col("minutes").first().over(trip))
    fault = "this trip comes earlier with another time. Keep one of the two"
    _reject_rows(path, table, differs, fault)
    return table


def _reject_rows(path: Path, table: pl.DataFrame, where: pl.Expr, fault: str) -> None:
    for line in table.filter(where)["line"].head(1):
        raise InputError(f"{path}, line {line}: {fault}.")


def _match(known: Floats, reach_km: Floats, positions: Floats) -> Ints:
    """Return the known point nearest to each position, or -1 where it is out of reach."""
    found = nearest(known, positions)
    return np.where(km_between(known[found], positions) <= reach_km[found], found, -1)
