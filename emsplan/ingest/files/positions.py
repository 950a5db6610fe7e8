"""Find positions, and convert them from any coordinate reference system (CRS) to degrees.

A position is one column or two, of degrees, WKT points or projected numbers. `columns` maps
"position", or "lat" and "lon", to column names. If projected, "lon" is the easting.
"""

import re
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats
from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_name, split_header
from emsplan.ingest.files.numbers import parse_numbers
from emsplan.ingest.files.structured import GEOMETRY_X, GEOMETRY_Y

_NUMBER = r"[-+−]?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_R_POINT = rf"^c\(({_NUMBER}),\s*({_NUMBER})"
_WKT = rf"(?i)POINT\s*[ZM]*\s*\(\s*({_NUMBER})[\s,]+({_NUMBER})"
_GEOJSON = rf"coordinates\W+?\[\s*({_NUMBER})\s*,\s*({_NUMBER})"
_PAIR = (
    r"(?:^|[(\[])\s*([-+−]?\d+[.,]\d+°?\s?[NS]?|0)\s*[,;/ ]\s*"
    r"([-+−]?\d+[.,]\d+°?\s?[EW]?|0)\s*[)\]]?$"
)
_SEXAGESIMAL = (
    r"""^([NSEW-])?\s*(\d+(?:[.,]\d+)?)\s*[°º]?\s*(?:(\d+(?:[.,]\d+)?)\s*['\u2032’])?\s*"""
    r"""(?:(\d+(?:[.,]\d+)?)\s*(?:"|″|”|''))?\s*([NSEW])?$"""
)
_AXES = {
    "lat": (
        r"\blat\b|latitud|^(geo|gps)?lat|breite|breedte|szerokosc",
        r"\by\b|^ycoord|^(point|coord)y$|northing|hochwert|nordwert|\bnord\b",
    ),
    "lon": (
        r"\b(lon|lng|long)\b|longitud|^(geo|gps)?(lon|lng)|laenge|\blange|lengte|dlugosc",
        r"\bx\b|^xcoord|^(point|coord)x$|easting|rechtswert|ostwert|\bost\b",
    ),
}
# In a call log, these mark the position of something other than the scene.
NOT_THE_SCENE = (
    r"dest|hosp|station|base|unit|vehicle|ambul|origin|start|wache|klinik|ziel|caller|home"
)

CrsName = int | str  # an EPSG or ESRI code, or what a file declares
_FOOT_M = 0.3048006096
# Grids are used somewhat beyond their own area: one UTM zone often serves a whole country.
_MARGIN_DEGREES = 1.0
_UTM_MARGIN_DEGREES = 18.0


def find_position_columns(sample: pl.DataFrame, avoid: str = "$^") -> dict[str, str] | None:
    """Find the columns by their names and values. Names that match `avoid` are a last resort."""
    if GEOMETRY_X in sample.columns and sample[GEOMETRY_X].is_not_null().any():
        return {"lat": GEOMETRY_Y, "lon": GEOMETRY_X}
    wanted = [column for column in sample.columns if not re.search(avoid, split_header(column))]
    return _choose_columns(sample, wanted) or _choose_columns(sample, sample.columns)


def parse_positions(
    cells: pl.DataFrame, columns: Mapping[str, str], crs: CrsName | None, where: str = "The file"
) -> tuple[pl.Series, pl.Series]:
    """Return latitudes and longitudes, null where unreadable. 0,0 stays 0,0."""
    projected = crs is not None and not is_geographic(crs)
    if "position" in columns:
        lat, lon = _parse_points(cells[columns["position"]], projected=projected)
    else:
        lat = _parse_coordinates(cells[columns["lat"]])
        lon = _parse_coordinates(cells[columns["lon"]])
    # One code serves all of a service's files, and some of them may be in degrees already.
    if crs and projected and is_projected(lat, lon):
        lat, lon = _convert_to_degrees(lat, lon, crs, where)
    elif crs and not projected and not is_projected(lat, lon):
        north, east = _convert_to_degrees(lat, lon, crs, where)
        lat, lon = north.fill_null(lat), east.fill_null(lon)  # a swapped pair is mended later
    return lat.alias("lat"), lon.alias("lon")


def restore_decimal_points(
    lat: pl.Series, lon: pl.Series, near: tuple[float, float], where: str
) -> tuple[pl.Series, pl.Series]:
    """Divide each number by the power of ten that brings it closest to the point `near`.

    That fails beside the equator or the prime meridian, where the other axis gives the scale.
    """
    powers = {}
    for values, degrees in zip((lat, lon), near, strict=True):
        if abs(degrees) >= 3:
            power = (values.abs() / abs(degrees)).log10().round().clip(0, 20)
            powers[values.name] = power.set((values == 0).fill_null(False), None)
    if len(powers) < 2:
        shared = next(iter(powers.values()), None)
        if shared is None or shared.drop_nulls().n_unique() > 1:
            raise InputError(
                f"{where} has degrees with no decimal point, and so near to 0 that its place is "
                "uncertain. Export them with the point."
            )
        powers = dict.fromkeys((lat.name, lon.name), shared)
    lat, lon = (values / 10 ** powers[values.name].fill_null(0) for values in (lat, lon))
    return lat, lon


def is_projected(lat: pl.Series, lon: pl.Series) -> bool:
    size = pl.select(pl.max_horizontal(lat.abs().alias("a"), lon.abs().alias("b"))).to_series()
    return (size > 360).sum() > (size > 0).sum() / 2


def require_degrees(lat: pl.Series, lon: pl.Series, where: str, setting: str) -> None:
    if is_projected(lat, lon):
        y, x = pl.DataFrame({"y": lat, "x": lon}).median().fill_null(0).row(0)
        raise InputError(
            f"{where} has positions like {x:.0f}, {y:.0f}, which are not degrees. Give their "
            f"coordinate system's EPSG or ESRI code with init --epsg, or set {setting} in "
            "emsplan.toml (27700 is the British grid, 28992 the Dutch, 2154 the French). If they "
            "are degrees that lost their decimal point, give init a stations file in true degrees."
        )


def _choose_columns(sample: pl.DataFrame, columns: list[str]) -> dict[str, str] | None:
    """Choose the position that varies most, as the scene does. Degrees are preferred to x, y."""
    by_name, by_letter = (
        _pair_axes(
            *(_find_axis_columns(sample, columns, names[strength]) for names in _AXES.values())
        )
        for strength in (0, 1)
    )
    single = [{"position": name} for name in columns if _holds_points(sample[name])]
    candidates = [*by_name, *single, *by_letter]
    variety = [sample.select(found.values()).drop_nulls().n_unique() for found in candidates]
    return next((candidates[i] for i, n in enumerate(variety) if n >= 0.8 * max(variety)), None)


def _holds_points(cells: pl.Series) -> bool:
    cells = cells.drop_nulls().head(300)
    return _parse_points(cells)[0].count() > len(cells) / 2


def _find_axis_columns(sample: pl.DataFrame, columns: list[str], pattern: str) -> list[str]:
    named = [
        c
        for c in columns
        if any(re.search(pattern, n) for n in (split_header(c), normalise_name(c)))
    ]
    return [c for c in named if _parse_coordinates(sample[c]).count() > sample[c].count() / 4]


def _pair_axes(lats: list[str], lons: list[str]) -> list[dict[str, str]]:
    """Pair each latitude column with the longitude column whose name is most like its own."""
    words = {name: set(split_header(name).split()) for name in (*lats, *lons)}
    pairs = [(lat, max(lons, key=lambda lon: len(words[lat] & words[lon]))) for lat in lats if lons]
    return [{"lat": lat, "lon": lon} for lat, lon in pairs if lat != lon]


def _parse_coordinates(cells: pl.Series) -> pl.Series:
    numbers = parse_numbers(cells)
    if numbers.null_count() == cells.null_count():
        return numbers
    # A spreadsheet set up for money writes -84.2 as (84.2) or 84.2-.
    signed = cells.str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+) ?[-−]$", "-$1$2")
    numbers = numbers.fill_null(parse_numbers(signed.str.normalize("NFKC")))
    before, *parts, after = cells.str.extract_groups(_SEXAGESIMAL).struct.unnest().get_columns()
    degrees, minutes, seconds = map(parse_numbers, parts)
    sign = 1 - 2 * after.fill_null(before).is_in(["S", "W", "-"]).fill_null(False).cast(pl.Int64)
    return numbers.fill_null(
        sign * (degrees + minutes.fill_null(0) / 60 + seconds.fill_null(0) / 3600)
    )


