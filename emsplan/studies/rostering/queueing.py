"""A quick estimate of what crews at stations achieve, free of a simulation's noise.

Each station is an Erlang loss system. The calls of a cell try the stations from the nearest
outwards, and what one turns away loads the next. It only suggests stations: the simulator judges.
"""

from dataclasses import dataclass

import numpy as np

from emsplan.core.arrays import Floats, Ints, kernel
from emsplan.core.geometry import km_table, on_plane, points
from emsplan.studies.rostering.weeks import SampledWeeks

_CELLS, _CELLS_A_STATION = 300, 6
_ROUNDS = 6
_NEGLIGIBLE = 2e-3
_WAIT_MIN = 10.0  # of a call that finds no unit, beyond the drive from the last station tried


@dataclass(frozen=True, eq=False)
class Network:
    order: Ints  # [cell, rank] -> station, nearest first
    minutes: Floats  # [cell, rank]
    chance: Floats  # [cell, rank], of being on time
    area: Ints
    areas: int
    load: Floats  # [hour of the week, cell], in busy units
    worth: Floats  # the same, in urgent calls that depend on an ambulance
    share: Floats  # the same, as a share of the week's calls
    lead_min: float
    out_of_service: float
    als_calls: float  # the share that need an advanced unit

    def totals(self, units: Ints, load: Floats, worth: Floats, share: Floats) -> Floats:
        """For each row of units by station, estimate `Weeks.totals` under this demand."""
        return _totals(
            np.ascontiguousarray(units, np.int64),
            self.order,
            self.minutes + self.lead_min,
            self.chance,
            self.area,
            self.areas,
            load,
            worth,
            share,
            self.out_of_service,
        )

    def best_first(self, capacity: Ints, most: int) -> Ints:
        """The station of each further crew, in a fleet that grows one at a time."""
        units, found = np.zeros_like(capacity), []
        load, worth, share = self.load.mean(axis=0), self.worth.sum(axis=0), self.share.sum(axis=0)
        for size in range(1, most + 1):
            free = np.flatnonzero(units < capacity)
            # A small fleet works only in quiet hours, so it never meets the mean load.
            quiet = load * min(1, 0.5 * size / load.sum())
            totals = self.totals(units + np.eye(len(units), dtype=int)[free], quiet, worth, share)
            found.append(free[np.argmax(totals[:, :-1].sum(axis=1) - 1e-3 * totals[:, -1])])
            units[found[-1]] += 1
        return np.array(found)


def make_network(weeks: SampledWeeks) -> Network:
    world, model = weeks.world, weeks.world.model
    sites, scenes = points(world.stations), points(world.calls)
    cell, first = _cells(weeks, on_plane(scenes, sites), max(_CELLS, _CELLS_A_STATION * len(sites)))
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

    return Network(
        np.ascontiguousarray(order),
        np.ascontiguousarray(minutes),
        np.ascontiguousarray(weeks.curve.at(minutes)),
        weeks.area[first].astype(np.int64),
        weeks.areas,
        by_cell(weeks.load),
        by_cell(weeks.urgent * weeks.unaided[:, None]),
        by_cell(weeks.calls / weeks.calls.sum()),
        float(weeks.lead_min.mean()),
        model.out_of_service,
        float(np.mean(world.calls["job_als"].to_numpy() > 0)),
    )


def _cells(weeks: SampledWeeks, xy: Floats, wanted: int) -> tuple[Ints, Ints]:
    """Each call's cell, and a call of each cell. A cell lies in one zone and one area."""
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
    """Erlang's loss formula, where an idle unit may also be out of service."""
    term = total = lost = 1.0
    for busy in range(1, units + 1):
        term *= offered / busy
        total, lost = total + term, lost * out_of_service + term
    return lost / total


@kernel
def _totals(
    units: Ints,
    order: Ints,
    minutes: Floats,
    chance: Floats,
    area: Ints,
    areas: int,
    load: Floats,
    worth: Floats,
    share: Floats,
    out_of_service: float,
) -> Floats:
    found, stations = np.zeros((len(units), areas + 1)), units.shape[1]
    offered, blocked = np.empty(stations), np.empty(stations)
    for row in range(len(units)):
        each = load.sum() / max(units[row].sum(), 1)
        offered[:] = units[row] * each / max(1 - each, 0.2)
        for step in range(_ROUNDS):
            for s in range(stations):
                blocked[s] = none_free(units[row, s], offered[s], out_of_service)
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
                on_time += served * chance[c, rank]
                mean_min += served * last_min
                left -= served
                if left < _NEGLIGIBLE:
                    break
            found[row, area[c]] += worth[c] * on_time
            found[row, areas] += share[c] * (mean_min + left * (last_min + _WAIT_MIN))
    return found
