"""Calls summed by hexagon, minute, hour and area, so that a page shows no single call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.intervals import Interval, ratio
from emsplan.core.score import Score
from emsplan.core.world import World

FEWEST_SHOWN = 5  # a cell, an hour or a day with fewer calls is left blank
FEWEST_PLOTTED = 10  # calls behind a curve, or behind a block of hours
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
_Z_95 = 1.96  # standard errors in half of a 95% confidence interval
_MOST_RINGS = 5
_BLOCK_CALLS = 30


@dataclass(frozen=True, eq=False)
class Hexagons:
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


def bin_calls(xy: Floats) -> Hexagons:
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
    return Hexagons(width_km, steps, np.array(list(shown.values()), np.int64), hidden)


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


@dataclass(frozen=True)
class Group:
    """The calls of an area, or of a block of hours."""

    key: int
    calls: int
    plan: Interval
    baseline: float


def side_by_side(world: World, plan: Score, baseline: Score) -> pl.DataFrame:
    """Tabulate each scored call under both strategies. Only sums of it may reach a page."""
    calls = world.calls.filter(np.isin(world.requests.day, plan.days))
    columns = "day", "clock_min", "priority", "lat", "lon", "located", "area"
    return calls.select(columns)[plan.outcome.call].with_columns(
        plan_min=plan.outcome.response_min,
        baseline_min=baseline.outcome.response_min,
        plan=plan.outcome.on_time(plan.targets),
        baseline=baseline.outcome.on_time(plan.targets),
    )


def reached(response_min: pl.Series, minutes: Floats) -> Floats:
    """Give the share of calls reached within each of these minutes. A lost call never is."""
    ordered = np.sort(response_min.to_numpy())
    return np.asarray(np.searchsorted(ordered, minutes, side="right") / len(ordered))


def by_hour(calls: pl.DataFrame) -> tuple[int, list[Group]]:
    """Group calls into the shortest blocks of hours that hold enough, and give that length too.

    A group's key is its first hour.
    """
    hour = (calls["clock_min"].to_numpy() // 60).astype(np.int64)
    for hours in (1, 2, 3, 4, 6):
        if np.bincount(hour // hours, minlength=24 // hours).min() >= _BLOCK_CALLS:
            break
    return hours, _groups(calls.with_columns(key=hour // hours * hours), FEWEST_PLOTTED)


def by_area(calls: pl.DataFrame, area: Ints) -> list[Group]:
    """Group calls by area, the worst served first. Areas too small to judge are left out."""
    areas = _groups(calls.with_columns(key=area), FEWEST_JUDGED)
    return sorted(areas, key=lambda area: (area.plan.value, -area.calls))


def by_cell(cells: Hexagons, xy: Floats, on_time: Bools, target: float) -> tuple[Floats, Bools]:
    """Give the share on time in and around each cell, and whether the cell stays late.

    The share is NaN on too few calls. A cell stays late when Wilson's upper limit is below both
    the target and the share of the whole service.
    """
    calls, share = np.full((2, len(cells.calls)), np.nan)
    for rings in range(_MOST_RINGS, 0, -1):  # the fewest rings that hold enough calls come last
        near = cells.near(xy, rings)
        enough = near >= FEWEST_JUDGED
        calls[enough] = near[enough]
        share[enough] = cells.near(xy[on_time], rings)[enough] / near[enough]
    _, upper = _wilson(share, calls)
    return share, upper < min(target, on_time.sum() / max(len(on_time), 1))


def _wilson(share: Any, calls: Any) -> tuple[Any, Any]:
    spread = _Z_95**2 / calls
    half = np.sqrt(spread * (share * (1 - share) + spread / 4))
    return (share + spread / 2 - half) / (1 + spread), (share + spread / 2 + half) / (1 + spread)


def _groups(calls: pl.DataFrame, fewest: int) -> list[Group]:
    daily = calls.group_by("key", "day").agg(pl.len(), pl.col("plan", "baseline").sum())
    groups = []
    for (key,), days in daily.sort("key", "day").group_by("key", maintain_order=True):
        if (total := int(days["len"].sum())) >= fewest:
            # Where all of a few calls are late, the days agree, and alone would claim certainty.
            share = ratio(days["plan"], days["len"])
            low, high = _wilson(share.value, total)
            low, high = np.clip([min(low, share.low), max(high, share.high)], 0, 1).tolist()
            interval = Interval(share.value, low, high)
            groups.append(Group(int(key), total, interval, int(days["baseline"].sum()) / total))
    return groups
