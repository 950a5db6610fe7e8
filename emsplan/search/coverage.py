"""The coverage model: the map's cells, and the standby posts and cover tables that it proposes."""

import heapq
from collections.abc import Iterator
from itertools import product

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import km_table, on_plane, points
from emsplan.core.on_time import OnTimeCurve, responder_shares
from emsplan.core.roster import Roster
from emsplan.core.tactics import Cells, Post, Table, Tactics
from emsplan.core.world import World
from emsplan.simulation.operations.simulator import OperationsSimulator

FEWEST_CALLS = 10  # in a cell, whose middle is published and must not give a call's place away
_NEAREST_POST_KM = 0.4  # to a station or another post


def fit_cells(world: World) -> tuple[Cells, Floats]:
    """Make the cells, and give the share of each one's calls in each area, as [cell, area]."""
    world = world.take(world.calls["located"].to_numpy())
    scenes, sites = points(world.calls), points(world.stations)
    groups = _split(on_plane(scenes, sites), 64 * min(max(len(sites) // 12, 3), 8))
    urgent = world.requests.priority == world.model.practice.objective.priority
    area = world.calls["area"].to_numpy()
    # Few calls may be urgent, so the others count a little towards where those will come.
    demand = (urgent + 0.25 * max(urgent.mean(), 0.01)) * (1 - responder_shares(world)) + 1e-6
    drive, curve = OperationsSimulator(world).chances.drive, OnTimeCurve.of(world.model)
    cells = Cells(
        np.array([scenes[group].mean(axis=0) for group in groups]).round(4),
        np.array([demand[group].sum() for group in groups]) / demand.sum(),
        np.array([drive[:, group].mean(axis=1) for group in groups]).round(3).clip(0),
        curve.chance.round(4),
        curve.step_min,
    )
    areas = len(world.model.areas.names)
    return cells, np.array([np.bincount(area[g], minlength=areas) / len(g) for g in groups])


def _split(xy: Floats, most: int) -> list[Ints]:
    """Halve the cell whose calls lie furthest from its middle, again and again."""
    whole: list[Ints] = []
    heap, made = [(0.0, 0, np.arange(len(xy)))], 0
    while heap and len(heap) + len(whole) < most:
        group = heapq.heappop(heap)[2]
        along = xy[group, xy[group].var(axis=0).argmax()]
        if len(group) < 2 * FEWEST_CALLS or np.ptp(along) < 0.05:
            whole.append(group)
            continue
        cut = np.clip((along < along.mean()).sum(), FEWEST_CALLS, len(group) - FEWEST_CALLS)
        for half in np.split(group[np.argsort(along, kind="stable")], [cut]):
            made += 1
            heapq.heappush(heap, (-float(xy[half].var(axis=0).sum() * len(half)), made, half))
    return whole + [entry[2] for entry in heap]


def marginal_coverage(reached: Floats, staffed: list[int], q: float) -> Floats:
    """Give the coverage that one more unit adds at each site, if each is busy with chance q.

    `reached` is the demand that a unit reaches on time, as [site, cell].
    """
    best = -np.sort(-np.vstack([reached[staffed], np.zeros((3, reached.shape[1]))]), axis=0)
    one, two, three = ((reached - best[k]).clip(0).sum(axis=1) for k in range(3))
    return np.asarray((1 - q) * ((1 - q) * (one + q * two) + q * q * three))


def propose_posts(cells: Cells, stations: Floats, fleet: int) -> tuple[Post, ...]:
    """Propose where most of the fleet would stand if it were free to, and then the worst gaps."""
    spots = np.vstack([stations, cells.places.round(3)])
    reached = cells.weight * cells.chances(km_table(spots, cells.places))
    chosen: list[int] = []
    for _ in range(max(2 * fleet // 3, 1)):
        chosen.append(int(marginal_coverage(reached, chosen, 0.1).argmax()))
    for _ in range(3 * len(chosen)):  # each in turn moves to where it now adds most
        chosen = [*chosen[1:], int(marginal_coverage(reached, chosen[1:], 0.1).argmax())]
    kept, km = list(range(len(stations))), km_table(spots, spots)
    for turn in range(fleet):
        spot = (
            chosen[turn]
            if turn < len(chosen)
            else int(marginal_coverage(reached, kept, 0.0).argmax())
        )
        if km[spot, kept].min() >= _NEAREST_POST_KM:
            kept.append(spot)
    return tuple(
        Post(f"Proposed post {number}", float(spots[spot, 0]), float(spots[spot, 1]), proposed=True)
        for number, spot in enumerate(kept[len(stations) :], 1)
    )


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
