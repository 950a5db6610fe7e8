"""The roads, water and place names of an OpenStreetMap extract, read by GDAL."""

# mypy: disable-error-code="import-untyped"

import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from emsplan.errors import InputError

Frame = tuple[float, float, float, float]  # west, south, east, north

_MAIN_ROADS = ("motorway", "trunk", "primary")
_OTHER_ROADS = (("secondary",), ("tertiary",), ("residential", "unclassified"))
_PLACES = ("city", "town", "borough", "suburb", "village")  # the largest first
_MOST_PLACES = 40
_MOST_POINTS = 30_000  # of the lesser roads, which keeps a page small
_STEPS = 2000  # across the frame; finer detail is left out
_COAST = '"natural"=>"coastline"'
_START = re.compile(rb".{4,20}OSMHeader|(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<osm\b", re.S)


def read_extract(path: Path, frame: Frame) -> dict[str, Any]:
    """Read the fields of a `Backdrop` that an extract fills, cut to the frame."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    with path.open("rb") as file:
        if not _START.match(file.read(4096)):
            raise InputError(f"{path} is no OpenStreetMap extract. Give a .osm.pbf or .osm file.")
    step = max(frame[2] - frame[0], frame[3] - frame[1]) / _STEPS
    roads = _MAIN_ROADS + sum(_OTHER_ROADS, ())
    wanted = f"highway IN {roads} OR waterway = 'river' OR other_tags LIKE '%{_COAST}%'"
    lines, about = _layer(path, "lines", ["highway", "waterway", "other_tags"], wanted, frame)
    wanted = "\"natural\" IN ('water', 'coastline') OR landuse = 'reservoir'"
    shapes, kinds = _layer(path, "multipolygons", ["natural", "landuse"], wanted, frame)
    spots, named = _layer(path, "points", ["name", "place"], f"place IN {_PLACES}", frame)

    def of_class(classes: tuple[str, ...]) -> list[Any]:
        return _lines(lines[[kind in classes for kind in about["highway"]]], frame, step)

    others: list[Any] = []
    for classes in _OTHER_ROADS:
        more = others + of_class(classes)
        if sum(map(len, more)) > _MOST_POINTS:
            break
        others = more
    # GDAL gives a closed coastline, which is an island's, as a polygon.
    islands = kinds["natural"] == "coastline"
    sea = _sea(lines[[_COAST in (tags or "") for tags in about["other_tags"]]], frame)
    sea = shapely.difference(sea, shapely.union_all(shapely.make_valid(shapes[islands])))
    places = sorted(
        (_PLACES.index(kind), name, round(spot.x, 5), round(spot.y, 5))
        for spot, name, kind in zip(spots, named["name"], named["place"], strict=True)
        if name
    )
    return {
        "main_roads": of_class(_MAIN_ROADS),
        "roads": others,
        "rivers": _lines(lines[about["waterway"] == "river"], frame, step),
        "water": polygons([sea, *shapely.make_valid(shapes[~islands])], frame, step),
        "places": [place[1:] for place in places[:_MOST_PLACES]],
    }


def polygons(shapes: Any, frame: Frame, step: float) -> list[Any]:
    """Give each polygon as its rings: the outer one anticlockwise, then its holes clockwise."""
    cut = shapely.simplify(shapely.intersection(shapes, shapely.box(*frame)), step)
    parts = shapely.get_parts(shapely.get_parts(cut))
    return [
        [_points(ring) for ring in shapely.get_rings(part)]
        for part in shapely.orient_polygons(parts[shapely.area(parts) > (4 * step) ** 2])
    ]


def _layer(
    path: Path, layer: str, columns: list[str], where: str, frame: Frame
) -> tuple[Any, dict[str, Any]]:
    from pyogrio import errors, raw

    read = partial(raw.read, path.resolve(), layer=layer, columns=columns, where=where, bbox=frame)
    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                meta, _, shapes, values = read()
            except errors.DataLayerError:  # GDAL's quick index needs the nodes in order
                meta, _, shapes, values = read(USE_CUSTOM_INDEXING="NO")
    except (errors.DataSourceError, errors.DataLayerError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"{path} is damaged or unfinished ({cause}). Fetch it again.") from None
    found = shapely.from_wkb(shapes, on_invalid="fix")
    return found, dict(zip(meta["fields"], values, strict=True))


def _lines(shapes: Any, frame: Frame, step: float) -> list[Any]:
    joined = shapely.line_merge(shapely.multilinestrings(shapes)) if len(shapes) else []
    cut = shapely.get_parts(shapely.simplify(shapely.clip_by_rect(joined, *frame), step))
    return [_points(line) for line in cut if line.length > step]


def _sea(coast: Any, frame: Frame) -> Any:
    """Find the sea, which OpenStreetMap has to the right of the coastline.

    A coastline that ends inside the frame divides nothing, and then no sea is drawn.
    """
    box = shapely.box(*frame)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([*coast, box.boundary])]))
    faces = faces[shapely.contains(box, shapely.point_on_surface(faces))]
    left, right = [np.empty((0, 2))], [np.empty((0, 2))]
    for line in shapely.get_parts(shapely.clip_by_rect(coast, *frame)):
        ends = shapely.get_coordinates(line)
        middles, aside = (ends[1:] + ends[:-1]) / 2, np.diff(ends, axis=0)[:, ::-1] * [1e-3, -1e-3]
        right.append(middles + aside)
        left.append(middles - aside)

    def held(face: Any, side: list[Any]) -> int:
        return int(shapely.contains_xy(face, *np.vstack(side).T).sum())

    return shapely.union_all([face for face in faces if held(face, right) > 4 * held(face, left)])


def _points(line: Any) -> list[list[float]]:
    return list(shapely.get_coordinates(line).round(5).tolist())
