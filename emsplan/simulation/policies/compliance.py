"""A compliance table: for each number of free units, the stations where they should be.

The table is nested, each row being the one above plus a station, so one move mends one change.
"""

import numpy as np

from emsplan.core.arrays import Ints, Records, kernel
from emsplan.core.strategy import Region
from emsplan.simulation.policies.decision import STAY, Decision, RelocationRule
from emsplan.simulation.policies.dmexclp import margins
from emsplan.simulation.travel import relocation_min
from emsplan.simulation.units import count_free, is_free, is_standing


def ranking(region: Region, fleet: int, busy_share: float) -> Ints:
    """List the stations in the order in which they are filled, each adding the most coverage."""
    placed, order = np.zeros(len(region.xy), np.int64), []
    for _ in range(min(fleet, int(region.capacity.sum()))):
        gain = margins(region, placed, busy_share)[0]
        order.append(int(np.where(placed < region.capacity, gain, -1).argmax()))
        placed[order[-1]] += 1
    return np.array(order, np.int64)


@kernel
def decide(rule: RelocationRule, region: Region, units: Records, now: float) -> Decision:
    """Fill the highest-ranked gap that a spare unit can, by the one with the shortest drive.

    The score is that gap's rank, from 1.
    """
    spare = count_free(units, len(region.xy), now)
    wanted = rule.ranking[: spare.sum()]
    missing = np.zeros(len(wanted), np.bool_)
    for rank, station in enumerate(wanted):
        spare[station] -= 1
        missing[rank] = spare[station] < 0
    for rank, station in enumerate(wanted):
        if not missing[rank]:
            continue
        mover, shortest = -1, np.inf
        for u in range(len(units)):
            unit = units[u]
            if is_free(unit, now) and spare[unit.post] > 0 and unit.moves < rule.max_moves:
                minutes = relocation_min(region, unit, station, now)
                allowed = minutes <= rule.longest_min or not is_standing(unit, now)
                if allowed and minutes < shortest:
                    mover, shortest = u, minutes
        if mover >= 0:
            return mover, station, rank + 1.0
    return STAY
