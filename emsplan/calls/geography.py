"""Where the service is, and which positions cannot be right."""

import re
from functools import cache
from importlib.resources import files

import polars as pl

Point = tuple[float, float]  # latitude, longitude

_EARTH_KM = 6371.0088
_LEAST_RADIUS_KM = 50
_ZONE_REACH_KM = 3500  # no service is farther from the city that names its time zone
LAT, LON = pl.col("lat"), pl.col("lon")


def km_from(point: Point, lat: pl.Expr = LAT, lon: pl.Expr = LON) -> pl.Expr:
    """Great-circle distance; infinite for what is no latitude and longitude."""
    north, east = (lat - point[0]).radians(), (lon - point[1]).radians()
    narrowing = lat.radians().cos() * pl.lit(point[0]).radians().cos()
    half_chord = ((north / 2).sin() ** 2 + narrowing * (east / 2).sin() ** 2).clip(0, 1).sqrt()
    impossible = (lat.abs() > 90) | (lon.abs() > 180)
    return pl.when(impossible).then(float("inf")).otherwise(2 * _EARTH_KM * half_chord.arcsin())


def km_between(a: Point, b: Point) -> float:
    return float(pl.select(km_from(a, pl.lit(b[0]), pl.lit(b[1]))).item())


def middle(places: pl.DataFrame) -> Point | None:
    """The median position, which ignores wrong ones while they are under half."""
    located = places.select(LAT, LON).filter(LAT != 0, LON != 0)
    lat, lon = located.select(pl.all().quantile(0.5, "lower")).row(0)
    return None if lat is None else (lat, lon)


def is_swapped(centre: Point, near: Point | None, reach_km: float) -> bool:
    """Whether latitude and longitude must change places to lie within reach of `near`."""
    if abs(centre[0]) > 90 or near is None:
        return abs(centre[0]) > 90 >= abs(centre[1])
    return km_between(near, centre) > reach_km >= km_between(near, centre[::-1])


def is_swapped_in_zone(centre: Point, zone: str | None) -> bool:
    return is_swapped(centre, _zone_cities().get(zone or ""), _ZONE_REACH_KM)


def is_far_from_zone(centre: Point, zone: str) -> bool:
    city = _zone_cities().get(zone)
    return city is not None and km_between(city, centre) > _ZONE_REACH_KM


def swapped(places: pl.DataFrame) -> pl.DataFrame:
    return places.with_columns(lat=LON, lon=LAT)


def nearest_zone(centre: Point) -> str:
    """The time zone of the nearest city that names one. Near a border it can be wrong."""
    cities = _zone_cities()
    table = pl.DataFrame(list(cities.values()), ["lat", "lon"], orient="row")
    return list(cities)[int(table.select(km_from(centre).arg_min()).item())]


def clean_positions(
    calls: pl.DataFrame, max_km: float | None
) -> tuple[pl.DataFrame, dict[str, int]]:
    """Turn swapped pairs round and blank impossible positions. Also the count of each fault."""
    missing = LAT.is_null() | LON.is_null()
    zero = ((LAT.abs() < 1e-4) & (LON.abs() < 1e-4)).fill_null(False)
    centre = middle(calls) or (0.0, 0.0)
    table = calls.select(
        LAT, LON, missing=missing, zero=zero, km=km_from(centre), turned=km_from(centre, LON, LAT)
    )
    if max_km is None:
        nearer = table.filter(~pl.col("zero")).select(pl.min_horizontal("km", "turned").alias("km"))
        # Wrong positions in bulk must not widen the radius that is there to catch them.
        usual = nearer.filter(pl.col("km") < 1000).select(pl.col("km").quantile(0.9)).item()
        max_km = max(_LEAST_RADIUS_KM, 5 * (usual or 0))
    away = (pl.col("km") > max_km).fill_null(False) & ~pl.col("zero")
    table = table.with_columns(
        swapped=away & (pl.col("turned") <= max_km), far=away & (pl.col("turned") > max_km)
    )
    usable, turn = ~pl.any_horizontal("missing", "zero", "far"), pl.col("swapped")
    positions = table.select(
        lat=pl.when(usable).then(pl.when(turn).then(LON).otherwise(LAT)),
        lon=pl.when(usable).then(pl.when(turn).then(LAT).otherwise(LON)),
    )
    faults = table.select(pl.col("missing", "zero", "far", "swapped").sum()).row(0, named=True)
    return calls.with_columns(positions), faults


@cache
def _zone_cities() -> dict[str, Point]:
    def degrees(text: str, digits: int) -> float:
        value = int(text[1 : 1 + digits]) + int(text[1 + digits : 3 + digits]) / 60
        return -value if text[0] == "-" else value

    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    found = re.findall(r"^\w\w\t([+-]\d+)([+-]\d+)\t(\S+)", table, re.M)
    return {zone: (degrees(lat, 2), degrees(lon, 3)) for lat, lon, zone in found}
