"""Crews coming on duty and going off it. `simulation.crews` says who gets which vehicle."""

import math

from emsplan.core.arrays import inlined
from emsplan.simulation.crews import end_duty, next_change, start_duty
from emsplan.simulation.operations import movement
from emsplan.simulation.operations.event_log import MEAL_BREAK, OFF_DUTY, ON_DUTY, SENT_HOME, record
from emsplan.simulation.operations.event_queue import schedule, scheduled_min
from emsplan.simulation.operations.state import SHIFT_SLOT, Simulation
from emsplan.simulation.travel import routine_min
from emsplan.simulation.units import NOT_YET_MIN


@inlined
def change_shifts(sim: Simulation, now: float, in_service: bool, reposts: bool) -> None:
    """End and start the duties that are due.

    While calls remain, permanent crews also start their days. With `reposts`, the policy is asked
    about each unit that then heads home, as if it had come clear.
    """
    units, crews, vehicles = sim.units, sim.crews, sim.vehicles
    for u in range(len(units)):
        if vehicles.end_min[u] <= now:
            _go_home(sim, u, now)
            if units[u].leave_min < NOT_YET_MIN:
                finish_duty(sim, u, now)
            else:  # It takes no further call, and `clear` ends its duty.
                units[u].ready_min = vehicles.end_min[u] = math.inf

    for _ in range(len(units)):
        u = start_duty(crews, vehicles, now)
        if u < 0:
            break
        unit, crew = units[u], vehicles.crew[u]
        unit.crew, unit.als, unit.reserved = crew, crews.als[crew], crews.reserved[crew]
        resumed = sim.shifts[crew].end_min == vehicles.paid_min[u]
        unit.base, unit.moves = crews.base[crew], sim.shifts[crew].moves * resumed
        movement.set_post(unit, unit.base, sim.sites)
        unit.x, unit.y = unit.post_x, unit.post_y
        unit.ready_min = unit.leave_min = unit.back_min = unit.due_min = now
        record(sim.log, ON_DUTY, unit, now)

    next_min = next_change(crews, vehicles, now)
    if in_service:
        next_min = min(next_min, _start_days(sim, now, reposts))
    schedule(sim.events, SHIFT_SLOT, next_min)


@inlined
def _start_days(sim: Simulation, now: float, reposts: bool) -> float:
    """Start the permanent crews' days that are due, and give the time of the next."""
    units, progress = sim.units, sim.progress[0]
    for day in range(progress.days_started, len(sim.day_crew)):
        if sim.day_start_min[day] > now:
            return float(sim.day_start_min[day])
        progress.days_started += 1
        for u in range(len(units)):
            if units[u].crew == sim.day_crew[day]:
                sets_off = _go_home(sim, u, now)
                units[u].moves = 0
                units[u].just_cleared = reposts and (sets_off or units[u].just_cleared)
                if sets_off:
                    movement.await_available(sim.events, units, u, now)
    return math.inf


@inlined
def finish_duty(sim: Simulation, u: int, now: float) -> None:
    """Drive a crew with no job back to its station, and free its vehicle from then."""
    unit, vehicles = sim.units[u], sim.vehicles
    movement.halt(unit, math.inf, sim.log)
    unit.ready_min, unit.just_cleared = math.inf, False
    movement.await_available(sim.events, sim.units, u, now)
    if vehicles.rest_min[u]:
        shift = sim.shifts[unit.crew]
        shift.end_min, shift.moves = vehicles.paid_min[u], unit.moves
        record(sim.log, MEAL_BREAK, unit, max(unit.back_min, now))
    vehicles.end_min[u] = now
    sim.progress[0].overrun_min += end_duty(vehicles, u, unit.back_min)
    record(sim.log, OFF_DUTY, unit, vehicles.free_min[u])
    # A crew may be waiting for this vehicle.
    next_min = min(scheduled_min(sim.events, SHIFT_SLOT), vehicles.free_min[u])
    schedule(sim.events, SHIFT_SLOT, next_min)


@inlined
def _go_home(sim: Simulation, u: int, now: float) -> bool:
    """Make a unit's own station its post again, and tell whether it sets off there now."""
    unit = sim.units[u]
    if unit.post == unit.base:
        return False
    free, was_back_min = unit.leave_min < NOT_YET_MIN, unit.back_min
    now = max(now, unit.leave_min) if free else now
    movement.halt(unit, now, sim.log)
    movement.set_post(unit, unit.base, sim.sites)
    if free:
        minutes = routine_min(sim.travel, unit.post_x - unit.x, unit.post_y - unit.y)
        movement.head_for_post(unit, now, minutes, sim.rules)
        record(sim.log, SENT_HOME, unit, now)
    else:
        unit.traffic = 1.0
        if was_back_min < NOT_YET_MIN:
            unit.back_min = movement.foresee_return(unit, sim.jobs[unit.job], sim.travel)
    unit.due_min += unit.back_min - was_back_min
    return bool(free)