def _parse_points(cells: pl.Series, *, projected: bool = False) -> tuple[pl.Series, pl.Series]:
    """WKT, GeoJSON and R put x first. A bare pair starts with the latitude, or the easting."""
    lat = lon = pl.Series(dtype=pl.Float64).extend_constant(None, len(cells))
    for pattern, x_first in ((_PAIR, projected), (_WKT, True), (_GEOJSON, True), (_R_POINT, True)):
        if cells.str.contains(pattern).any():
            groups = cells.str.extract_groups(pattern).struct.unnest()
            a, b = map(_parse_coordinates, groups.get_columns())
            found_lat, found_lon = (b, a) if x_first else (a, b)
            lat, lon = found_lat.fill_null(lat), found_lon.fill_null(lon)
    return lat, lon


def _convert_to_degrees(
    north: pl.Series, east: pl.Series, crs: CrsName, where: str
) -> tuple[pl.Series, pl.Series]:
    degrees = to_degrees(north.to_numpy(), east.to_numpy(), crs, where)
    origin = ((north == 0) & (east == 0)).fill_null(False)
    axes = (pl.Series(values, dtype=pl.Float64) for values in degrees)
    lat, lon = (axis.set(~axis.is_finite(), None).set(origin, 0.0) for axis in axes)
    return lat, lon


if TYPE_CHECKING:
    from pyproj import CRS, Transformer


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
