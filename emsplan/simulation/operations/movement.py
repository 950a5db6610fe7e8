"""Where a free unit is and when it can be sent: its drive to its post, and its breaks."""

import math
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, Records, inlined, kernel
from emsplan.core.requests import SAME_MOMENT_MIN
from emsplan.simulation.operations.event_log import AT_POST, AVAILABLE, record
from emsplan.simulation.operations.event_queue import schedule
from emsplan.simulation.operations.state import FIRST_UNIT_SLOT, Log, ServiceRules
from emsplan.simulation.travel import Travel, length_km, routine_min
from emsplan.simulation.units import locate, locate_en_route


@inlined
def drive_to(unit: Any, x: float, y: float) -> None:
    unit.km += length_km(x - unit.x, y - unit.y)
    unit.x, unit.y = x, y


@inlined
def set_post(unit: Any, site: int, sites: Floats) -> None:
    unit.post, unit.post_x, unit.post_y = site, sites[site, 0], sites[site, 1]


@inlined
def head_for_post(unit: Any, now: float, minutes: float, rules: ServiceRules) -> None:
    unit.leave_min, unit.back_min, unit.returning = now, now + minutes, True
    unit.ready_min = now if rules.dispatch_on_road else unit.back_min
    per_min = 1 / max(minutes, 1e-9)
    unit.x_per_min = (unit.post_x - unit.x) * per_min
    unit.y_per_min = (unit.post_y - unit.y) * per_min


@inlined
def halt(unit: Any, now: float, log: Log) -> None:
    """End the drive to its post wherever the unit has got to."""
    if unit.returning:
        x, y = locate(unit, now)
        drive_to(unit, x, y)
        unit.returning = False
        if unit.back_min <= now + SAME_MOMENT_MIN:
            record(log, AT_POST, unit, min(unit.back_min, now))


@inlined
def await_available(events: Records, units: Records, u: int, now: float) -> None:
    """Schedule the moment when a free unit can be sent, unless nothing is left to happen then."""
    unit = units[u]
    unit.next_event, pending = AVAILABLE, unit.just_cleared or unit.ready_min > now
    schedule(events, FIRST_UNIT_SLOT + u, unit.ready_min if pending else math.inf)


@inlined
def foresee_return(unit: Any, job: Any, travel: Travel) -> float:
    """Give the time at which a unit on a job will be back at its post, from the job's own draws.

    The job does not run by this. Only Hêche's measure of risk uses it, which looks ahead.
    """
    if job.cancelled:
        clear_min = unit.dispatch_min + job.cancelled_min
        x, y = locate_en_route(unit, job, clear_min)
    else:
        clear_min = unit.arrive_min + job.scene_min + job.transport_min + job.handover_min
        x, y = job.clear_x, job.clear_y
    return float(clear_min + routine_min(travel, unit.post_x - x, unit.post_y - y) * unit.traffic)


BREAK_MIN = 45.0  # A crew is out of service at random, for this long at a time.


@kernel
def break_end_min(key: int, now: float, rules: ServiceRules) -> float:
    """Give the end of the break that the crew with this key is on, or minus infinity.

    Each crew's time is cut into equal periods, and a hash of crew and period says which are breaks.
    So nothing has to be drawn beforehand, and a crew has the same breaks under every strategy.
    """
    offset_min = rules.zero_min + key % 4500 / 100
    period = math.floor((now + offset_min) / BREAK_MIN + 1e-6)
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(period)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    if (bits >> np.uint64(40)) / 2**24 >= rules.out_of_service:
        return -math.inf
    return float((period + 1) * BREAK_MIN - offset_min)


def list_breaks(key: int, first_min: float, last_min: float, rules: ServiceRules) -> Floats:
    """List the start and the end of each of a crew's breaks between two moments."""
    moments = np.arange(first_min, last_min + BREAK_MIN, BREAK_MIN) if rules.out_of_service else ()
    ends = np.array([break_end_min(key, float(now), rules) for now in moments])
    return np.asarray(np.add.outer(ends[np.isfinite(ends)], (-BREAK_MIN, 0)).round(6))
