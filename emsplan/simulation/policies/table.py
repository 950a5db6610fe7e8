"""The decisions of a control room that follows a plan's printed `Table`."""

import math

from emsplan.core.arrays import Ints, kernel
from emsplan.simulation.policies.coverage import Knobs, count_room, covers
from emsplan.simulation.policies.state import (
    STAY,
    Decision,
    Records,
    is_standing,
    length_km,
    position,
)


@kernel
def _row(order: Ints, sites: Records, units: Records, now: float, freed: int) -> int:
    """How many of the table's lines apply. It counts each site's units over those that they want.

    A freed unit counts as free, but at no site.
    """
    count_room(sites, units, now, freed)
    for s in range(len(sites)):
        sites[s].spare = 0
    free = int(freed >= 0)
    for u in range(len(units)):
        if u != freed and covers(units[u], now):
            sites[units[u].post].spare += 1
            free += 1
    lines = min(free, len(order))
    for line in range(lines):
        sites[order[line]].spare -= 1
    return lines


@kernel
def _is_gap(order: Ints, sites: Records, line: int, lines: int) -> bool:
    """A site's units fill its upper lines first."""
    site, below = order[line], 0
    for later in range(line + 1, lines):
        below += order[later] == site
    return bool(sites[site].spare + below < 0 and sites[site].room > 0)


@kernel
def table_freed(
    knobs: Knobs, order: Ints, sites: Records, units: Records, now: float, u: int, home: int
) -> Decision:
    """The highest gap within reach; else its own station; else the nearest site with room."""
    lines = _row(order, sites, units, now, u)
    x, y = position(units[u], now)
    station, least_km = home, math.inf
    for s in range(len(sites) if sites[home].room <= 0 else 0):
        km = length_km(sites[s].x - x, sites[s].y - y)
        if sites[s].room > 0 and km < least_km:
            station, least_km = s, km
    for line in range(lines):
        site = sites[order[line]]
        near = length_km(site.x - x, site.y - y) <= knobs.freed_km
        if near and _is_gap(order, sites, line, lines):
            station = order[line]
            break
    return STAY if station == units[u].post else (u, station, 0.0)


@kernel
def table_move_up(
    knobs: Knobs, order: Ints, sites: Records, most_moves: Ints, units: Records, now: float
) -> Decision:
    """The highest gap that has a spare standing unit within reach, and the nearest such unit."""
    lines = _row(order, sites, units, now, -1)
    for line in range(lines):
        if not _is_gap(order, sites, line, lines):
            continue
        gap, mover, least_km = sites[order[line]], -1, knobs.standing_km
        for u in range(len(units)):
            unit = units[u]
            spare = is_standing(unit, now) and covers(unit, now) and sites[unit.post].spare > 0
            km = length_km(gap.x - unit.post_x, gap.y - unit.post_y)
            if spare and unit.moves < most_moves[unit.crew] and km < least_km:
                mover, least_km = u, km
        if mover >= 0:
            return mover, order[line], 0.0
    return STAY
