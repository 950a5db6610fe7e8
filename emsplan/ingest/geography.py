"""Find where the service is, which positions cannot be right, and the likely cause."""

import re
from functools import cache
from importlib.resources import files

import polars as pl

from emsplan.core.geometry import EARTH_KM
from emsplan.core.time_zones import offset_s
from emsplan.errors import InputError
from emsplan.ingest.files.positions import is_projected, restore_decimal_points, suggest_corrections

Point = tuple[float, float]  # latitude, longitude

_MIN_RADIUS_KM = 50
_TIME_ZONE_REACH_KM = 3500  # no service is farther from the city that names its time zone
LAT, LON = pl.col("lat"), pl.col("lon")

SERVICE_KM = 300  # the centre of the calls must lie this near to a station or hospital
_APART_KM = 40  # a nearer station is never refused, however small the town
_CLOCK_DIFFERENCE_H = 3  # a country's clock may differ this much from its neighbours'
_WINTER_2025 = 1_736_000_000


def km_from(point: Point, lat: pl.Expr = LAT, lon: pl.Expr = LON) -> pl.Expr:
    """Compute the great-circle distance. It is infinite for a position that is out of range."""
    north, east = (lat - point[0]).radians(), (lon - point[1]).radians()
    narrowing = lat.radians().cos() * pl.lit(point[0]).radians().cos()
    half_chord = ((north / 2).sin() ** 2 + narrowing * (east / 2).sin() ** 2).clip(0, 1).sqrt()
    impossible = (lat.abs() > 90) | (lon.abs() > 180)
    return pl.when(impossible).then(float("inf")).otherwise(2 * EARTH_KM * half_chord.arcsin())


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


def require_near(
    calls: pl.DataFrame, places: pl.DataFrame, kind: str, calls_epsg: int | None, epsg: int | None
) -> None:
    """Refuse places that lie far from the calls. Hospitals may lie farther than stations."""
    sample = calls.select(LAT, LON).drop_nulls()
    sample = sample.gather_every(1 + sample.height // 20_000)
    centre, there = find_centre(sample), find_centre(places)
    if not centre or not there:
        return
    km = places.select(km_from(centre).min()).item()
    spread = sample.select(km_from(centre).quantile(0.9)).item()
    reach = max(_APART_KM, 2 * spread) if kind == "stations" and sample.height > 20 else SERVICE_KM
    if km <= min(reach, SERVICE_KM):
        return
    causes = [
        f"The positions of the {whose} seem to be at fault. {cause}"
        for whose, own, other, system in (
            ("calls", centre, there, calls_epsg),
            (kind, there, centre, epsg),
        )
        for cause, point in _undo_mistakes(own, system).items()
        if km_between(other, point) < min(km / 3, 100)
    ]
    unknown = (
        "Check that both files are of one service, and check their signs, column order and EPSG "
        "codes: a neighbouring zone, or feet for metres, moves every position."
    )
    raise InputError(
        f"The {kind} lie {km:,.0f} km from the calls, whose middle is latitude {centre[0]:.2f}, "
        f"longitude {centre[1]:.2f}. {next(iter(causes), unknown)}"
    )


def require_in_time_zone(centre: Point, time_zone: str, epsg: int | None) -> None:
    if not is_far_from_time_zone(centre, time_zone):
        return
    corrections = _undo_mistakes(centre, epsg).items()
    causes = [cause for cause, point in corrections if not is_far_from_time_zone(point, time_zone)]
    there = guess_time_zone(centre)
    hours = abs(offset_s(there, _WINTER_2025) - offset_s(time_zone, _WINTER_2025)) / 3600
    if causes or epsg or hours >= _CLOCK_DIFFERENCE_H:
        unknown = f"Check {'--epsg, the' if epsg else 'the'} columns of the positions."
        raise InputError(
            f"The positions lie around latitude {centre[0]:.1f}, longitude {centre[1]:.1f}, far "
            f"from the time zone {time_zone}. {next(iter(causes), unknown)} If they are right, "
            f"correct --timezone: the nearest is {there}."
        )


def detect_lost_decimal_point(
    lat: pl.Series, lon: pl.Series, stations: pl.DataFrame, name: str
) -> Point | None:
    """Return the stations' centre if these numbers are nearby degrees with no decimal point."""
    near = find_centre(stations)
    if not near or not is_projected(lat, lon):
        return None
    near = (round(near[0], 3) or 0.001, round(near[1], 3) or 0.001)
    # Only an axis far from 0 shows whether the digits are those of degrees at all.
    for values, degrees in zip((lat, lon), near, strict=True):
        size = values.abs().filter(values != 0)
        scaled = size / 10 ** (size / abs(degrees)).log10().round()
        if abs(degrees) >= 3 and abs(scaled.to_frame().median().item() - abs(degrees)) > 1:
            return None
    points = pl.DataFrame(restore_decimal_points(lat, lon, near, name)).filter(LAT != 0, LON != 0)
    centre = find_centre(points)
    reach = max(10, stations.select(km_from(near).quantile(0.9, "higher")).item())
    if not centre or km_between(centre, near) > reach:
        return None
    # 394501 may be 39°45'01", and then no pair of digits after the degrees reaches 60.
    pairs = points.select((pl.all().abs() * 100 + 1e-6) % 1 < 0.6)
    return None if points.height >= 20 and pairs.min().row(0) == (True, True) else near


def _undo_mistakes(point: Point, epsg: int | None) -> dict[str, Point]:
    """Map the message for each common mistake to where the point would lie without it."""
    lat, lon = point
    signs = {
        "The longitudes seem to have the wrong sign: west is negative.": (lat, -lon),
        "The latitudes seem to have the wrong sign: south is negative.": (-lat, lon),
    }
    return (suggest_corrections(epsg, point) if epsg else {}) | signs
