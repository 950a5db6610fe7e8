"""The decisions of `Tactics`, each by the coverage that it gains or loses.

A cell is served by its best free unit, or with chance q by the second best, or with q² by the
third. A unit counts at the site where it stands or is bound. Chances are weighted and held as
16-bit integers that sum to under 2¹⁶, so that the processor works on 16 cells at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emsplan.core.arrays import Floats, Ints, kernel
from emsplan.core.geometry import km_table, on_plane
from emsplan.core.requests import SAME_MOMENT_MIN
from emsplan.core.tactics import Posting, Sending, Table, Tactics
from emsplan.simulation.policies.state import (
    STAY,
    Decision,
    Records,
    is_free,
    is_standing,
    length_km,
    position,
)

Worth = NDArray[np.uint16]

WHOLE = 65_000  # all the demand, reached for certain
_LANES = 64  # rows are padded to whole turns of the vector loop
_SHIFT_MIN = 720
SITE = np.dtype(
    [("x", "f8"), ("y", "f8"), ("capacity", "i8"), ("room", "i8"), ("spare", "i8")], align=True
)


class Knobs(NamedTuple):
    """The numbers of `Sending`, `Posting` and `Table`."""

    busy_share: float
    slack_km: float
    slack_cost: float
    hold_at: int
    hold_min: float
    posting: bool
    discount: float
    km_cost: float
    home_bonus: float
    threshold: float
    freed_km: float
    standing_km: float


class Board(NamedTuple):
    """Tactics as the kernels read them. Sites are the stations, and then the posts."""

    knobs: Knobs
    worth: Worth  # [site, cell]
    best: Worth  # [rank, cell] of the four best free units; room to work in
    sites: Records
    reach_km: Floats
    most_moves: Ints  # by crew
    order: Ints  # the sites of the table, if that is followed


def make_board(
    tactics: Tactics, stations: tuple[str, ...], places: Floats, shift_min: list[int]
) -> Board:
    """`places` are the stations', and `shift_min` is the length of each crew's shift."""
    cells, sending = tactics.cells, tactics.sending or Sending((0.0,), slack_km=0.0)
    posting = tactics.posting or Posting()
    table = tactics.table if tactics.table and tactics.by_table else Table((), 0.0, 0.0)
    names, spots, room = tactics.sites(stations, places)
    share = cells.weight / max(cells.weight.sum(), 1e-12)
    worth = np.zeros((len(spots), -(-len(share) // _LANES) * _LANES), np.uint16)
    worth[:, : len(share)] = WHOLE * share * cells.chances(km_table(spots, cells.places))
    sites = np.zeros(len(spots), SITE)
    sites["x"], sites["y"] = on_plane(spots, places).T
    sites["capacity"] = room
    knobs = Knobs(
        float(tactics.busy_share),
        float(sending.slack_km),
        float(sending.km_cost),
        int(sending.hold_at),
        float(sending.hold_min),
        tactics.posting is not None,
        float(posting.discount),
        float(posting.km_cost),
        float(posting.home_bonus),
        float(posting.threshold),
        float(table.freed_km),
        float(table.standing_km),
    )
    best = np.zeros((4, worth.shape[1]), np.uint16)
    reach_km = np.array(sending.reach_km, float)
    order = np.array([names.index(site) for site in table.order], np.int64)
    return Board(knobs, worth, best, sites, reach_km, most_moves(posting, shift_min), order)


def most_moves(posting: Posting, shift_min: list[int]) -> Ints:
    """For each crew, in proportion to its shift."""
    moves = min(posting.moves_per_shift, 1e9) * np.array(shift_min) // _SHIFT_MIN
    return np.asarray(moves, np.int64)


@kernel
def covers(unit: Any, now: float) -> bool:
    """Free, and not known to be on a break."""
    return is_free(unit, now) and unit.ready_min <= max(now, unit.back_min) + SAME_MOMENT_MIN


@kernel
def rank(worth: Worth, best: Worth, units: Records, now: float, without: int, als: bool) -> None:
    """Fill `best` from the free units but one. With `als`, only advanced units count."""
    for k in range(4):
        for c in range(best.shape[1]):
            best[k, c] = 0
    for u in range(len(units)):
        unit = units[u]
        if u != without and covers(unit, now) and unit.als >= als:
            site = np.uint64(unit.post)
            for c in range(best.shape[1]):
                new, first, second, third = worth[site, c], best[0, c], best[1, c], best[2, c]
                best[3, c] = max(best[3, c], min(new, third))
                best[2, c] = max(third, min(new, second))
                best[1, c] = max(second, min(new, first))
                best[0, c] = max(first, new)


@kernel
def margin(worth: Worth, best: Worth, site: int, counted: int, q: float) -> float:
    """The coverage that a unit at the site adds. `counted` is 1 if `best` holds it, else 0."""
    one = two = three = np.uint16(0)
    row, k = np.uint64(site), np.uint64(counted)
    k2, k3 = np.uint64(counted + 1), np.uint64(counted + 2)
    for c in range(best.shape[1]):
        new = worth[row, c]
        one = np.uint16(one + new - min(new, best[k, c]))
        two = np.uint16(two + new - min(new, best[k2, c]))
        three = np.uint16(three + new - min(new, best[k3, c]))
    return float((1 - q) * ((1 - q) * (one + q * two) + q * q * three) / WHOLE)


@kernel
def count_room(sites: Records, units: Records, now: float, without: int) -> None:
    for s in range(len(sites)):
        sites[s].room = sites[s].capacity
    for u in range(len(units)):
        sites[units[u].post].room -= u != without and is_free(units[u], now)


@kernel
def post_freed(
    knobs: Knobs,
    worth: Worth,
    best: Worth,
    sites: Records,
    units: Records,
    now: float,
    u: int,
    home: int,
) -> Decision:
    """The site for a unit that has come clear. An advanced one goes where those are lacking."""
    rank(worth, best, units, now, u, units[u].als)
    count_room(sites, units, now, u)
    x, y = position(units[u], now)
    station, most, added = home, -math.inf, 0.0
    for s in range(len(sites)):
        if sites[s].room > 0:
            km = length_km(sites[s].x - x, sites[s].y - y)
            gain = margin(worth, best, s, 0, knobs.busy_share)
            rest = knobs.home_bonus * (s == home) - knobs.km_cost * km
            if gain + rest <= most:
                continue
            score = gain * math.exp(-knobs.discount * km) + rest
            if score > most:
                station, most, added = s, score, gain
    return STAY if station == units[u].post else (u, station, added)


@kernel
def move_up(
    knobs: Knobs,
    worth: Worth,
    best: Worth,
    sites: Records,
    most_moves: Ints,
    units: Records,
    now: float,
) -> Decision:
    """Fill the worst gap with the standing unit that does so best, if that gains enough."""
    q = knobs.busy_share
    rank(worth, best, units, now, -1, False)
    count_room(sites, units, now, -1)
    gap, gain = -1, knobs.threshold
    for s in range(len(sites)):
        added = margin(worth, best, s, 0, q) if sites[s].room > 0 else 0.0
        if added > gain:
            gap, gain = s, added
    if gap < 0:
        return STAY
    mover, most, mover_km = -1, -math.inf, 0.0
    for u in range(len(units)):
        unit = units[u]
        if is_standing(unit, now) and covers(unit, now) and unit.moves < most_moves[unit.crew]:
            km = length_km(sites[gap].x - unit.post_x, sites[gap].y - unit.post_y)
            score = gain * math.exp(-knobs.discount * km) - knobs.km_cost * km
            score -= margin(worth, best, unit.post, 1, q)
            if score > most:
                mover, most, mover_km = u, score, km
    if mover < 0:
        return STAY
    rank(worth, best, units, now, mover, units[mover].als)
    gain, loss = margin(worth, best, gap, 0, q), margin(worth, best, units[mover].post, 0, q)
    score = gain * math.exp(-knobs.discount * mover_km) - knobs.km_cost * mover_km - loss
    return (mover, gap, gain - loss) if score > knobs.threshold else STAY


@kernel
def holds(knobs: Knobs, units: Records, now: float) -> bool:
    """Whether so few units are free that a lower priority should wait."""
    free = 0
    for u in range(len(units)):
        free += units[u].ready_min <= now + SAME_MOMENT_MIN
    return free <= knobs.hold_at


@kernel
def least_missed(
    knobs: Knobs,
    worth: Worth,
    best: Worth,
    units: Records,
    now: float,
    away_km: Floats,
    nearest: int,
    reach_km: float,
) -> int:
    """The unit for a lower priority. `away_km` is infinite for those that may not take the call."""
    limit_km = min(away_km[nearest] + knobs.slack_km, reach_km)
    chosen, least = nearest, math.inf
    for u in range(len(units)):
        if u != nearest and away_km[u] <= limit_km and units[u].als <= units[nearest].als:
            if least == math.inf:
                rank(worth, best, units, now, -1, False)
                least = margin(worth, best, units[nearest].post, 1, knobs.busy_share)
            cost = margin(worth, best, units[u].post, 1, knobs.busy_share)
            cost += knobs.slack_cost * (away_km[u] - away_km[nearest])
            if cost < least - 1e-9:
                chosen, least = u, cost
    return chosen
