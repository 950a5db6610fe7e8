"""Finding the nearest unit that may take a job, among those free and those already en route."""

import math
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, Records, inlined
from emsplan.core.requests import SAME_MOMENT_MIN
from emsplan.simulation.travel import Travel, length_km, response_km
from emsplan.simulation.units import locate_en_route

# Of two units equally near, a reserved one goes first, and a basic one before an advanced one.
TIE_KM = 1e-9
_ROUNDING_KM = 1e-11  # Within this, the roster's order decides and floating point does not.
_BARRED = np.array([0, math.inf])  # Adding one of these to a distance is quicker than a branch.
_FAR = 1e30


@inlined
def find_nearest(
    units: Records, job: Any, now: float, typed: bool, spared: int, travel: Travel, squared: Floats
) -> tuple[int, float, int, float]:
    """Find the nearest free unit that may take the job, and the nearest that is not scarce.

    Each is given with its distance, or as -1. A unit is scarce if it stands at the `spared`
    station, or is advanced where a basic one would do. `squared` is room to work in.
    """
    # A pass without branches finds how far to look, which leaves the careful one a unit or two.
    too_far, needs_als = math.inf, typed and job.als
    for u in range(len(units)):
        unit = units[u]
        squared[u] = _squared_km(unit, job, now)
        doubtful = unit.reserved | (unit.als != needs_als) | (unit.post == spared)
        too_far = min(too_far, squared[u] + _BARRED[int(doubtful)])
    too_far = _FAR if len(travel.routed_km) else min((math.sqrt(too_far) + 4 * TIE_KM) ** 2, _FAR)

    nearest = plain = -1
    nearest_km = plain_km = math.inf
    for u in range(len(units)):
        unit = units[u]
        if squared[u] > too_far or not _may_take(unit, job.priority, needs_als):
            continue
        km = response_km(travel, unit, job, now, math.sqrt(squared[u])) + _tie_km(unit)
        if _is_nearer(km, u, nearest_km, nearest, units):
            nearest, nearest_km = u, km
        scarce = unit.post == spared or (unit.als and not job.als)
        if not scarce and _is_nearer(km, u, plain_km, plain, units):
            plain, plain_km = u, km
    nearest_km -= _tie_km(units[nearest]) if nearest >= 0 else 0.0
    plain_km -= _tie_km(units[plain]) if plain >= 0 else 0.0
    return nearest, nearest_km, plain, plain_km


@inlined
def measure_distances(
    units: Records, job: Any, priority: int, now: float, typed: bool, travel: Travel, km: Floats
) -> None:
    """Fill in each unit's distance to the job, or infinity if it may not go at this priority."""
    for u in range(len(units)):
        barred = not _may_take(units[u], priority, typed and job.als)
        km[u] = math.sqrt(_squared_km(units[u], job, now)) + _BARRED[int(barred)]
    for u in range(len(units) if len(travel.routed_km) else 0):
        if km[u] < math.inf:
            km[u] = response_km(travel, units[u], job, now, km[u])


@inlined
def find_en_route(
    units: Records, jobs: Records, job: Any, priority: int, now: float, typed: bool, km: float
) -> tuple[int, float]:
    """Find the nearest unit within `km` that is driving to a job below this priority, or -1."""
    nearest = -1
    for u in range(len(units)):
        unit = units[u]
        if not unit.en_route or unit.ready_min == math.inf or jobs[unit.job].priority <= priority:
            continue
        if _may_take(unit, job.priority, typed and job.als):
            x, y = locate_en_route(unit, jobs[unit.job], now)
            away_km = length_km(x - job.x, y - job.y)
            if away_km < km if nearest < 0 else _is_nearer(away_km, u, km, nearest, units):
                nearest, km = u, away_km
    return nearest, km


@inlined
def _squared_km(unit: Any, job: Any, now: float) -> float:
    """Give the squared distance to the job, or infinity if the unit cannot be sent now."""
    ahead_min = max(unit.back_min - now, 0.0)
    east = unit.post_x - ahead_min * unit.x_per_min - job.x
    north = unit.post_y - ahead_min * unit.y_per_min - job.y
    return float(east * east + north * north + _BARRED[int(unit.ready_min > now + SAME_MOMENT_MIN)])


@inlined
def _may_take(unit: Any, priority: int, needs_als: bool) -> bool:
    return not ((unit.reserved & (priority > 1)) | (needs_als & (not unit.als)))


@inlined
def _tie_km(unit: Any) -> float:
    return float(TIE_KM * (unit.als - 2 * unit.reserved))


@inlined
def _is_nearer(km: float, u: int, other_km: float, other: int, units: Records) -> bool:
    if abs(km - other_km) <= _ROUNDING_KM:
        return bool(units[u].crew < units[other].crew)
    return km < other_km
