"""Positions: degrees in two columns or one, WKT points, or projected coordinates."""

import re
from dataclasses import dataclass

import polars as pl

from emsplan.core.arrays import Floats
from emsplan.errors import InputError
from emsplan.files.names import key
from emsplan.files.numbers import loose_numbers
from emsplan.files.projection import System, is_geographic, to_degrees
from emsplan.files.run_on import header_words
from emsplan.files.structured import GEOMETRY_X, GEOMETRY_Y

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
ELSEWHERE = r"dest|hosp|station|base|unit|vehicle|ambul|origin|start|wache|klinik|ziel|caller|home"


@dataclass(frozen=True)
class PositionColumns:
    """Either `position`, or `lat` and `lon`. With projected coordinates `lon` is the easting."""

    lat: str | None = None
    lon: str | None = None
    position: str | None = None


def find_position(sample: pl.DataFrame, avoid: str = "$^") -> PositionColumns | None:
    """By names and values. Columns whose names match `avoid` are a last resort."""
    if GEOMETRY_X in sample.columns and sample[GEOMETRY_X].is_not_null().any():
        return PositionColumns(GEOMETRY_Y, GEOMETRY_X)
    wanted = [column for column in sample.columns if not re.search(avoid, header_words(column))]
    return _find(sample, wanted) or _find(sample, sample.columns)


def read_positions(
    cells: pl.DataFrame, columns: PositionColumns, system: System | None, where: str = "The file"
) -> tuple[pl.Series, pl.Series]:
    """Latitudes and longitudes as written, null where unreadable. 0,0 stays 0,0."""
    projected = system is not None and not is_geographic(system)
    if columns.position:
        lat, lon = _from_one_column(cells[columns.position], projected=projected)
    else:
        lat, lon = _degrees(cells[str(columns.lat)]), _degrees(cells[str(columns.lon)])
    # One code serves all of a service's files, and some of them may be in degrees already.
    if system and projected and is_projected(lat, lon):
        lat, lon = _converted(lat, lon, system, where)
    elif system and not projected and not is_projected(lat, lon):
        north, east = _converted(lat, lon, system, where)
        lat, lon = north.fill_null(lat), east.fill_null(lon)  # a swapped pair is mended later
    return lat.alias("lat"), lon.alias("lon")


def with_decimal_points(
    lat: pl.Series, lon: pl.Series, near: tuple[float, float], where: str
) -> tuple[pl.Series, pl.Series]:
    """Each number at the power of ten that brings it nearest to `near`.

    That is no guide beside the equator or the prime meridian, where the other axis gives the scale.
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


def _find(sample: pl.DataFrame, columns: list[str]) -> PositionColumns | None:
    """Of several positions the scene is the one that varies most. Degrees beat x and y."""
    by_name, by_letter = (
        _pairs(*(_named(sample, columns, names[strength]) for names in _AXES.values()))
        for strength in (0, 1)
    )
    single = [PositionColumns(position=name) for name in columns if _holds_points(sample[name])]
    variety = {
        found: sample.select(name for name in vars(found).values() if name).drop_nulls().n_unique()
        for found in (*by_name, *single, *by_letter)
    }
    return next((found for found in variety if variety[found] >= 0.8 * max(variety.values())), None)


def _holds_points(cells: pl.Series) -> bool:
    cells = cells.drop_nulls().head(300)
    return _from_one_column(cells)[0].count() > len(cells) / 2


def _named(sample: pl.DataFrame, columns: list[str], pattern: str) -> list[str]:
    named = [c for c in columns if any(re.search(pattern, n) for n in (header_words(c), key(c)))]
    return [c for c in named if _degrees(sample[c]).count() > sample[c].count() / 4]


def _pairs(lats: list[str], lons: list[str]) -> list[PositionColumns]:
    """Each latitude, with the longitude whose name is most like its own."""

    def partner(lat: str) -> str:
        return max(
            lons, key=lambda lon: len({*header_words(lat).split()} & {*header_words(lon).split()})
        )

    return [PositionColumns(lat, partner(lat)) for lat in lats if lons and partner(lat) != lat]


def _degrees(cells: pl.Series) -> pl.Series:
    numbers = loose_numbers(cells)
    if numbers.null_count() == cells.null_count():
        return numbers
    # A spreadsheet set up for money writes -84.2 as (84.2) or 84.2-.
    signed = cells.str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+) ?[-−]$", "-$1$2")
    numbers = numbers.fill_null(loose_numbers(signed.str.normalize("NFKC")))
    before, *parts, after = cells.str.extract_groups(_SEXAGESIMAL).struct.unnest().get_columns()
    degrees, minutes, seconds = map(loose_numbers, parts)
    sign = 1 - 2 * after.fill_null(before).is_in(["S", "W", "-"]).fill_null(False).cast(pl.Int64)
    return numbers.fill_null(
        sign * (degrees + minutes.fill_null(0) / 60 + seconds.fill_null(0) / 3600)
    )


def _from_one_column(cells: pl.Series, *, projected: bool = False) -> tuple[pl.Series, pl.Series]:
    """WKT, GeoJSON and R put x first. A bare pair has the latitude first, or else the easting."""
    lat = lon = pl.Series(dtype=pl.Float64).extend_constant(None, len(cells))
    for pattern, x_first in ((_PAIR, projected), (_WKT, True), (_GEOJSON, True), (_R_POINT, True)):
        if cells.str.contains(pattern).any():
            a, b = map(_degrees, cells.str.extract_groups(pattern).struct.unnest().get_columns())
            found_lat, found_lon = (b, a) if x_first else (a, b)
            lat, lon = found_lat.fill_null(lat), found_lon.fill_null(lon)
    return lat, lon


def _converted(
    north: pl.Series, east: pl.Series, system: System, where: str
) -> tuple[pl.Series, pl.Series]:
    lat, lon = to_degrees(north.to_numpy(), east.to_numpy(), system, where)
    origin = ((north == 0) & (east == 0)).fill_null(False)

    def cleaned(values: Floats) -> pl.Series:
        degrees = pl.Series(values, dtype=pl.Float64)
        return degrees.set(~degrees.is_finite(), None).set(origin, 0.0)

    return cleaned(lat), cleaned(lon)
