"""What to draw under a map, and where to look. Every point here is [longitude, latitude]."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from emsplan.core.arrays import Floats
from emsplan.core.geometry import points
from emsplan.core.world import Areas, World
from emsplan.errors import InputError
from emsplan.ingest.files.writing import write_atomically
from emsplan.progress import log
from emsplan.report.breakdown import FEWEST_JUDGED
from emsplan.report.extract import Frame, polygons, read_extract
from emsplan.service import Service

Line = Sequence[Sequence[float]]
Polygon = Sequence[Line]  # the outer ring anticlockwise, then its holes clockwise
Label = tuple[str, float, float]  # a name, its longitude and its latitude

OSM_CREDIT = "© OpenStreetMap contributors"
_FAR = 0.005  # the share of calls that may lie beyond each side of the frame, before its margin
_GRID = 0.005  # degrees; the frame's edges are rounded, so that they give away no call
_CACHE_VERSION = 1


@dataclass(frozen=True)
class Area:
    name: str
    label: tuple[float, float]  # where to write its name
    polygons: Sequence[Polygon] = ()  # none where the areas come from a column of the log


@dataclass(frozen=True)
class Backdrop:
    """Plain data, so `dataclasses.asdict` gives JSON. Names are the user's text: escape them."""

    frame: Frame  # the first view: west, south, east, north
    areas: Sequence[Area] = ()
    water: Sequence[Polygon] = ()
    rivers: Sequence[Line] = ()
    main_roads: Sequence[Line] = ()
    roads: Sequence[Line] = ()
    places: Sequence[Label] = ()  # the largest first
    credit: str = ""  # to be shown with the map
    note: str = ""  # why the extract is not drawn
    tiles: tuple[str, str] | None = None  # their address and credit, if the user asks for them


def backdrop(service: Service | None, calls: pl.DataFrame, areas: Areas, sites: Floats) -> Backdrop:
    """Make a map's backdrop. With no `service` it has the areas alone, and no file is read.

    `calls` have `lat` and `lon`, and `district` if the log names areas. `sites` are the stations,
    as (lat, lon). An extract that cannot be read gives a note, and stops nothing.
    """
    calls = calls.drop_nulls(["lat", "lon"])
    frame = frame_on(points(calls), sites)
    found = Backdrop(frame, _areas(calls, areas, _around(frame, 2)))
    if service is None:
        return found
    wanted = service.settings.map
    found = replace(found, tiles=(wanted.tiles, wanted.tiles_credit) if wanted.tiles else None)
    if not (extract := wanted.extract or service.settings.travel.roads):
        return found
    try:
        drawn = _cached(service.resolve(extract), _around(frame, 0.5), service.state / "map.json")
    except (InputError, OSError, shapely.errors.ShapelyError) as error:
        note = f"The map has no roads or water. {error}"
    else:
        if any(drawn.values()):
            return replace(found, **drawn, credit=OSM_CREDIT)
        note = f"The map has no roads or water, since {extract} has none where the calls are."
    log.warning(note)
    return replace(found, note=note)


def backdrop_of(world: World, service: Service | None = None) -> Backdrop:
    calls = world.calls.filter("located")
    return backdrop(service, calls, world.model.areas, points(world.stations))


def frame_on(positions: Floats, sites: Floats) -> Frame:
    """Frame nearly all the calls, and the stations near them. Both are given as (lat, lon).

    A station far from every call, as at an airport, would otherwise leave most of a map empty.
    """
    if len(positions) < FEWEST_JUDGED:
        low, high = sites.min(axis=0), sites.max(axis=0)
    else:
        low, high = np.quantile(positions, [_FAR, 1 - _FAR], axis=0)
        reach = 0.15 * (high - low).max()
        near = sites[((sites > low - reach) & (sites < high + reach)).all(axis=1)]
        low, high = np.vstack([low, near]).min(axis=0), np.vstack([high, near]).max(axis=0)
    margin = max(0.05 * (high - low).max(), _GRID / 2)
    (south, west), (north, east) = (
        (rounding(corner / _GRID) * _GRID).round(3).tolist()
        for rounding, corner in ((np.floor, low - margin), (np.ceil, high + margin))
    )
    return west, south, east, north


def _around(frame: Frame, share: float) -> Frame:
    """Widen a frame, to leave room to pan. The result changes less often than the frame."""
    west, south, east, north = frame
    margin = share * max(east - west, north - south)
    low = np.floor((np.array([west, south]) - margin) * 20) / 20
    high = np.ceil((np.array([east, north]) + margin) * 20) / 20
    return float(low[0]), float(low[1]), float(high[0]), float(high[1])


def _areas(calls: pl.DataFrame, areas: Areas, frame: Frame) -> list[Area]:
    if areas.polygons:
        step = max(frame[2] - frame[0], frame[3] - frame[1]) / 8000
        shapes = shapely.from_wkb(list(areas.polygons))
        return [
            Area(name, shapely.point_on_surface(shape).coords[0][:2], parts)
            for name, shape in zip(areas.names, shapes, strict=False)  # the last name has no shape
            if (parts := polygons([shape], frame, step))
        ]
    if not areas.districts or "district" not in calls.columns:
        return []
    middles = (
        calls.drop_nulls("district")
        .group_by("district")
        .agg(pl.len(), pl.col("lon", "lat").mean().round(3))
        .filter(pl.col("len") >= FEWEST_JUDGED)
        .sort("len", "district", descending=True)
    )
    return [Area(name, (lon, lat)) for name, _, lon, lat in middles.rows()]


def _cached(path: Path, frame: Frame, cache: Path) -> dict[str, Any]:
    """Read an extract through a cache, since reading it takes many seconds."""
    stat = path.stat() if path.is_file() else None
    source = (_CACHE_VERSION, str(path), stat and (stat.st_size, stat.st_mtime_ns), frame)
    key = hashlib.sha256(repr(source).encode()).hexdigest()
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads(cache.read_bytes())[key])
    text = json.dumps({key: read_extract(path, frame)})
    with suppress(OSError):
        write_atomically(cache, text)
    return dict(json.loads(text)[key])
