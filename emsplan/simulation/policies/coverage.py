"""The coverage rule of `Tactics`, which makes each decision by the coverage gained or lost.

A cell is served by its best free unit, or with chance q by the second best, or with q² by the
third. A unit counts at the site where it stands or is bound. The chances are weighted by demand
and held as 16-bit integers that sum to under 2¹⁶, so that the processor works on 16 cells at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emsplan.core.arrays import Floats, Ints, Records, inlined, lean_kernel
from emsplan.core.geometry import km_table, on_plane
from emsplan.core.requests import SAME_MOMENT_MIN
from emsplan.core.tactics import Posting, Sending, Table, Tactics
from emsplan.simulation.policies.decision import STAY, Decision
from emsplan.simulation.travel import length_km
from emsplan.simulation.units import is_free, is_standing, locate

WHOLE = 65_000  # all the demand, reached for certain
_LANES = 64  # Rows are padded to whole turns of the vector loop.
_SHIFT_MIN = 720
SITE = np.dtype(
    [("x", "f8"), ("y", "f8"), ("capacity", "i8"), ("room", "i8"), ("spare", "i8")], align=True
)


class Parameters(NamedTuple):
    """The numbers of `Sending`, `Posting` and `Table`, which say what each one means."""

    hold_at: int = 0
    busy_share: float = 0.0
    slack_km: float = 0.0
    slack_cost: float = 0.0
    hold_min: float = 0.0
    discount: float = 0.0
    km_cost: float = 0.0
    home_bonus: float = 0.0
    threshold: float = 0.0
    freed_km: float = 0.0
    standing_km: float = 0.0


class Coverage(NamedTuple):
    """Tactics as the kernels read them. The sites are the stations, and then the posts."""

    parameters: Parameters
    reached: NDArray[np.uint16]  # [site, cell]: the demand that a unit there reaches on time
    best: NDArray[np.uint16]  # [rank, cell]: the same for the four best free units
    sites: Records
    reach_km: Floats  # by priority, from 1
    most_moves: Ints  # by crew
    order: Ints  # the sites of the table, if that is followed


NO_COVERAGE = Coverage(
    Parameters(),
    *(np.empty((0, 0), np.uint16), np.empty((4, 0), np.uint16), np.empty(0, SITE)),
    *(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64)),
)


def make_coverage(
    tactics: Tactics, stations: tuple[str, ...], places: Floats, shift_min: list[int]
) -> Coverage:
    """`places` are the stations' positions, and `shift_min` is the length of each crew's shift."""
    cells, sending = tactics.cells, tactics.sending or Sending((0.0,), slack_km=0.0)
    posting = tactics.posting or Posting()
    table = tactics.table if tactics.table and tactics.by_table else Table((), 0.0, 0.0)
    names, spots, room = tactics.sites(stations, places)
    share = cells.weight / max(cells.weight.sum(), 1e-12)
    reached = np.zeros((len(spots), -(-len(share) // _LANES) * _LANES), np.uint16)
    reached[:, : len(share)] = WHOLE * share * cells.chances(km_table(spots, cells.places))
    sites = np.zeros(len(spots), SITE)
    sites["x"], sites["y"] = on_plane(spots, places).T
    sites["capacity"] = room
    numbers = (
        *(tactics.busy_share, sending.slack_km, sending.km_cost, sending.hold_min),
        *(posting.discount, posting.km_cost, posting.home_bonus, posting.threshold),
        *(table.freed_km, table.standing_km),
    )
    return Coverage(
        Parameters(int(sending.hold_at), *map(float, numbers)),
        reached,
        np.zeros((4, reached.shape[1]), np.uint16),
        sites,
        np.array(sending.reach_km, float),
        allow_moves(posting, shift_min),
        np.array([names.index(site) for site in table.order], np.int64),
    )


def allow_moves(posting: Posting, shift_min: list[int]) -> Ints:
    """Give each crew its cap on move-ups, in proportion to the length of its shift."""
    moves = min(posting.moves_per_shift, 1e9) * np.array(shift_min) // _SHIFT_MIN
    return np.asarray(moves, np.int64)


@inlined
def covers(unit: Any, now: float) -> bool:
    """Tell whether a unit is free, and not known to be on a break."""
    return is_free(unit, now) and unit.ready_min <= max(now, unit.back_min) + SAME_MOMENT_MIN


@lean_kernel
def rank_units(coverage: Coverage, units: Records, now: float, without: int, als: bool) -> None:
    """Fill `best` from all the free units but one. With `als`, only advanced units count."""
    reached, best = coverage.reached, coverage.best
    for k in range(4):
        for c in range(best.shape[1]):
            best[k, c] = 0
    for u in range(len(units)):
        unit = units[u]
        if u != without and covers(unit, now) and unit.als >= als:
            site = np.uint64(unit.post)
            for c in range(best.shape[1]):
                new, first, second, third = reached[site, c], best[0, c], best[1, c], best[2, c]
                best[3, c] = max(best[3, c], min(new, third))
                best[2, c] = max(third, min(new, second))
                best[1, c] = max(second, min(new, first))
                best[0, c] = max(first, new)


@lean_kernel
def marginal(coverage: Coverage, site: int, counted: int) -> float:
    """Give the coverage that a unit at the site adds. `counted` is 1 if `best` has it, else 0."""
    reached, best, q = coverage.reached, coverage.best, coverage.parameters.busy_share
    one = two = three = np.uint16(0)
    row, k = np.uint64(site), np.uint64(counted)
    k2, k3 = np.uint64(counted + 1), np.uint64(counted + 2)
    for c in range(best.shape[1]):
        new = reached[row, c]
        one = np.uint16(one + new - min(new, best[k, c]))
        two = np.uint16(two + new - min(new, best[k2, c]))
        three = np.uint16(three + new - min(new, best[k3, c]))
    return float((1 - q) * ((1 - q) * (one + q * two) + q * q * three) / WHOLE)


@inlined
def count_room(sites: Records, units: Records, now: float, without: int) -> None:
    for s in range(len(sites)):
        sites[s].room = sites[s].capacity
    for u in range(len(units)):
        sites[units[u].post].room -= u != without and is_free(units[u], now)


@lean_kernel
def post_freed(coverage: Coverage, units: Records, now: float, u: int) -> Decision:
    """Choose the site for a unit that has come clear. An advanced one goes where those lack."""
    parameters, sites, home = coverage.parameters, coverage.sites, units[u].base
    rank_units(coverage, units, now, u, units[u].als)
    count_room(sites, units, now, u)
    x, y = locate(units[u], now)
    station, most, added = home, -math.inf, 0.0
    for s in range(len(sites)):
        if sites[s].room > 0:
            km, gain = length_km(sites[s].x - x, sites[s].y - y), marginal(coverage, s, 0)
            rest = parameters.home_bonus * (s == home) - parameters.km_cost * km
            if gain + rest <= most:
                continue
            score = gain * math.exp(-parameters.discount * km) + rest
            if score > most:
                station, most, added = s, score, gain
    return STAY if station == units[u].post else (u, station, added)


@lean_kernel
def move_up(coverage: Coverage, units: Records, now: float) -> Decision:
    """Fill the worst gap with the standing unit that does so best, if that gains enough."""
    parameters, sites = coverage.parameters, coverage.sites
    discount, km_cost = parameters.discount, parameters.km_cost
    rank_units(coverage, units, now, -1, False)
    count_room(sites, units, now, -1)
    gap, gain = -1, parameters.threshold
    for s in range(len(sites)):
        added = marginal(coverage, s, 0) if sites[s].room > 0 else 0.0
        if added > gain:
            gap, gain = s, added
    if gap < 0:
        return STAY
    mover, most, mover_km = -1, -math.inf, 0.0
    for u in range(len(units)):
        unit = units[u]
        if may_move_up(coverage, unit, now):
            km = length_km(sites[gap].x - unit.post_x, sites[gap].y - unit.post_y)
            score = gain * math.exp(-discount * km) - km_cost * km
            score -= marginal(coverage, unit.post, 1)
            if score > most:
                mover, most, mover_km = u, score, km
    if mover < 0:
        return STAY
    rank_units(coverage, units, now, mover, units[mover].als)
    gain, loss = marginal(coverage, gap, 0), marginal(coverage, units[mover].post, 0)
    score = gain * math.exp(-discount * mover_km) - km_cost * mover_km - loss
    return (mover, gap, gain - loss) if score > parameters.threshold else STAY


@inlined
def may_move_up(coverage: Coverage, unit: Any, now: float) -> bool:
    standing = is_standing(unit, now) and covers(unit, now)
    return standing and unit.moves < coverage.most_moves[unit.crew]


@lean_kernel
def is_short(parameters: Parameters, units: Records, now: float) -> bool:
    """Tell whether so few units are free that a lower priority should wait."""
    free = 0
    for u in range(len(units)):
        free += units[u].ready_min <= now + SAME_MOMENT_MIN
    return free <= parameters.hold_at


@lean_kernel
def find_least_missed(
    coverage: Coverage, units: Records, now: float, away_km: Floats, nearest: int, priority: int
) -> int:
    """Choose the unit for a lower priority. `away_km` is infinite for those that may not go."""
    in_time_km = coverage.reach_km[min(priority, len(coverage.reach_km)) - 1]
    limit_km = min(away_km[nearest] + coverage.parameters.slack_km, in_time_km)
    chosen, least = nearest, math.inf
    for u in range(len(units)):
        if u != nearest and away_km[u] <= limit_km and units[u].als <= units[nearest].als:
            if least == math.inf:
                rank_units(coverage, units, now, -1, False)
                least = marginal(coverage, units[nearest].post, 1)
            cost = marginal(coverage, units[u].post, 1)
            cost += coverage.parameters.slack_cost * (away_km[u] - away_km[nearest])
            if cost < least - 1e-9:
                chosen, least = u, cost
    return chosen
