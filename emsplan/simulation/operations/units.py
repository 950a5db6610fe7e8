"""What happens to one unit in the operations simulator: sent, recalled, posted, staffed."""

import math
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, kernel
from emsplan.simulation.crews import Crews, Vehicles, end_duty, start_duty
from emsplan.simulation.operations.records import Rules
from emsplan.simulation.policies.state import Records, driven, length_km, position

BREAK_MIN = 45.0


@kernel
def expected_min(job: Any, km: float) -> float:
    """Of the drive to a job that is so far away."""
    root_min = job.min_per_root_km * math.sqrt(max(km, 0.0))
    return float(job.start_min + job.min_per_km * km + root_min)


@kernel
def reach_km(job: Any, minutes: float) -> float:
    """From how far a job is reached in these minutes of driving: the reverse of `expected_min`."""
    left_min, root = minutes - job.start_min, job.min_per_root_km
    if root == 0 or not 0 < left_min < math.inf:
        return float(left_min / job.min_per_km)
    root_km = 2 * left_min / (root + math.sqrt(root * root + 4 * job.min_per_km * left_min))
    return float(root_km * root_km)


@kernel
def break_end_min(key: int, now: float, rules: Rules) -> float:
    """When the break ends that the crew with this key is on. With none it is minus infinity.

    Each crew's time is cut into spells, and a hash of crew and spell says which are breaks. So
    nothing has to be drawn beforehand, and a crew has the same breaks under every strategy.
    """
    shift_min = rules.zero_min + key % 4500 / 100
    spell = math.floor((now + shift_min) / BREAK_MIN + 1e-6)
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(spell)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    if (bits >> np.uint64(40)) / 2**24 >= rules.out_of_service:
        return -math.inf
    return float((spell + 1) * BREAK_MIN - shift_min)


@kernel
def on_break(unit: Any, crews: Crews, now: float, rules: Rules) -> bool:
    """Whether a free unit is out of service. If so, it is not ready again until that ends."""
    end_min = break_end_min(crews.key[unit.crew], now, rules)
    unit.ready_min = max(unit.ready_min, end_min)
    return end_min > -math.inf


@kernel
def on_the_way(trip: Any, job: Any, now: float) -> tuple[float, float]:
    """Where a unit is on its drive to the scene."""
    done = 1.0
    if now <= trip.leave_min:
        done = 0.0
    elif now < trip.arrive_min:
        done = (now - trip.leave_min) / (trip.arrive_min - trip.leave_min)
    return trip.x + done * (job.x - trip.x), trip.y + done * (job.y - trip.y)


@kernel
def halt(unit: Any, now: float) -> None:
    """End the drive to its post here, and count it."""
    unit.km += driven(unit, now) * length_km(unit.post_x - unit.x, unit.post_y - unit.y)
    unit.x, unit.y = position(unit, now)


@kernel
def recall(unit: Any, trip: Any, job: Any, now: float) -> None:
    """Take a unit off the job that it is driving to."""
    unit.x, unit.y = on_the_way(trip, job, now)
    unit.km += length_km(unit.x - trip.x, unit.y - trip.y) - trip.km
    unit.busy_min -= trip.clear_min - now
    trip.crew, trip.response_min, trip.diverted = -1, math.inf, True


@kernel
def send(
    unit: Any, trip: Any, job: Any, now: float, turnout_min: float, km: float, rules: Rules
) -> None:
    """From (x, y) to the scene, which is `km` away in effect, and from there back to its post."""
    travel_min = expected_min(job, km) * job.luck
    trip.x, trip.y, trip.post, trip.scene_km = unit.x, unit.y, unit.post, km
    trip.dispatch_min, trip.leave_min = now, now + turnout_min
    trip.arrive_min = trip.leave_min + travel_min
    trip.response_min = (now - job.ready_min) + job.handling_min + turnout_min + travel_min
    if job.cancelled:
        trip.clear_min = now + job.service_min
        unit.x, unit.y = on_the_way(trip, job, trip.clear_min)
        trip.km = length_km(unit.x - trip.x, unit.y - trip.y)
    else:
        trip.clear_min = trip.arrive_min + job.service_min
        unit.x, unit.y = job.clear_x, job.clear_y
        trip.km = length_km(job.x - trip.x, job.y - trip.y)
        trip.km += length_km(unit.x - job.x, unit.y - job.y)
    unit.km += trip.km
    unit.busy_min += trip.clear_min - now
    unit.announced = False
    head_back(unit, trip.clear_min, routine_min(unit, rules) * job.day_factor, rules)


@kernel
def routine_min(unit: Any, rules: Rules) -> float:
    """From (x, y) to its post."""
    km = length_km(unit.post_x - unit.x, unit.post_y - unit.y)
    return rules.start_min + rules.min_per_km * km


@kernel
def head_back(unit: Any, leave_min: float, minutes: float, rules: Rules) -> None:
    unit.leave_min = leave_min
    unit.due_min = unit.back_min = leave_min + minutes
    unit.ready_min = leave_min if rules.dispatch_on_road else unit.back_min
    per_min = 1 / max(minutes, 1e-9)
    unit.x_per_min = (unit.post_x - unit.x) * per_min
    unit.y_per_min = (unit.post_y - unit.y) * per_min


@kernel
def set_post(unit: Any, station: int, xy: Floats) -> None:
    unit.post, unit.post_x, unit.post_y = station, xy[station, 0], xy[station, 1]


@kernel
def go_home(unit: Any, base: int, xy: Floats, now: float, rules: Rules) -> None:
    """A unit that was posted elsewhere heads for its own station, once its job is done."""
    if unit.post != base:
        halt(unit, now)
        set_post(unit, base, xy)
        surprise_min = unit.due_min - unit.back_min
        head_back(unit, max(now, unit.leave_min), routine_min(unit, rules), rules)
        unit.due_min += surprise_min
        unit.announced = False


@kernel
def go_off_duty(
    units: Records, u: int, crews: Crews, vehicles: Vehicles, xy: Floats, rules: Rules
) -> float:
    """Gives the overrun in minutes."""
    unit = units[u]
    go_home(unit, crews.base[unit.crew], xy, vehicles.end_min[u], rules)
    unit.ready_min, unit.announced = math.inf, True
    return end_duty(vehicles, u, unit.back_min)


@kernel
def change_crews(
    units: Records, crews: Crews, vehicles: Vehicles, xy: Floats, now: float, rules: Rules
) -> float:
    """End and start the duties that are due. Gives the overrun of those that end, in minutes."""
    overrun_min = 0.0
    for u in range(len(units)):
        if vehicles.end_min[u] <= now:
            overrun_min += go_off_duty(units, u, crews, vehicles, xy, rules)
    for _ in range(len(units)):
        u = start_duty(crews, vehicles, now)
        if u < 0:
            break
        unit, crew = units[u], vehicles.crew[u]
        halt(unit, math.inf)
        set_post(unit, crews.base[crew], xy)
        unit.x, unit.y = unit.post_x, unit.post_y
        head_back(unit, now, 0.0, rules)
        unit.crew, unit.als, unit.reserved = crew, crews.als[crew], crews.reserved[crew]
        unit.job, unit.moves = -1, 0
    return overrun_min
