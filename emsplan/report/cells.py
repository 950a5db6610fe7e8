"""Calls counted in hexagons, so that a map shows no single call."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from emsplan.core.arrays import Bools, Floats, Ints

FEWEST_SHOWN = 5  # a cell, an hour or a day with fewer calls is left blank
FEWEST_JUDGED = 20  # no place is called late on fewer calls

_WIDTHS_KM = (0.3, 0.4, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 25, 40, 60, 100)
_CELLS_ACROSS = 42
_SHARE_SHOWN = 0.95
# A cell is a pair of steps along these two directions. Its neighbours, anticlockwise from east:
_BASIS = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
_AROUND = np.array([(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)])
# Corners k and k + 1 bound the side that faces neighbour k.
_ANGLES = np.radians(np.arange(-30, 331, 60))
_CORNERS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) / np.sqrt(3)


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells that hold enough calls to be shown."""

    width_km: float
    steps: Ints  # [cell, 2]
    calls: Ints
    hidden: int  # calls in the other cells

    @property
    def centres(self) -> Floats:
        return np.asarray(self.width_km * self.steps @ _BASIS)

    @property
    def outlines(self) -> Floats:
        """Each cell's corners as [cell, corner, 2], with the first corner repeated."""
        return np.asarray(self.centres[:, None] + self.width_km * _CORNERS)

    def near(self, xy: Floats, rings: int) -> Ints:
        """Count the points that lie in each cell, or within so many rings of cells around it."""
        if not len(self.calls) or not len(xy):
            return np.zeros(len(self.calls), np.int64)
        counted = KDTree(_steps(xy, self.width_km) @ _BASIS)
        found = counted.query_ball_point(self.steps @ _BASIS, rings + 0.01, return_length=True)
        return np.asarray(found, np.int64)

    def border(self, chosen: Bools) -> Floats:
        """Find the sides between a chosen cell and any other, as [side, end, 2]."""
        inside = set(map(tuple, self.steps[chosen].tolist()))
        sides = [
            corners[side : side + 2]
            for cell, corners in zip(self.steps[chosen], self.outlines[chosen], strict=True)
            for side, neighbour in enumerate((cell + _AROUND).tolist())
            if tuple(neighbour) not in inside
        ]
        return np.array(sides).reshape(-1, 2, 2)


def bin_calls(xy: Floats) -> Cells:
    """Count calls in the finest cells that suit a page and show nearly all. `xy` is in km."""
    span_km = np.ptp(np.quantile(xy, [0.005, 0.995], axis=0), axis=0).max() if len(xy) else 0
    for width_km in _WIDTHS_KM:
        if width_km * _CELLS_ACROSS < span_km and width_km != _WIDTHS_KM[-1]:
            continue
        counts = _counted(_steps(xy, width_km))
        shown = {cell: calls for cell, calls in counts.items() if calls >= FEWEST_SHOWN}
        hidden = len(xy) - sum(shown.values())
        if hidden <= (1 - _SHARE_SHOWN) * len(xy) or width_km * 8 > span_km:
            break
    steps = np.array(list(shown), np.int64).reshape(-1, 2)
    return Cells(width_km, steps, np.array(list(shown.values()), np.int64), hidden)


def _steps(xy: Floats, width_km: float) -> Ints:
    """Find each point's cell. Its centre is the nearest corner of the point's rhombus."""
    exact = xy / width_km @ np.linalg.inv(_BASIS)
    corners = np.floor(exact)[:, None] + np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
    nearest = (((corners - exact[:, None]) @ _BASIS) ** 2).sum(axis=2).argmin(axis=1)
    return np.asarray(corners[np.arange(len(xy)), nearest], np.int64)


def _counted(steps: Ints) -> dict[tuple[int, ...], int]:
    # As complex numbers, pairs sort many times faster than as rows.
    cells, counts = np.unique(steps[:, 0] + 1j * steps[:, 1], return_counts=True)
    return {(int(c.real), int(c.imag)): int(n) for c, n in zip(cells, counts, strict=True)}
