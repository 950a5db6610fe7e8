"""Moves a roster's crews to the stations of an allocation, with their hours unchanged."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints
from emsplan.core.roster import Crew, Roster


def rebase_crews(roster: Roster, allocation: Allocation, calls: Floats, capacity: Ints) -> Roster:
    """Give each crew a station. The allocation is for the roster's peak.

    `calls` and `capacity` are by station. Each unit of the allocation is staffed by one crew at a
    time. The crews that work longest choose first, and take the unit with most calls that is
    unstaffed for their whole shift. So off the peak, the quietest units have no crew.
    """
    units, working = Roster.flat(allocation).crews, roster.on_duty()[1]
    station = np.repeat(np.arange(len(allocation.units)), allocation.units)
    quotient = calls[station] / (np.arange(len(units)) - np.searchsorted(station, station) + 0.5)
    advanced = np.array([bool(unit.als) for unit in units])
    taken = np.zeros((len(units), working.shape[1]), bool)
    present = np.zeros((len(capacity), working.shape[1]), np.int64)
    found: dict[Crew, list[Crew]] = defaultdict(list)
    hours = [-crew.length_min * len(crew.weekdays) for crew in roster.crews]
    for c in np.argsort(hours, kind="stable"):
        crew, on_duty = roster.crews[c], working[c]
        full = present[:, on_duty].max(axis=1)[station] >= capacity[station]
        other_type = (advanced != bool(crew.als)) & (allocation.als is not None)
        best = np.lexsort((-quotient, other_type, taken[:, on_duty].sum(axis=1), full))[0]
        taken[best] |= on_duty
        present[station[best]] += on_duty
        found[_pattern(crew)].append(units[best])

    # Among crews with the same hours, those whose station is still wanted stay there.
    placed: dict[Crew, Crew] = {}
    for staying in (True, False):
        for crew in roster.crews:
            left = found[_pattern(crew)]
            fitting = [unit for unit in left if unit.station == crew.station or not staying]
            if fitting and crew not in placed:
                left.remove(fitting[0])
                unit = fitting[0]
                placed[crew] = replace(crew, station=unit.station, reserved=unit.reserved)
    return replace(roster, crews=tuple(placed[crew] for crew in roster.crews))


def _pattern(crew: Crew) -> Crew:
    """Keep what two crews must have in common to swap stations."""
    return replace(crew, name="", station="", reserved=False)
