"""Detect files in which every position is wrong, and name the likely cause."""

import polars as pl

from emsplan.core.time_zones import offset_s
from emsplan.errors import InputError
from emsplan.ingest import geography
from emsplan.ingest.files.positions import is_projected, restore_decimal_points
from emsplan.ingest.files.projection import suggest_corrections
from emsplan.ingest.geography import LAT, LON, Point, km_from

SERVICE_KM = 300  # the centre of the calls must lie this near to a station or hospital
_APART_KM = 40  # a nearer station is never refused, however small the town
_CLOCK_DIFFERENCE_H = 3  # a country's clock may differ this much from its neighbours'
_WINTER_2025 = 1_736_000_000


def require_near(
    calls: pl.DataFrame, places: pl.DataFrame, kind: str, calls_epsg: int | None, epsg: int | None
) -> None:
    """Refuse places that lie far from the calls. Hospitals may lie farther than stations."""
    sample = calls.select(LAT, LON).drop_nulls()
    sample = sample.gather_every(1 + sample.height // 20_000)
    centre, there = geography.find_centre(sample), geography.find_centre(places)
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
        if geography.km_between(other, point) < min(km / 3, 100)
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
    if not geography.is_far_from_time_zone(centre, time_zone):
        return
    corrections = _undo_mistakes(centre, epsg).items()
    causes = [
        cause
        for cause, point in corrections
        if not geography.is_far_from_time_zone(point, time_zone)
    ]
    there = geography.guess_time_zone(centre)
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
    near = geography.find_centre(stations)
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
    centre = geography.find_centre(points)
    reach = max(10, stations.select(km_from(near).quantile(0.9, "higher")).item())
    if not centre or geography.km_between(centre, near) > reach:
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
