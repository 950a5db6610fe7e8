"""Dynamic MEXCLP: a unit goes where it adds the most expected coverage.

Each unit is busy with the same chance q. A call is served by the nearest unit that is not, so the
k-th nearest counts with (1 − q) q^(k − 1) times its chance of arriving on time.
"""

import numpy as np

from emsplan.core.arrays import Floats, Ints, Records, kernel
from emsplan.core.strategy import Region
from emsplan.simulation.policies.decision import STAY, Decision, RelocationRule
from emsplan.simulation.travel import relocation_min
from emsplan.simulation.units import count_free, is_standing

DONORS = 3  # standing units tried, those that would be missed least
LEAST_GAIN = 1e-9


@kernel
def margins(region: Region, free: Ints, busy_share: float) -> tuple[Floats, Floats]:
    """Give the coverage gained by one more unit at each station, and lost by one fewer."""
    first, stations, chance = region.reach_first, region.reach_station, region.reach_chance
    gain, loss = np.zeros(len(free)), np.zeros(len(free))
    all_busy, reached = np.ones(len(free)), np.empty(len(free))
    for station in range(len(free)):
        for _ in range(free[station]):
            all_busy[station] *= busy_share
    for cell, demand in enumerate(region.demand):
        start, weight = first[cell], demand * (1 - busy_share)
        for k in range(start, first[cell + 1]):
            weight *= all_busy[stations[k]]
            reached[k - start] = weight
        beyond = 0.0  # the chance of being on time from the stations further off
        for k in range(first[cell + 1] - 1, start - 1, -1):
            station = stations[k]
            added = reached[k - start] * (chance[k] - beyond)
            gain[station] += added
            loss[station] += added / busy_share
            beyond = chance[k] + all_busy[station] * (beyond - chance[k])
    return gain, loss


@kernel
def decide(
    rule: RelocationRule, region: Region, units: Records, now: float, freed: int
) -> Decision:
    """Choose the best post for the unit just `freed`, or failing that for a standing one."""
    free = count_free(units, len(region.xy), now)
    best = STAY
    if freed >= 0 and units[freed].moves < rule.max_moves:
        best = _best_post(rule, region, units, now, freed, free, np.inf)
    if best[0] >= 0 or rule.longest_min <= 0:
        return best
    loss = margins(region, free, rule.busy_share)[1]
    for _ in range(DONORS):
        mover, least = -1, np.inf
        for u in range(len(units)):
            movable = is_standing(units[u], now) and units[u].moves < rule.max_moves
            if movable and loss[units[u].post] < least:
                mover, least = u, loss[units[u].post]
        if mover < 0:
            break
        loss[units[mover].post] = np.inf
        found = _best_post(rule, region, units, now, mover, free, rule.longest_min)
        if found[2] > best[2]:
            best = found
    return best


@kernel
def _best_post(
    rule: RelocationRule,
    region: Region,
    units: Records,
    now: float,
    u: int,
    free: Ints,
    longest_min: float,
) -> Decision:
    """The score is the coverage gained over its present post, less the cost of the extra drive."""
    unit, best = units[u], STAY
    free[unit.post] -= 1
    gain = margins(region, free, rule.busy_share)[0]
    staying = gain[unit.post] - rule.cost * relocation_min(region, unit, unit.post, now)
    full = free[unit.post] >= region.capacity[unit.post]  # so even a loss is better than staying
    for station in range(len(free)):
        minutes = relocation_min(region, unit, station, now)
        score = gain[station] - rule.cost * minutes - staying
        fits = free[station] < region.capacity[station] and minutes <= longest_min
        if fits and (score > best[2] if best[0] >= 0 else full or score > LEAST_GAIN):
            best = (u, station, score)
    free[unit.post] += 1
    return best
