"""Find where the service is, and which positions cannot be right."""

import re
from functools import cache
from importlib.resources import files

import polars as pl

Point = tuple[float, float]  # latitude, longitude

_EARTH_KM = 6371.0088
_MIN_RADIUS_KM = 50
_TIME_ZONE_REACH_KM = 3500  # no service is farther from the city that names its time zone
LAT, LON = pl.col("lat"), pl.col("lon")


def km_from(point: Point, lat: pl.Expr = LAT, lon: pl.Expr = LON) -> pl.Expr:
    """Compute the great-circle distance. It is infinite for a position that is out of range."""
    north, east = (lat - point[0]).radians(), (lon - point[1]).radians()
    narrowing = lat.radians().cos() * pl.lit(point[0]).radians().cos()
    half_chord = ((north / 2).sin() ** 2 + narrowing * (east / 2).sin() ** 2).clip(0, 1).sqrt()
    impossible = (lat.abs() > 90) | (lon.abs() > 180)
    return pl.when(impossible).then(float("inf")).otherwise(2 * _EARTH_KM * half_chord.arcsin())


def km_between(a: Point, b: Point) -> float:
    return float(pl.select(km_from(a, pl.lit(b[0]), pl.lit(b[1]))).item())


def find_centre(places: pl.DataFrame) -> Point | None:
    """Return the median position, which ignores wrong positions while they are under half."""
    located = places.select(LAT, LON).filter(LAT != 0, LON != 0)
    lat, lon = located.select(pl.all().quantile(0.5, "lower")).row(0)
    return None if lat is None else (lat, lon)


def is_swapped(centre: Point, near: Point | None, reach_km: float) -> bool:
    """Tell whether latitude and longitude must change places to lie within reach of `near`."""
    if abs(centre[0]) > 90 or near is None:
        return abs(centre[0]) > 90 >= abs(centre[1])
    return km_between(near, centre) > reach_km >= km_between(near, centre[::-1])


def is_swapped_in_time_zone(centre: Point, time_zone: str | None) -> bool:
    return is_swapped(centre, _load_time_zone_cities().get(time_zone or ""), _TIME_ZONE_REACH_KM)


def is_far_from_time_zone(centre: Point, time_zone: str) -> bool:
    city = _load_time_zone_cities().get(time_zone)
    return city is not None and km_between(city, centre) > _TIME_ZONE_REACH_KM


def swap_axes(places: pl.DataFrame) -> pl.DataFrame:
    return places.with_columns(lat=LON, lon=LAT)


def guess_time_zone(centre: Point) -> str:
    """Return the time zone whose main city is nearest. Near a border it can be wrong."""
    cities = _load_time_zone_cities()
    table = pl.DataFrame(list(cities.values()), ["lat", "lon"], orient="row")
    return list(cities)[int(table.select(km_from(centre).arg_min()).item())]


def clean_positions(
    calls: pl.DataFrame, max_km: float | None
) -> tuple[pl.DataFrame, dict[str, int]]:
    """Correct swapped pairs, set impossible positions to null, and count each kind of fault."""
    missing = LAT.is_null() | LON.is_null()
    zero = ((LAT.abs() < 1e-4) & (LON.abs() < 1e-4)).fill_null(False)
    centre = find_centre(calls) or (0.0, 0.0)
    distances = {"km": km_from(centre), "km_if_swapped": km_from(centre, LON, LAT)}
    table = calls.select(LAT, LON, missing=missing, zero=zero, **distances)
    if max_km is None:
        nearer = table.filter(~pl.col("zero")).select(km=pl.min_horizontal("km", "km_if_swapped"))
        # Wrong positions in bulk must not widen the radius that is there to catch them.
        usual = nearer.filter(pl.col("km") < 1000).select(pl.col("km").quantile(0.9)).item()
        max_km = max(_MIN_RADIUS_KM, 5 * (usual or 0))
    away = (pl.col("km") > max_km).fill_null(False) & ~pl.col("zero")
    near_if_swapped = pl.col("km_if_swapped") <= max_km
    table = table.with_columns(swapped=away & near_if_swapped, far=away & ~near_if_swapped)
    usable, turn = ~pl.any_horizontal("missing", "zero", "far"), pl.col("swapped")
    positions = table.select(
        lat=pl.when(usable).then(pl.when(turn).then(LON).otherwise(LAT)),
        lon=pl.when(usable).then(pl.when(turn).then(LAT).otherwise(LON)),
    )
    faults = table.select(pl.col("missing", "zero", "far", "swapped").sum()).row(0, named=True)
    return calls.with_columns(positions), faults


@cache
def _load_time_zone_cities() -> dict[str, Point]:
    def parse_degrees(text: str, digits: int) -> float:
        value = int(text[1 : 1 + digits]) + int(text[1 + digits : 3 + digits]) / 60
        return -value if text[0] == "-" else value

    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    found = re.findall(r"^\w\w\t([+-]\d+)([+-]\d+)\t(\S+)", table, re.M)
    return {
        time_zone: (parse_degrees(lat, 2), parse_degrees(lon, 3)) for lat, lon, time_zone in found
    }
