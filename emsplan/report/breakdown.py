"""The scores of a plan and its baseline, summed by minute, hour, area and cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.intervals import Interval, ratio
from emsplan.core.score import Score
from emsplan.core.world import World
from emsplan.report.cells import FEWEST_JUDGED, Cells

FEWEST_PLOTTED = 10  # calls behind a curve, or behind a block of hours
_Z_95 = 1.96  # standard errors in half of a 95% confidence interval
_MOST_RINGS = 5
_BLOCK_CALLS = 30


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
    """The share of calls reached within each of these minutes. A lost call never is."""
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


def by_cell(cells: Cells, xy: Floats, on_time: Bools, target: float) -> tuple[Floats, Bools]:
    """The on-time share in and around each cell (NaN on too few calls), and whether it stays late.

    It does when Wilson's upper limit is below both the target and the share of the whole service.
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
