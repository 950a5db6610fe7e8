"""A unit is a vehicle with its crew. This is its state, as the simulator and the policies see it.

Times are minutes on any one clock. Positions are km on a plane. A unit's position on the way to
its post is worked out when it is asked for, so that drive needs no events.
"""

import math
from typing import Any

import numpy as np

from emsplan.core.arrays import Ints, Records, kernel
from emsplan.core.requests import SAME_MOMENT_MIN

# This stands for a time that is not known yet, such as the end of a job that is under way.
NOT_YET_MIN = 1e12

UNIT = np.dtype(
    [
        ("ready_min", "f8"),  # It can be sent from then. This is infinite while it is off duty.
        # It drives to its post from (x, y) at leave_min, when its job ends, until back_min.
        ("leave_min", "f8"),
        ("back_min", "f8"),
        ("due_min", "f8"),  # back_min as a dispatcher would expect it, not knowing the future
        ("x", "f8"),
        ("y", "f8"),
        ("post_x", "f8"),
        ("post_y", "f8"),
        ("post", "i8"),  # the site where it stands, or where it is bound once free
        ("moves", "i8"),  # in this shift
        ("x_per_min", "f8"),  # its velocity on that drive
        ("y_per_min", "f8"),
        ("crew", "i4"),  # the latest to staff this vehicle
        ("base", "i8"),  # that crew's own station
        ("reserved", "?"),
        ("als", "?"),
        ("en_route", "?"),  # It has been sent to its job, and is not there yet.
        # The rest is the simulator's own.
        ("returning", "?"),  # The drive to its post has not been counted yet.
        ("just_cleared", "?"),  # It is clear or sent home, and the policy has yet to be asked.
        ("next_event", "i1"),
        ("next_min", "f8"),
        ("job", "i8"),  # the latest
        ("dispatch_min", "f8"),
        ("set_off_min", "f8"),
        ("arrive_min", "f8"),
        ("traffic", "f8"),  # the time of day's factor on its drive back from the job
        ("km", "f8"),  # the vehicle's odometer
        ("busy_min", "f8"),
    ],
    align=True,
)


@kernel
def is_free(unit: Any, now: float) -> bool:
    """Tell whether it is on duty and has no job. It may be on the road, or on a break."""
    return bool(unit.ready_min < math.inf and unit.leave_min <= now + SAME_MOMENT_MIN)


@kernel
def is_standing(unit: Any, now: float) -> bool:
    """Tell whether it is free and has reached its post."""
    return is_free(unit, now) and bool(unit.back_min <= now + SAME_MOMENT_MIN)


@kernel
def locate(unit: Any, now: float) -> tuple[float, float]:
    """Find a free unit, which is at its post or on the way there."""
    if unit.back_min <= now + SAME_MOMENT_MIN:
        return unit.post_x, unit.post_y
    if now <= unit.leave_min:
        return unit.x, unit.y
    done = (now - unit.leave_min) / (unit.back_min - unit.leave_min)
    return unit.x + done * (unit.post_x - unit.x), unit.y + done * (unit.post_y - unit.y)


@kernel
def locate_en_route(unit: Any, job: Any, now: float) -> tuple[float, float]:
    """Find a unit that was sent from (x, y) to the job."""
    done = 1.0
    if now <= unit.set_off_min:
        done = 0.0
    elif now < unit.arrive_min:
        done = (now - unit.set_off_min) / (unit.arrive_min - unit.set_off_min)
    return unit.x + done * (job.x - unit.x), unit.y + done * (job.y - unit.y)


@kernel
def count_free(units: Records, sites: int, now: float) -> Ints:
    """Count the free units that stand at each site or are on their way to it."""
    free = np.zeros(sites, np.int64)
    for u in range(len(units)):
        free[units[u].post] += is_free(units[u], now)
    return free
