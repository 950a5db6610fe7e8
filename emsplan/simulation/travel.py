"""How far and how long each trip of the simulator is. No other kernel holds a travel formula."""

import math
from typing import Any, NamedTuple

from emsplan.core.arrays import Floats, Ints, inlined, kernel
from emsplan.core.strategy import Region
from emsplan.simulation.units import is_standing, locate


class Travel(NamedTuple):
    start_min: float  # A routine trip takes start_min + min_per_km × km.
    min_per_km: float
    stations: int  # The sites after these are standby posts, from which no road is known.
    # With a router, these list each call's nearest stations and the km that give their road times.
    routed_station: Ints  # [call, rank]
    routed_km: Floats


@kernel
def length_km(east: float, north: float) -> float:
    return math.sqrt(east * east + north * north)


@inlined
def response_km(travel: Travel, unit: Any, job: Any, now: float, straight_km: float) -> float:
    """Give a free unit's distance to a job: by road from a station, and otherwise straight."""
    if not len(travel.routed_km) or unit.post >= travel.stations or not is_standing(unit, now):
        return straight_km
    for rank in range(travel.routed_km.shape[1]):
        if travel.routed_station[job.call, rank] == unit.post:
            return float(travel.routed_km[job.call, rank])
    # A station that is not listed is no nearer than the last one that is.
    return float(max(straight_km, travel.routed_km[job.call, -1]))


@inlined
def response_drive_min(job: Any, km: float) -> float:
    """Give the expected minutes of the drive to a job that is so far away."""
    root_min = job.min_per_root_km * math.sqrt(max(km, 0.0))
    return float(job.start_min + job.min_per_km * km + root_min)


@inlined
def reach_km(job: Any, minutes: float) -> float:
    """Invert `response_drive_min`: give the distance that is driven to a job in these minutes."""
    left_min, root = minutes - job.start_min, job.min_per_root_km
    if root == 0 or not 0 < left_min < math.inf:
        return float(left_min / job.min_per_km)
    root_km = 2 * left_min / (root + math.sqrt(root * root + 4 * job.min_per_km * left_min))
    return float(root_km * root_km)


@inlined
def routine_min(travel: Travel, east: float, north: float) -> float:
    """Give the minutes of a trip with no lights and sirens, before the time of day's factor."""
    return travel.start_min + travel.min_per_km * length_km(east, north)


@kernel
def relocation_min(region: Region, unit: Any, station: int, now: float) -> float:
    """Give a free unit's drive to a station, as a relocation policy has learned it."""
    if is_standing(unit, now):
        return 0.0 if station == unit.post else float(region.drive_min[unit.post, station])
    x, y = locate(unit, now)
    km = length_km(region.xy[station, 0] - x, region.xy[station, 1] - y)
    return region.start_min + region.min_per_km * km
