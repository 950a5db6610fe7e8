"""Fits what the policies need to know of the region: drives, call rates and coverage."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats
from emsplan.core.geometry import km_table, nearest, on_plane, points
from emsplan.core.on_time import OnTimeCurve
from emsplan.core.requests import DAY_MIN
from emsplan.core.strategy import Region
from emsplan.core.travel import ROUTINE
from emsplan.core.world import ServiceModel, World
from emsplan.fit.demand.rates import Rates, fit_rates
from emsplan.settings import Settings

_CELLS_PER_STATION = 15
_LEAST_CHANCE = 0.01  # a station less likely to be on time does not cover a cell
_SHORTEST_HORIZON_MIN = 1.0  # for a lone station, and for two on one spot


def fit_region(
    world: World, settings: Settings, days: Sequence[date], rates: Rates | None = None
) -> Region:
    """Fit to the located calls of `days`. Their `rates` are fitted too, unless given."""
    calls, priority = world.on(days).calls.filter("located"), settings.objective.priority
    sites, travel = points(world.stations), world.model.travel
    drive_min = np.ascontiguousarray(travel.table(sites, sites, ROUTINE))
    np.fill_diagonal(drive_min, np.inf)
    horizon_min = np.maximum(np.nan_to_num(drive_min.min(axis=0), posinf=0), _SHORTEST_HORIZON_MIN)
    np.fill_diagonal(drive_min, 0)

    urgent = calls.filter(priority=priority)
    if settings.relocation.smoothing == "paper":
        step_min, per_step = 1.0, _paper_rates(urgent, len(sites), len(days))
    else:
        rates = rates or fit_rates(world.on(days).logged_calls(), world.stations, days)
        step_min, per_step = 60.0, rates.per_hour[:, priority - 1].reshape(len(sites), -1)

    within_min, urgent = settings.objective.within_min, urgent if urgent.height else calls
    # A call that a first responder reaches in time needs no cover.
    unmet = urgent.filter(pl.col("job_responder_min") > within_min)
    if unmet.height and world.model.responders_count(np.array([priority]))[0]:
        urgent = unmet
    cells, demand = _make_grid(points(urgent), sites)
    chance = OnTimeCurve.of(world.model).at(_drive_min(world.model, sites, cells))
    order = np.argsort(-chance, axis=1, kind="stable")
    chance = np.take_along_axis(chance, order, axis=1)
    reached = chance >= _LEAST_CHANCE
    return Region(
        xy=np.ascontiguousarray(on_plane(sites, sites)),
        capacity=world.stations["capacity"].to_numpy(writable=True),
        drive_min=drive_min,
        start_min=float(travel.by_distance.start_min[ROUTINE]),
        min_per_km=float(travel.by_distance.pace[ROUTINE]),
        calls_until=np.ascontiguousarray(np.pad(per_step.cumsum(axis=1), ((0, 0), (1, 0)))),
        step_min=step_min,
        horizon_min=horizon_min,
        demand=demand,
        reach_first=np.concatenate(([0], reached.sum(axis=1).cumsum())),
        reach_station=order[reached],
        reach_chance=chance[reached],
    )


def _paper_rates(urgent: pl.DataFrame, stations: int, days: int) -> Floats:
    """Return the mean calls as [area, minute of the day], with one artificial call in each."""
    counts = np.ones((stations, DAY_MIN))
    np.add.at(counts, (urgent["nearest"].to_numpy(), urgent["clock_min"].to_numpy().astype(int)), 1)
    return counts / days


def _make_grid(scenes: Floats, sites: Floats) -> tuple[Floats, Floats]:
    """Find the finest grid with few enough cells. Return each one's central call and share."""
    xy, side_km = on_plane(scenes, sites), 0.2
    while True:
        column, row = np.floor(xy / side_km).astype(np.int64).T
        _, cell, calls = np.unique(column * 2**24 + row, return_inverse=True, return_counts=True)
        if len(calls) <= _CELLS_PER_STATION * max(len(sites), 10):
            break
        side_km *= 1.15
    # A real address can be routed to, where a cell's centre may lie in a lake.
    centres = np.column_stack([np.bincount(cell, axis) / calls for axis in xy.T])
    order = np.lexsort((np.linalg.norm(xy - centres[cell], axis=1), cell))
    return scenes[order[np.cumsum(calls) - calls]], calls / calls.sum()


def _drive_min(model: ServiceModel, sites: Floats, cells: Floats) -> Floats:
    """Return the drives as [cell, site], as the operations simulator will time them."""
    priority = model.practice.objective.priority
    minutes = model.travel.table(sites, cells, priority).T
    if model.driving is None:
        return minutes
    km, driving = km_table(cells, sites), model.driving
    factor = driving.by_zone[nearest(model.zones, cells), None] * driving.by_block.mean()
    fitted = factor * driving.minutes(km, np.array([priority]))
    straight = model.travel.by_distance.minutes(km, priority)
    return np.asarray(minutes * fitted / np.maximum(straight, 1e-9))
