"""Read the districts' names and outlines from a GIS file."""

# mypy: disable-error-code="import-untyped"

import re
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files import limits
from emsplan.ingest.files.names import PLACE_NAMES, normalise_name, normalise_nulls
from emsplan.ingest.files.opening import open_sheets
from emsplan.ingest.files.positions import CrsName, to_degrees
from emsplan.ingest.files.sheet import LINE, Sheet
from emsplan.ingest.files.structured import GEOMETRY_X, GEOMETRY_Y
from emsplan.progress import log

_AREA = "(district|area|zone|ward|borough|neighbou?rhood|battalion|region|bezirk|wijk|quartier)"
_NAMES = (f"{_AREA}name?", *PLACE_NAMES, f".*{_AREA}(id|no|nr|num|number|code)?", ".*nm")
_MEASURES = r"shape.*|.*(length|leng|perimeter)|st(area|length).*"


def read_polygons(
    path: str | Path, name_column: str | None = None, epsg: int | None = None
) -> tuple[tuple[str, ...], list[Any]]:
    """Return the names, in the file's order, and shapely polygons in WGS 84 degrees.

    Parts with one name are joined. `epsg` applies if the file declares no coordinate system.
    """
    layers = []
    with open_sheets(Path(path)) as sheets:
        for sheet in sheets:
            shapes = _read_shapes(sheet)
            if any(shape is not None for shape in shapes):
                layers.append((sheet, shapes, sheet.read(sheet.columns)))
    if not layers:
        raise InputError(
            f"{path} holds no polygons. Give the districts' outlines as GeoJSON, GeoPackage, "
            "shapefile, KML or ArcGIS JSON."
        )
    if name_column:
        layers = [layer for layer in layers if layer[0].find(name_column)] or layers[:1]
    for note in (note for sheet, *_ in layers for note in sheet.notes):
        log.warning(note)
    if len(layers) > 1:
        raise InputError(
            f"{path} has several layers of polygons: {', '.join(s.part for s, *_ in layers[:8])}. "
            "Export the one with the districts alone."
        )
    return _join_districts(*layers[0], name_column, epsg)


def _read_shapes(sheet: Sheet) -> list[Any]:
    import shapely

    outlines = sheet.outlines() if sheet.outlines else []
    for line, shape in enumerate(outlines, 1):
        if not np.isfinite(shapely.get_coordinates(shape)).all():  # a repair would drop it
            raise InputError(
                f"{sheet.name}, feature {line}: a corner is not a number. Export it again."
            )
    return [_repair_polygons(shape) for shape in outlines]


def _join_districts(
    sheet: Sheet, shapes: list[Any], table: pl.DataFrame, column: str | None, epsg: int | None
) -> tuple[tuple[str, ...], list[Any]]:
    import shapely

    table = table.filter(pl.Series([shapes[line - 1] is not None for line in table[LINE]]))
    parts: dict[str, list[Any]] = {}
    for line, name in zip(table[LINE], _find_names(sheet, table, column), strict=True):
        if name is None:
            raise InputError(f"{sheet.name}, feature {line}: the district has no name. Name it.")
        parts.setdefault(name, []).append(shapes[line - 1])
    limits.require(sheet.name, len(parts), limits.DISTRICTS, "districts")
    joined = [shapely.union_all(pieces) for pieces in parts.values()]
    placed = shapely.transform(
        joined, lambda xy: _convert_vertices(xy, sheet.crs or epsg, sheet.name)
    )
    return tuple(parts), [_repair_polygons(shape) or shape for shape in placed]


def _repair_polygons(shape: Any) -> Any:
    """Return the union of the valid polygons in a shape, or None if it has none."""
    import shapely

    if shape is None or shapely.get_dimensions(shape) < 2:
        return None
    shape = shapely.make_valid(shapely.force_2d(shape), method="structure", keep_collapsed=False)
    areas = [part for part in shapely.get_parts(shape) if part.area > 0]
    return shapely.union_all(areas) if areas else None


def _find_names(sheet: Sheet, table: pl.DataFrame, column: str | None) -> pl.Series:
    fields = [name for name in sheet.columns if name not in (GEOMETRY_X, GEOMETRY_Y)]
    if column:
        if not (found := sheet.find(column)):
            raise InputError(
                f"{sheet.name} has no column {column!r}. It has {', '.join(fields[:20])}."
            )
        return normalise_nulls(table[found]).str.replace(r"^(\d+)\.0$", "$1")
    # A column of fractions, such as an area in acres, names nothing.
    free = [
        name
        for name in fields
        if normalise_nulls(table[name]).count()
        and not re.fullmatch(_MEASURES, normalise_name(name))
        and not table[name].str.contains(r"^-?\d+\.\d*[1-9]").any()
    ]
    named = [
        name for pattern in _NAMES for name in free if re.fullmatch(pattern, normalise_name(name))
    ]
    distinct = [name for name in free if table[name].drop_nulls().n_unique() == table.height]
    distinct.sort(key=lambda name: not table[name].str.contains(r"\p{L}").any())
    # A state's name on every row would join all the districts into one.
    varied = [name for name in named if table[name].n_unique() > 1]
    if not varied and (not distinct or len(free) == 1):
        varied = named
    if candidates := varied or distinct:
        return _find_names(sheet, table, candidates[0])
    return pl.Series([f"Area {number + 1}" for number in range(table.height)])


def _convert_vertices(points: Any, system: CrsName | None, name: str) -> Any:
    x, y = points.T
    if system:
        y, x = to_degrees(y, x, system, name)
    if not (np.abs(x) <= 180).all() or not (np.abs(y) <= 90).all():
        raise InputError(
            f"{name} has corners like {points[0, 0]:.0f}, {points[0, 1]:.0f}, which are not "
            "degrees of longitude and latitude. Give its coordinate system's EPSG code as epsg."
        )
    return np.column_stack([x, y])
