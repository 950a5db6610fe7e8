"""Match the log's units and squads to stations."""

import re
from collections import defaultdict

import polars as pl

from emsplan.ingest.files.names import normalise_name
from emsplan.ingest.geography import LAT, LON, km_from


def match_stations(
    calls: pl.DataFrame, stations: pl.DataFrame, first_arrivals: pl.DataFrame | None = None
) -> pl.Series:
    """Return each row's station, from its `base` or else its `unit`, or null if neither matches.

    A unit that the rows of `first_arrivals` match to a station keeps that station.
    """
    found = pl.Series("station", dtype=pl.String).extend_constant(None, calls.height)
    for column in ("base", "unit"):
        homes = _match_names(calls, column, stations)
        if first_arrivals is not None:
            homes |= _match_names(first_arrivals, column, stations)
        if homes:
            found = found.fill_null(calls[column].replace_strict(homes, default=None))
    return found


def _match_names(calls: pl.DataFrame, column: str, stations: pl.DataFrame) -> dict[str, str]:
    units = calls.group_by(column).agg(pl.len(), LAT.median(), LON.median()).drop_nulls(column)
    ids = stations["station"].to_list()
    by_name = {
        normalise_name(name): station for station, name in stations.select("station", "name").rows()
    }
    by_name |= {normalise_name(station): station for station in ids} | {
        station: station for station in ids
    }
    numbered = defaultdict(list)
    for station in ids:
        if len(numbers := re.findall(r"\d+", station)) == 1:
            numbered[numbers[0].lstrip("0")].append(station)

    homes, by_prefix = {}, defaultdict(list)
    for unit, count, lat, lon in units.rows():
        named = by_name.get(unit) or by_name.get(normalise_name(unit))
        # A unit called 14 need not belong to station 14, but a station called 14 is that one.
        if named and (column == "base" or not unit.isdecimal()):
            homes[unit] = named
        elif parts := re.fullmatch(r"(\D*)(\d+)(?:[-/ ]\w+|[A-Za-z])?", unit):
            candidates = numbered.get(parts[2].lstrip("0"), [])
            if len(candidates) == 1:
                near = lat is not None and _is_near(stations, candidates[0], (lat, lon))
                by_prefix[normalise_name(parts[1])].append((unit, candidates[0], count, near))
    # R01 is station 1 only if the R units, taken together, work near the stations of their numbers.
    for group in by_prefix.values():
        if sum(count * near for *_, count, near in group) >= 0.7 * sum(f[2] for f in group):
            homes |= {unit: station for unit, station, *_ in group}
    return homes


def _is_near(stations: pl.DataFrame, station: str, centre: tuple[float, float]) -> bool:
    nearest = stations.sort(km_from(centre)).head(max(1, round(stations.height**0.5) - 1))
    return station in nearest["station"]
