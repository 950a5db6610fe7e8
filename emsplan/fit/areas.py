"""The areas that results are broken down by: polygons, a log column, or the nearest station."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from emsplan.core.arrays import Ints
from emsplan.core.geometry import nearest, points
from emsplan.core.world import Areas, World
from emsplan.errors import InputError
from emsplan.settings import Settings
from emsplan.wording import station_names

_OUTSIDE = "Outside every area"
_MOST_DISTRICTS = 2000
_MOST_POINTS = 5000


def find_areas(
    calls: pl.DataFrame, stations: pl.DataFrame, settings: Settings, resolve: Callable[[str], Path]
) -> Areas:
    """Find the areas. They only label results, so `calls` may include test days."""
    if wanted := settings.areas:
        from emsplan.ingest.files.polygons import read_polygons

        names, shapes = read_polygons(resolve(wanted.path), wanted.name, wanted.epsg)
        empty = np.empty((0, 2)), np.empty(0, np.int64)
        found = Areas((*names, _OUTSIDE), *empty, tuple(shape.wkb for shape in shapes), True)
        sample = calls.drop_nulls(["lat", "lon"]).tail(_MOST_POINTS)
        if (assign_areas(sample, found) == len(names)).all():
            raise InputError(
                f"No call lies in any area of {wanted.path}. Check that it is of this service, "
                "and check its coordinate system (areas.epsg)."
            )
        return found
    labelled = calls.drop_nulls(["district", "lat", "lon"])
    if labelled.is_empty():
        return Areas(tuple(stations["station"]), points(stations), np.arange(stations.height))
    names = tuple(calls["district"].drop_nulls().unique().sort())
    if len(names) > _MOST_DISTRICTS:
        raise InputError(
            f"calls.columns.area has {len(names):,} different values, and at most "
            f"{_MOST_DISTRICTS:,} can be districts. Name another column, or remove that key."
        )
    places = labelled.gather_every(-(-labelled.height // _MOST_POINTS))
    area = places["district"].replace_strict(names, range(len(names)), return_dtype=pl.Int64)
    return Areas(names, points(places), area.to_numpy(), districts=True)


def assign_areas(calls: pl.DataFrame, areas: Areas) -> Ints:
    """Return the index of each call's area. Every call must have a position."""
    positions = points(calls)
    if areas.polygons:
        import shapely

        tree = shapely.STRtree(shapely.from_wkb(list(areas.polygons)))
        call, polygon = tree.query(shapely.points(positions[:, ::-1]), "intersects")
        area = np.full(len(positions), len(areas.polygons))
        np.minimum.at(area, call, polygon)  # on a shared border, the first in the file wins
        return area
    area = areas.area[nearest(areas.places, positions)]
    if not areas.districts:
        return np.asarray(area)
    index = dict(zip(areas.names, range(len(areas.names)), strict=True))
    logged = calls["district"].replace_strict(index, default=-1, return_dtype=pl.Int64).to_numpy()
    return np.where(logged >= 0, logged, area)


def area_names(world: World) -> dict[str, str]:
    """Map each area to the name by which reports call it."""
    areas = world.model.areas
    if areas.districts:
        return {name: name for name in areas.names}
    stations = station_names({row["station"]: row for row in world.stations.to_dicts()})
    return {name: stations.get(name, name) for name in areas.names}
