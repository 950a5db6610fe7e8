"""Relocation by Poisson risk (Hêche et al. 2023).

A station is at risk when its area gets more priority 1 calls than it has units, before help could
come from the nearest other station. That horizon is cut wherever a unit gets back.
"""

import math
from typing import NamedTuple

import numpy as np

from emsplan.core.arrays import Floats, Ints, Records, kernel
from emsplan.core.strategy import Region
from emsplan.simulation.policies.decision import STAY, Decision, RelocationRule
from emsplan.simulation.units import count_free, is_standing

LEAST_MEAN = 1e-12  # keeps the logarithm finite in an area with no calls
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(32)])


class Returns(NamedTuple):
    """Per station, the units there now, and a list in time order of those that will get back."""

    standing: Ints
    first: Ints  # a unit, or -1
    following: Ints  # per unit
    after_min: Floats  # per unit, from now


@kernel
def returns(units: Records, stations: int, now: float, foresight: bool) -> Returns:
    """Use the true times with `foresight`, or else the expected. An overdue unit is left out."""
    standing, first = np.zeros(stations, np.int64), np.full(stations, -1, np.int64)
    following, after_min = np.full(len(units), -1, np.int64), np.zeros(len(units))
    for u in range(len(units)):
        unit = units[u]
        after_min[u] = (unit.back_min if foresight else unit.due_min) - now
        if is_standing(unit, now):
            standing[unit.post] += 1
        elif unit.ready_min < math.inf and after_min[u] > 0:
            before, after = -1, first[unit.post]
            while after >= 0 and after_min[after] < after_min[u]:
                before, after = after, following[after]
            following[u] = after
            if before < 0:
                first[unit.post] = u
            else:
                following[before] = u
    return Returns(standing, first, following, after_min)


@kernel
def risk(region: Region, units: Records, now: float, week_min: float) -> float:
    """Give E[R]: summed over all stations and intervals, the chance of more calls than units."""
    standing, first, following, after_min = returns(units, len(region.xy), now, True)
    calls_until, per_min, total = region.calls_until, 1 / region.step_min, 0.0
    week_min %= (calls_until.shape[1] - 1) * region.step_min
    for station in range(len(standing)):
        present, unit = standing[station], first[station]
        start, stop = 0.0, region.horizon_min[station]
        before = _expected(calls_until, station, week_min * per_min)
        while start < stop:
            end = min(after_min[unit], stop) if unit >= 0 else stop
            after = _expected(calls_until, station, (week_min + end) * per_min)
            term = at_most = math.exp(before - after)
            for count in range(1, present + 1):
                term *= (after - before) / count
                at_most += term
            total += max(1.0 - at_most, 0.0)
            start, before, present = end, after, present + 1
            unit = following[unit] if unit >= 0 else -1
    return total


@kernel
def scores(
    region: Region, units: Records, now: float, week_min: float, donors: Ints, summed: bool
) -> Floats:
    """Give h before its cost β, as [donor, station], for a move from each of the `donors` stations.

    From the unit's arrival, it adds log P[N = m + 1] over the receiver's intervals, and takes off
    log P[N = m] over the donor's. As printed, each further interval then counts as a further
    rare event, though in the risk their chances add. With `summed` they add before the logarithm.
    """
    standing, first, following, after_min = returns(units, len(region.xy), now, False)
    calls_until, horizon_min, drive_min = region.calls_until, region.horizon_min, region.drive_min
    per_min = 1 / region.step_min
    week_min %= (calls_until.shape[1] - 1) * region.step_min
    h = np.zeros((len(donors), len(standing)))
    for i, donor in enumerate(donors):
        for receiver in range(len(standing)):
            for side in range(2):
                station = donor if side else receiver
                count, unit = standing[station] + 1 - side, first[station]
                start = drive_min[donor, receiver]
                stop, log_chance, intervals = start + horizon_min[station], 0.0, 0
                before = _expected(calls_until, station, (week_min + start) * per_min)
                while start < stop:
                    end = min(after_min[unit], stop) if unit >= 0 else stop
                    if end > start:
                        after = _expected(calls_until, station, (week_min + end) * per_min)
                        mean = max(after - before, LEAST_MEAN)
                        term = count * math.log(mean) - mean - _log_factorial(count)
                        if summed and intervals:
                            log_chance = np.logaddexp(log_chance, term)
                        else:
                            log_chance += term
                        start, before, intervals = end, after, intervals + 1
                    count += 1
                    unit = following[unit] if unit >= 0 else -1
                h[i, receiver] += -log_chance if side else log_chance
    return h


@kernel
def decide(
    rule: RelocationRule, region: Region, units: Records, now: float, week_min: float
) -> Decision:
    """Choose the move of a standing unit with the greatest h, if that is positive.

    The paper has no capacities. Here only free units take up room, so a unit may fill a busy one's
    place. When that one comes clear, the station's least harmful move is made, whatever its h.
    """
    stations = len(region.xy)
    mover, room = (
        np.full(stations, -1, np.int64),
        region.capacity - count_free(units, stations, now),
    )
    donors, found = np.empty(stations, np.int64), 0
    for u in range(len(units)):
        post = units[u].post
        if is_standing(units[u], now) and units[u].moves < rule.max_moves:
            if mover[post] < 0:
                donors[found] = post
                found += 1
            if mover[post] < 0 or units[u].moves < units[mover[post]].moves:
                mover[post] = u
    h = scores(region, units, now, week_min, donors[:found], rule.summed)
    best, making_room = STAY, (-1, -1, -math.inf)
    for i in range(found):
        for station in range(stations):
            if station == donors[i] or room[station] <= 0:
                continue
            score = h[i, station] - rule.cost * region.drive_min[donors[i], station]
            if score > best[2]:
                best = (mover[donors[i]], station, score)
            if room[donors[i]] < 0 and score > making_room[2]:
                making_room = (mover[donors[i]], station, score)
    return making_room if making_room[0] >= 0 else best


@kernel
def _expected(calls_until: Floats, station: int, steps: float) -> float:
    """Give Λ, the calls expected in an area in so many steps from the start of the period."""
    last, step, earlier = calls_until.shape[1] - 1, int(steps), 0.0
    part = steps - step
    while step >= last:
        step -= last
        earlier += calls_until[station, last]
    before, after = calls_until[station, step], calls_until[station, step + 1]
    return float(earlier + before + part * (after - before))


@kernel
def _log_factorial(count: int) -> float:
    return float(_LOG_FACTORIALS[count]) if count < len(_LOG_FACTORIALS) else math.lgamma(count + 1)
