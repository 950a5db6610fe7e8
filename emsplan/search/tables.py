"""The tables that could stand in for a strategy's tactics on paper."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import km_table, points
from emsplan.core.roster import Roster
from emsplan.core.tactics import Table, Tactics
from emsplan.core.world import World
from emsplan.search.cells import marginal_coverage

# How far a freed unit and a standing one may go, in multiples of the distance between stations.
_REACHES = ((0.5, 0), (1, 0), (2, 0), (4, 0), (1, 1), (2, 1.5), (4, 2.5))


def propose_tables(roster: Roster, tactics: Tactics, world: World) -> Iterator[Table]:
    stations, cells = points(world.stations), tactics.cells
    names, spots, room = tactics.sites(world.names, stations)
    reached = cells.weight * cells.chances(km_table(spots, cells.places))
    placed = roster.at_peak(world.names).units
    orders = (
        _thinned(reached, placed, tactics.busy_share),
        _built_up(reached, room, int(placed.sum()), tactics.busy_share),
    )
    apart = np.sort(km_table(stations, stations), axis=1)[:, 1:2]
    apart_km = float(np.median(apart)) if apart.size else 0.0
    for order, reaches in product(dict.fromkeys(map(tuple, orders)), _REACHES):
        freed_km, standing_km = (float(np.ceil(2 * reach * apart_km) / 2) for reach in reaches)
        yield Table(tuple(names[site] for site in order), freed_km, standing_km)


def _thinned(reached: Floats, placed: Ints, q: float) -> list[int]:
    """Order the plan's own stations, the least missed last, so that a full fleet is at home."""
    left, order = np.repeat(np.arange(len(placed)), placed).tolist(), list[int]()
    while left:
        missed = [
            marginal_coverage(reached, left[:i] + left[i + 1 :], q)[s] for i, s in enumerate(left)
        ]
        order.insert(0, left.pop(int(np.argmin(missed))))
    return order


def _built_up(reached: Floats, room: Ints, fleet: int, q: float) -> list[int]:
    """Order any sites so that each adds the most to those before it."""
    order: list[int] = []
    for _ in range(min(fleet, int(room.sum()))):
        full = np.bincount(order, minlength=len(room)) >= room
        order.append(int(np.where(full, -1, marginal_coverage(reached, order, q)).argmax()))
    return order
