"""The decisions of a control room that follows a plan's printed `Table`."""

import math

from emsplan.core.arrays import Ints, Records, inlined, lean_kernel
from emsplan.simulation.policies.coverage import Coverage, count_room, covers, may_move_up
from emsplan.simulation.policies.decision import STAY, Decision
from emsplan.simulation.travel import length_km
from emsplan.simulation.units import locate


@inlined
def _count_lines(order: Ints, sites: Records, units: Records, now: float, freed: int) -> int:
    """Count the table's lines that apply, and each site's units beyond those that they want.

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


@inlined
def _is_gap(order: Ints, sites: Records, line: int, lines: int) -> bool:
    """Tell whether a line lacks its unit. A site's units fill its upper lines first."""
    site, below = order[line], 0
    for later in range(line + 1, lines):
        below += order[later] == site
    return bool(sites[site].spare + below < 0 and sites[site].room > 0)


@lean_kernel
def post_freed(coverage: Coverage, units: Records, now: float, u: int) -> Decision:
    """Choose the highest gap in reach, or else its own station, or the nearest site with room."""
    order, sites, home = coverage.order, coverage.sites, units[u].base
    lines = _count_lines(order, sites, units, now, u)
    x, y = locate(units[u], now)
    station, least_km = home, math.inf
    for s in range(len(sites) if sites[home].room <= 0 else 0):
        km = length_km(sites[s].x - x, sites[s].y - y)
        if sites[s].room > 0 and km < least_km:
            station, least_km = s, km
    for line in range(lines):
        site = sites[order[line]]
        near = length_km(site.x - x, site.y - y) <= coverage.parameters.freed_km
        if near and _is_gap(order, sites, line, lines):
            station = order[line]
            break
    return STAY if station == units[u].post else (u, station, 0.0)


@lean_kernel
def move_up(coverage: Coverage, units: Records, now: float) -> Decision:
    """Fill the highest gap that has a spare standing unit in reach, with the nearest such unit."""
    order, sites = coverage.order, coverage.sites
    lines = _count_lines(order, sites, units, now, -1)
    for line in range(lines):
        if not _is_gap(order, sites, line, lines):
            continue
        gap, mover, least_km = sites[order[line]], -1, coverage.parameters.standing_km
        for u in range(len(units)):
            unit = units[u]
            spare = may_move_up(coverage, unit, now) and sites[unit.post].spare > 0
            km = length_km(gap.x - unit.post_x, gap.y - unit.post_y)
            if spare and km < least_km:
                mover, least_km = u, km
        if mover >= 0:
            return mover, order[line], 0.0
    return STAY
