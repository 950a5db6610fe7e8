"""The part of the map that no scenario changes, as SVG paths in km, with y to the north."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from emsplan.core.arrays import Floats
from emsplan.core.geometry import nearest, off_plane, on_plane, points
from emsplan.core.world import World
from emsplan.report.backdrop import Line, backdrop_of
from emsplan.report.breakdown import FEWEST_SHOWN, Hexagons
from emsplan.report.maps import MapBase
from emsplan.service import Service

_DOTS = np.array([0.12, 0.2, 0.3, 0.45, 0.65])  # for each shade, in widths of a cell


class BaseMap:
    def __init__(self, service: Service, world: World) -> None:
        self._world, self._sites = world, points(world.stations)
        self._base = MapBase.of(world, world.stations, len(world.days), backdrop_of(world, service))

    def xy(self, positions: Floats) -> Floats:
        return on_plane(positions, self._sites)

    def position(self, x: float, y: float) -> tuple[float, float]:
        lat, lon = off_plane(np.array([(x, y)]), self._sites)[0].round(5).tolist()
        return lat, lon

    @cached_property
    def drawing(self) -> dict[str, Any]:
        under, cells = self._base.under, self._base.cells
        breaks, shade = self._base.shade_cells()
        west, south, east, north = under.frame
        corners = self.xy(np.array([(south, west), (north, east)]))
        return {
            "frame": corners.round(2).ravel().tolist(),
            "demand": [_path(cells.outlines[shade == s]) for s in range(len(breaks) + 1)],
            "dots": [  # a line of no length, drawn with round ends
                (_path(cells.centres[shade == s][:, [0, 1, 0, 1]].reshape(-1, 2, 2)), width_km)
                for s, width_km in enumerate(cells.width_km * _DOTS[: len(breaks) + 1])
            ],
            "legend": [f"{value:g}" for value in breaks],
            "note": "Numbers are the most crews on duty, and diamonds are posts. Dots are "
            f"calls, in {cells.width_km:g}\xa0km cells with {FEWEST_SHOWN} or more. "
            f"{under.note} {under.credit}",
            "areas": self._areas(cells),
            "water": self._drawn(ring for polygon in under.water for ring in polygon),
            **{kind: self._drawn(vars(under)[kind]) for kind in ("rivers", "roads", "main_roads")},
            "places": [
                [name, *self.xy(np.array([(lat, lon)]))[0].round(2).tolist()]
                for name, lon, lat in [
                    *((a.name, *a.label) for a in under.areas),
                    *under.places[:40],
                ]
            ],
        }

    def _areas(self, cells: Hexagons) -> list[tuple[str, str]]:
        """Outline the user's polygons. Other areas have none, so they are drawn where calls are."""
        areas = self._world.model.areas
        if areas.polygons:
            return [
                (area.name, self._drawn(ring for polygon in area.polygons for ring in polygon))
                for area in self._base.under.areas
            ]
        if not len(cells.calls):
            return []
        seeds, area = self.xy(areas.places), areas.area
        if areas.districts:
            seeds = cells.centres
            area = area[nearest(areas.places, off_plane(seeds, self._sites))]
        seeds, first = np.unique(seeds.round(4), axis=0, return_index=True)
        land = shapely.union_all(shapely.polygons(cells.outlines.round(6)))  # so that corners meet
        parts = np.array([land])
        if len(seeds) > 1:
            tiles = shapely.voronoi_polygons(
                shapely.multipoints(seeds), extend_to=land, ordered=True
            )
            parts = shapely.make_valid(shapely.get_parts(tiles))
        found = []
        for index in np.unique(area):
            shape = shapely.intersection(shapely.union_all(parts[area[first] == index]), land)
            rings = shapely.get_rings(shapely.get_parts(shapely.simplify(shape, 0.01)))
            found.append((areas.names[index], _path(map(shapely.get_coordinates, rings))))
        return found

    def _drawn(self, lines: Iterable[Line]) -> str:
        """Draw lines of [longitude, latitude], projecting them all at once."""
        given: Sequence[Floats] = [np.array(line, float) for line in lines]
        if not given:
            return ""
        ends = np.cumsum([len(line) for line in given])[:-1]
        return _path(np.split(self.xy(np.vstack(given)[:, ::-1]), ends))


def _path(lines: Iterable[Floats]) -> str:
    return "".join("M" + " ".join(f"{x:.3f},{y:.3f}" for x, y in line.tolist()) for line in lines)
