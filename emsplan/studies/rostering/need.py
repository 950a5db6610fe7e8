"""What each further crew buys in each hour of the week, and where it should stand."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from emsplan.core.arrays import Floats, Ints, kernel
from emsplan.core.geometry import km_table, on_plane, points
from emsplan.core.roster import Crew, Roster
from emsplan.core.strategy import Strategy
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.studies.rostering.program import Slots
from emsplan.studies.rostering.rules import HOURS
from emsplan.studies.rostering.weeks import SampledWeeks

_CELLS, _CELLS_A_STATION = 300, 6
_ROUNDS = 6
_NEGLIGIBLE = 2e-3
_WAIT_MIN = 10.0  # of a call that finds no unit, beyond the drive from the last station tried
_FLEETS = 40  # sizes simulated; those between them are interpolated
_LEAST_GAIN = 1e-4  # as a share of the first crew's, so that no crew is worthless


class QueueingModel(NamedTuple):
    """A quick estimate of what crews at stations achieve, free of a simulation's noise.

    Each station is an Erlang loss system. A cell's calls try the stations from the nearest out, and
    what one turns away loads the next. It only suggests stations: the simulator judges.
    """

    order: Ints  # [cell, rank] -> station, nearest first
    minutes: Floats  # [cell, rank], from the start of the clock
    chance: Floats  # [cell, rank], of being on time
    area: Ints
    areas: int
    load: Floats  # [hour of the week, cell], in busy units
    urgent: Floats  # the same, in urgent calls that depend on an ambulance
    share: Floats  # the same, as a share of the week's calls
    out_of_service: float
    als_calls: float  # the share that need an advanced unit

    def order_stations(self, capacity: Ints, most: int) -> Ints:
        """List the station of each further crew, in a fleet that grows one at a time."""
        units, found = np.zeros_like(capacity), []
        load, urgent, share = (
            self.load.mean(axis=0),
            self.urgent.sum(axis=0),
            self.share.sum(axis=0),
        )
        for size in range(1, most + 1):
            free = np.flatnonzero(units < capacity)
            # A small fleet works only in quiet hours, so it never meets the mean load.
            quiet = load * min(1, 0.5 * size / load.sum())
            options = units + np.eye(len(units), dtype=np.int64)[free]
            totals = estimate_totals(self, options, quiet, urgent, share)
            found.append(free[np.argmax(totals[:, :-1].sum(axis=1) - 1e-3 * totals[:, -1])])
            units[found[-1]] += 1
        return np.array(found)


def fit_queueing_model(weeks: SampledWeeks) -> QueueingModel:
    world, model = weeks.world, weeks.world.model
    sites, scenes = points(world.stations), points(world.calls)
    cell, first = _group_into_cells(
        weeks, on_plane(scenes, sites), max(_CELLS, _CELLS_A_STATION * len(sites))
    )
    calls = np.bincount(cell)
    centres = np.column_stack([np.bincount(cell, scenes[:, i]) / calls for i in (0, 1)])
    zone = weeks.zone[first]
    if model.travel.router:
        minutes = model.travel.table(sites, centres).T
    else:
        km = km_table(centres, sites)
        zones, times = np.repeat(zone, len(sites)), np.arange(90.0, 1440, 180)
        drives = [model.drive_min(km.ravel(), zones, np.full(km.size, at)) for at in times]
        minutes = np.mean(drives, axis=0).reshape(km.shape)
    order = np.argsort(minutes, axis=1, kind="stable")
    minutes = np.take_along_axis(minutes, order, axis=1)
    part = calls / np.bincount(weeks.zone)[zone]

    def by_cell(by_zone: Floats) -> Floats:
        return np.ascontiguousarray(by_zone[zone].T * part)

    return QueueingModel(
        np.ascontiguousarray(order),
        np.ascontiguousarray(minutes) + weeks.lead_min.mean(),
        np.ascontiguousarray(weeks.curve.at(minutes)),
        weeks.area[first].astype(np.int64),
        weeks.areas,
        by_cell(weeks.load),
        by_cell(weeks.urgent * weeks.unaided[:, None]),
        by_cell(weeks.calls / weeks.calls.sum()),
        model.out_of_service,
        float(np.mean(world.calls["job_als"].to_numpy() > 0)),
    )


def _group_into_cells(weeks: SampledWeeks, xy: Floats, wanted: int) -> tuple[Ints, Ints]:
    """Give each call's cell, and a call of each cell. A cell lies in one zone and one area."""
    width_km, part = float(np.ptp(xy, axis=0).max()) + 1e-6, weeks.zone * weeks.areas + weeks.area
    while True:
        east, north = ((xy - xy.min(axis=0)) // width_km).astype(np.int64).T
        key = (part * (east.max() + 1) + east) * (north.max() + 1) + north
        _, first, cell = np.unique(key, return_index=True, return_inverse=True)
        if len(first) >= wanted or width_km < 0.2:
            return cell, first
        width_km *= 0.8


@kernel
def none_free(units: int, offered: float, out_of_service: float) -> float:
    """Apply Erlang's loss formula, where an idle unit may also be out of service."""
    term = total = lost = 1.0
    for busy in range(1, units + 1):
        term *= offered / busy
        total, lost = total + term, lost * out_of_service + term
    return lost / total


@kernel
def estimate_totals(
    model: QueueingModel, units: Ints, load: Floats, urgent: Floats, share: Floats
) -> Floats:
    """For each row of units by station, estimate `SampledWeeks.totals` under this demand."""
    order, minutes, areas = model.order, model.minutes, model.areas
    found, stations = np.zeros((len(units), areas + 1)), units.shape[1]
    offered, blocked = np.empty(stations), np.empty(stations)
    for row in range(len(units)):
        each = load.sum() / max(units[row].sum(), 1)
        offered[:] = units[row] * each / max(1 - each, 0.2)
        for step in range(_ROUNDS):
            for s in range(stations):
                blocked[s] = none_free(units[row, s], offered[s], model.out_of_service)
            if step == _ROUNDS - 1:
                break
            offered[:] = 0.0
            for c in range(len(order)):
                left = 1.0
                for rank in range(stations):
                    s = order[c, rank]
                    offered[s] += left * load[c]
                    left *= blocked[s]
                    if left < _NEGLIGIBLE:
                        break
        for c in range(len(order)):
            left, on_time, mean_min, last_min = 1.0, 0.0, 0.0, 0.0
            for rank in range(stations):
                served, last_min = left * (1 - blocked[order[c, rank]]), minutes[c, rank]
                on_time += served * model.chance[c, rank]
                mean_min += served * last_min
                left -= served
                if left < _NEGLIGIBLE:
                    break
            found[row, model.area[c]] += urgent[c] * on_time
            found[row, areas] += share[c] * (mean_min + left * (last_min + _WAIT_MIN))
    return found


@dataclass(frozen=True, eq=False)
class CrewNeed:
    weeks: SampledWeeks
    queueing: QueueingModel
    slots: Slots  # a crew each, best first; a gain is in urgent calls on time


def find_need(weeks: SampledWeeks, most: int) -> CrewNeed:
    """Simulate flat fleets of up to `most` crews on the sampled weeks, and count by hour.

    A job holds its unit into later hours, so an hour is judged by its load and not by its calls.
    Hours of like load lend each other their calls. Nothing queues, or a fleet that is too small
    by day would look too small at night as well.
    """
    queueing, model, rules = fit_queueing_model(weeks), weeks.world.model, weeks.rules
    station = queueing.order_stations(rules.capacity, min(most, rules.most_on_duty))
    crews = tuple(Crew(str(n), rules.stations[s]) for n, s in enumerate(station))
    sizes: Ints = np.unique(np.ceil(np.linspace(0, 1, _FLEETS + 1) ** 1.5 * len(crews)).astype(int))
    unqueued = replace(model, practice=replace(model.practice, queue=False))
    simulator = OperationsSimulator(replace(weeks.world, model=unqueued))
    shares = np.zeros((HOURS, len(sizes)))
    for column, size in enumerate(sizes[1:], 1):
        outcome = simulator.run(Strategy(Roster(crews[:size])))
        hour, weight = weeks.hour[outcome.call], weeks.weight[outcome.call]
        seen = np.bincount(hour, weight, HOURS).astype(np.float64)
        on_time = np.bincount(hour, weight * weeks.reached(outcome), HOURS)
        shares[:, column] = on_time / seen.clip(1e-12)
    steps = np.diff(_smooth_by_load(shares, weeks.load.sum(axis=0), seen), axis=1) / np.diff(sizes)
    steps = np.repeat(steps, np.diff(sizes), axis=1)
    falling = np.array([isotonic_regression(row, increasing=False).x for row in steps])
    least = _LEAST_GAIN * max(falling.max(), 1e-3) * np.linspace(2, 1, len(crews))
    gain = (falling.clip(0) + least) * queueing.urgent.sum(axis=1)[:, None]
    return CrewNeed(weeks, queueing, Slots(gain, station, np.ones(len(crews), np.int64)))


def _smooth_by_load(shares: Floats, load: Floats, weight: Floats) -> Floats:
    """Fit each column by a smooth curve in the hour's load."""
    terms, root = np.vander(load / load.mean() - 1, 3), np.sqrt(weight)[:, None]
    return np.asarray(terms @ np.linalg.lstsq(terms * root, shares * root, rcond=1e-4)[0])
