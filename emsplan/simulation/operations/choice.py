"""Which unit the operations simulator sends to a job."""

import math
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, Ints, kernel
from emsplan.core.requests import SAME_MOMENT_MIN
from emsplan.simulation.operations.records import Rules
from emsplan.simulation.operations.units import break_end_min, on_the_way
from emsplan.simulation.policies.state import Records, length_km

# Of two units equally near, a reserved one goes first, and a basic one before an advanced one.
TIE_KM = 1e-9
ROUNDING_KM = 1e-11  # then the roster's order decides, not floating point
_BARRED = np.array([0, math.inf])  # added to a distance in place of a branch
_FAR = 1e30


@kernel
def _may_take(unit: Any, job: Any, rules: Rules) -> bool:
    if unit.reserved and job.priority > 1:
        return False
    return bool(unit.als or not (rules.typed and job.als))


@kernel
def choose(
    units: Records,
    job: Any,
    now: float,
    rules: Rules,
    spared: int,
    bound_km: float,
    routed_station: Ints,
    routed_km: Floats,
    squared: Floats,
) -> tuple[int, float]:
    """The nearest free unit that may take the job, and its distance; or -1.

    The last unit of the `spared` station, and an advanced unit where a basic one would do, are
    passed over if another is within `bound_km`. `squared` is room to work in.
    """
    moment = now + SAME_MOMENT_MIN
    if spared >= 0:
        free = 0
        for u in range(len(units)):
            free += units[u].post == spared and units[u].ready_min <= moment
        spared = spared if free == 1 else -1
    # A pass without branches finds how far to look, which leaves the careful one a unit or two.
    too_far, needs_als = math.inf, rules.typed and job.als
    for u in range(len(units)):
        unit = units[u]
        ahead_min = max(unit.back_min - now, 0.0)
        east = unit.post_x - ahead_min * unit.x_per_min - job.x
        north = unit.post_y - ahead_min * unit.y_per_min - job.y
        squared[u] = east * east + north * north + _BARRED[int(unit.ready_min > moment)]
        doubtful = unit.reserved | (unit.als != needs_als) | (unit.post == spared)
        too_far = min(too_far, squared[u] + _BARRED[int(doubtful)])
    too_far = _FAR if len(routed_km) else min((math.sqrt(too_far) + 4 * TIE_KM) ** 2, _FAR)
    nearest = plain = -1
    nearest_km = plain_km = math.inf
    for u in range(len(units)):
        unit = units[u]
        if squared[u] > too_far or not _may_take(unit, job, rules):
            continue
        km = math.sqrt(squared[u])
        if len(routed_km) and unit.back_min <= moment and unit.post < rules.stations:
            km = _by_road(routed_station[job.call], routed_km[job.call], unit.post, km)
        km += TIE_KM * (unit.als - 2 * unit.reserved)
        if _nearer(km, u, nearest_km, nearest, units):
            nearest, nearest_km = u, km
        plentiful = unit.post != spared and (job.als or not unit.als)
        if plentiful and _nearer(km, u, plain_km, plain, units):
            plain, plain_km = u, km
    if plain >= 0 and plain_km <= bound_km:
        nearest, nearest_km = plain, plain_km
    if nearest >= 0:
        nearest_km -= TIE_KM * (units[nearest].als - 2 * units[nearest].reserved)
    return nearest, nearest_km


@kernel
def distances(
    units: Records,
    job: Any,
    priority: int,
    now: float,
    rules: Rules,
    routed_station: Ints,
    routed_km: Floats,
    away_km: Floats,
) -> None:
    """Fill in how far off each unit is that may take the job, were it of this priority."""
    moment = now + SAME_MOMENT_MIN
    for u in range(len(units)):
        unit = units[u]
        ahead_min = max(unit.back_min - now, 0.0)
        east = unit.post_x - ahead_min * unit.x_per_min - job.x
        km = length_km(east, unit.post_y - ahead_min * unit.y_per_min - job.y)
        barred = (unit.ready_min > moment) | (unit.reserved & (priority > 1))
        away_km[u] = km + _BARRED[int(barred | (rules.typed & job.als & (not unit.als)))]
    for u in range(len(units) if len(routed_km) else 0):
        unit = units[u]
        if away_km[u] < math.inf and unit.back_min <= moment and unit.post < rules.stations:
            away_km[u] = _by_road(
                routed_station[job.call], routed_km[job.call], unit.post, away_km[u]
            )


@kernel
def nearest_in_service(
    units: Records, key: Ints, now: float, rules: Rules, away_km: Floats
) -> float:
    """The least of `away_km`, leaving out the crews on a break. `key` is that of `Crews`."""
    least = math.inf
    for u in range(len(units)):
        if away_km[u] < least and not (
            rules.out_of_service and break_end_min(key[units[u].crew], now, rules) > -math.inf
        ):
            least = away_km[u]
    return least


@kernel
def _nearer(km: float, u: int, other_km: float, other: int, units: Records) -> bool:
    if abs(km - other_km) <= ROUNDING_KM:
        return bool(units[u].crew < units[other].crew)
    return km < other_km


@kernel
def _by_road(stations: Ints, kms: Floats, station: int, straight_km: float) -> float:
    for rank in range(len(stations)):
        if stations[rank] == station:
            return float(kms[rank])
    return float(max(straight_km, kms[-1]))  # no nearer than the last of the nearest


@kernel
def divertible(
    units: Records,
    jobs: Records,
    trips: Records,
    j: int,
    priority: int,
    now: float,
    rules: Rules,
    km: float,
) -> tuple[int, float]:
    """The nearest unit within `km` that is on its way to a job below this priority; or -1."""
    job, nearest = jobs[j], -1
    for u in range(len(units)):
        unit = units[u]
        if unit.job < 0 or unit.ready_min == math.inf or not _may_take(unit, job, rules):
            continue
        other, trip = jobs[unit.job], trips[unit.job]
        if other.priority > priority and now < min(trip.arrive_min, trip.clear_min):
            x, y = on_the_way(trip, other, now)
            away_km = length_km(x - job.x, y - job.y)
            if away_km < km if nearest < 0 else _nearer(away_km, u, km, nearest, units):
                nearest, km = u, away_km
    return nearest, km
