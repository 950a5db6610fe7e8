"""Convert positions from any coordinate reference system (CRS) to WGS 84 degrees."""

import re
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

CrsName = int | str  # an EPSG or ESRI code, or what a file declares

_FOOT_M = 0.3048006096
# Grids are used somewhat beyond their own area: one UTM zone often serves a whole country.
_MARGIN_DEGREES = 1.0
_UTM_MARGIN_DEGREES = 18.0


def is_geographic(crs_name: CrsName) -> bool:
    return crs_name in (4326, "EPSG:4326") or bool(_load_crs(crs_name).is_geographic)


def to_degrees(north: Floats, east: Floats, crs_name: CrsName, where: str) -> tuple[Floats, Floats]:
    """Return latitudes and longitudes. Refuse them if most lie outside the CRS's area of use."""
    if crs_name in (4326, "EPSG:4326"):
        return north, east
    lon, lat = _load_transformer(crs_name).transform(east, north)
    given = np.isfinite(north) & np.isfinite(east) & (north != 0) & (east != 0)
    # One or two rows may all be mistyped, which shows later as calls that lie far away.
    swapped = (
        is_geographic(crs_name) and given.any() and _is_in_area(crs_name, east[given], north[given])
    )
    if given.sum() > 2 and not swapped and not _is_in_area(crs_name, lat[given], lon[given]):
        y, x = float(np.median(north[given])), float(np.median(east[given]))
        raise InputError(
            f"{where} has positions like {x:.0f}, {y:.0f}, which lie outside the area of "
            f"{_describe_crs(crs_name)}. {_guess_mistake(crs_name, y, x)}"
        )
    return lat, lon


def _describe_crs(crs_name: CrsName) -> str:
    name = _load_crs(crs_name).name
    return f"{crs_name}, {name}" if isinstance(crs_name, int) else name


def suggest_corrections(
    crs_name: CrsName, point: tuple[float, float]
) -> dict[str, tuple[float, float]]:
    """Map each common mistake to where this latitude and longitude would lie without it."""
    east, north = _load_transformer(crs_name).transform(*point[::-1], direction="INVERSE")
    return _undo_mistakes(crs_name, north, east)


def _undo_mistakes(crs_name: CrsName, north: float, east: float) -> dict[str, tuple[float, float]]:
    """Map the message for each common mistake to where the point would lie without it."""
    if is_geographic(crs_name):
        return {}
    unit = _load_crs(crs_name).axis_info[0].unit_conversion_factor
    written, own, scale = ("feet", "metres", _FOOT_M) if unit == 1 else ("metres", "feet", 1 / unit)
    twin = f"They look like {written}, and that system is in {own}: give the code of its twin in "
    points = {
        f"{twin}{written}.": (east * scale, north * scale),
        "The easting and the northing look swapped: lon must name the easting.": (north, east),
    }
    return {
        cause: _load_transformer(crs_name).transform(*point)[::-1]
        for cause, point in points.items()
    }


def _guess_mistake(crs_name: CrsName, north: float, east: float) -> str:
    for margin in (0, 1):
        for cause, (lat, lon) in _undo_mistakes(crs_name, north, east).items():
            if _is_in_area(crs_name, np.array([lat]), np.array([lon]), margin):
                return cause
    if is_geographic(crs_name):
        return "Check the code, and the signs of the positions."
    return "Check the code, and whether the positions are in feet or in metres."


def _is_in_area(crs_name: CrsName, lat: Floats, lon: Floats, margin: float = 1) -> bool:
    """Tell whether half the points lie in the area of use, plus `margin` times its margin."""
    area = _load_crs(crs_name).area_of_use
    if area is None:
        return bool(np.isfinite(lat).mean() >= 0.5)
    width = (area.east - area.west) % 360 or 360
    name = _load_crs(crs_name).name
    is_utm_like = width <= 6.5 and bool(re.search(r"UTM|(MGA|Kruger|GK) zone", name))
    across = margin * (_UTM_MARGIN_DEGREES if is_utm_like else _MARGIN_DEGREES)
    with np.errstate(invalid="ignore"):
        inside = (lon - area.west + across) % 360 <= width + 2 * across
    along = margin * _MARGIN_DEGREES * (5 if is_utm_like else 1)
    inside &= (lat >= area.south - along) & (lat <= area.north + along)
    return bool(inside.mean() >= 0.5)


@cache
def _load_crs(crs_name: CrsName) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    names = [f"EPSG:{crs_name}", f"ESRI:{crs_name}"] if isinstance(crs_name, int) else [crs_name]
    for name in names:
        try:
            crs = CRS.from_user_input(name)
        except CRSError:
            continue
        if crs.is_geographic or crs.is_projected:
            return crs
    shown = f"EPSG:{crs_name}" if isinstance(crs_name, int) else repr(crs_name[:60])
    raise InputError(f"{shown} is no known coordinate system, of EPSG or ESRI. Check the code.")


@cache
def _load_transformer(crs_name: CrsName) -> "Transformer":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(_load_crs(crs_name), 4326, always_xy=True)
    except ProjError:
        raise InputError(
            f"{_describe_crs(crs_name)} cannot be turned into latitude and longitude. "
            "Check the code."
        ) from None
