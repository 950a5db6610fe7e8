"""The stages of a job, from sending a unit until it is clear: a function for each event.

Each function ends one stage and schedules the next, so nothing is fixed until it happens.
"""

import math
from typing import Any

from emsplan.core.arrays import Records, inlined
from emsplan.core.requests import SAME_MOMENT_MIN
from emsplan.simulation.operations import event_log
from emsplan.simulation.operations.event_queue import schedule
from emsplan.simulation.operations.movement import await_available, drive_to, halt, head_for_post
from emsplan.simulation.operations.shifts import finish_duty
from emsplan.simulation.operations.state import FIRST_UNIT_SLOT, Log, Simulation
from emsplan.simulation.travel import response_drive_min, routine_min
from emsplan.simulation.units import NOT_YET_MIN, locate_en_route


@inlined
def send(sim: Simulation, u: int, j: int, now: float, km: float) -> None:
    """Send a unit to job `j`, which is `km` away. One that is en route drops its own job."""
    unit, job, result = sim.units[u], sim.jobs[j], sim.results[j]
    turnout_min = job.turnout_min
    if unit.en_route:
        turnout_min = max(unit.set_off_min - now, 0.0)
        _end_drive(unit, sim.jobs[unit.job], now, sim.log)
        event_log.record(sim.log, event_log.REASSIGNED, unit, now)
        unit.busy_min += now - unit.dispatch_min
        dropped = sim.results[unit.job]
        dropped.dispatch_min, dropped.response_min = math.nan, math.inf
    halt(unit, now, sim.log)

    drive_min = response_drive_min(job, km) * job.drive_factor
    unit.job, unit.en_route, unit.traffic = j, True, job.traffic
    unit.ready_min = unit.leave_min = unit.back_min = NOT_YET_MIN
    unit.dispatch_min, unit.set_off_min = now, now + turnout_min
    unit.arrive_min = unit.set_off_min + drive_min
    event_log.record(sim.log, event_log.DISPATCHED, unit, now)

    waited_min = (now - job.ready_min) + job.handling_min if job.off_clock < 1 else 0.0
    result.response_min = waited_min + turnout_min * (job.off_clock < 2) + drive_min
    result.dispatch_min, result.arrive_min, result.scene_km = now, unit.arrive_min, km
    if job.cancelled and now + job.cancelled_min <= unit.arrive_min:
        _schedule_stage(sim.events, unit, u, event_log.CLEAR, now + job.cancelled_min)
    else:
        _schedule_stage(sim.events, unit, u, event_log.ON_SCENE, unit.arrive_min)


@inlined
def reach_scene(sim: Simulation, u: int, now: float) -> None:
    unit = sim.units[u]
    job = sim.jobs[unit.job]
    _end_drive(unit, job, math.inf, sim.log)
    event_log.record(sim.log, event_log.ON_SCENE, unit, now)
    if job.cancelled:
        _schedule_stage(sim.events, unit, u, event_log.CLEAR, unit.dispatch_min + job.cancelled_min)
    else:
        event = (
            event_log.LEFT_SCENE if job.transport_min + job.handover_min > 0 else event_log.CLEAR
        )
        _schedule_stage(sim.events, unit, u, event, now + job.scene_min)


@inlined
def leave_scene(sim: Simulation, u: int, now: float) -> None:
    unit = sim.units[u]
    event_log.record(sim.log, event_log.LEFT_SCENE, unit, now)
    _schedule_stage(
        sim.events, unit, u, event_log.AT_HOSPITAL, now + sim.jobs[unit.job].transport_min
    )


@inlined
def reach_hospital(sim: Simulation, u: int, now: float) -> None:
    unit = sim.units[u]
    job = sim.jobs[unit.job]
    drive_to(unit, job.clear_x, job.clear_y)
    event_log.record(sim.log, event_log.AT_HOSPITAL, unit, now)
    _schedule_stage(sim.events, unit, u, event_log.CLEAR, now + job.handover_min)


@inlined
def clear(sim: Simulation, u: int, now: float, moves_units: bool) -> None:
    """End the job, and send the unit back to its post. A crew past its end goes off duty."""
    unit, off_duty = sim.units[u], sim.units[u].ready_min == math.inf
    job = sim.jobs[unit.job]
    if unit.en_route:
        _end_drive(unit, job, now, sim.log)
    elif not job.cancelled:
        drive_to(unit, job.clear_x, job.clear_y)
    event_log.record(sim.log, event_log.CLEAR, unit, now)
    unit.busy_min += now - unit.dispatch_min
    minutes = routine_min(sim.travel, unit.post_x - unit.x, unit.post_y - unit.y) * unit.traffic
    head_for_post(unit, now, minutes, sim.rules)
    if off_duty:
        finish_duty(sim, u, now)
    else:
        # With no job waiting and no policy to ask, its being free needs no further event.
        unit.just_cleared = moves_units or sim.progress[0].waiting > 0
        await_available(sim.events, sim.units, u, now)


@inlined
def _end_drive(unit: Any, job: Any, now: float, log: Log) -> None:
    """End the drive to a job wherever the unit has got to."""
    if unit.set_off_min <= now:
        event_log.record(log, event_log.SET_OFF, unit, unit.set_off_min)
    x, y = locate_en_route(unit, job, now)
    drive_to(unit, x, y)
    unit.en_route = False


@inlined
def _schedule_stage(events: Records, unit: Any, u: int, event: int, time_min: float) -> None:
    # It is queued a moment early, so all units that clear together are free before one is chosen.
    unit.next_event, unit.next_min = event, time_min
    schedule(events, FIRST_UNIT_SLOT + u, time_min - SAME_MOMENT_MIN)
