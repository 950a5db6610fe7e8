"""The event loop of the operations simulator."""

import math

from emsplan.core.arrays import inlined, lean_kernel
from emsplan.simulation.operations import control_room, stages
from emsplan.simulation.operations.event_log import AT_HOSPITAL, AVAILABLE, LEFT_SCENE, ON_SCENE
from emsplan.simulation.operations.event_queue import peek, schedule
from emsplan.simulation.operations.movement import halt
from emsplan.simulation.operations.shifts import change_shifts
from emsplan.simulation.operations.state import FIRST_UNIT_SLOT, HOLD_SLOT, SHIFT_SLOT, Simulation
from emsplan.simulation.policies.policy import AT_HOME, BY_RELOCATION, Policy

_BEFORE_ALL_MIN = -1e9  # The permanent crews come on duty then.
_YEAR_MIN = 365 * 1440


@lean_kernel
def simulate(sim: Simulation, policy: Policy) -> None:
    """Handle events in time order until none is left."""
    events, units, progress = sim.events, sim.units, sim.progress[0]
    call_slot = FIRST_UNIT_SLOT + len(units)
    schedule(events, SHIFT_SLOT, _BEFORE_ALL_MIN)
    schedule(events, call_slot, sim.jobs[0].ready_min if len(sim.jobs) else math.inf)
    while True:
        slot, time_min = peek(events)
        if time_min == math.inf:
            break
        u = slot - FIRST_UNIT_SLOT
        if 0 <= u < len(units) and units[u].next_event != AVAILABLE:
            _end_stage(sim, policy, u)
            continue

        # Each other event may give the control room something to decide, while calls remain.
        now = progress.now = max(progress.now, time_min)
        in_service = progress.received < len(sim.jobs) or progress.waiting > 0
        available, cleared = -1, False
        if slot == call_slot:
            control_room.receive_job(sim, policy, now)
        elif slot == SHIFT_SLOT:
            change_shifts(sim, now, in_service, policy.waiting == BY_RELOCATION)
        else:
            schedule(events, slot, math.inf)
            if slot != HOLD_SLOT:
                available, cleared, units[u].just_cleared = u, units[u].just_cleared, False
        if in_service:
            _decide(sim, policy, now, available, cleared)

    for u in range(len(units)):
        halt(units[u], math.inf, sim.log)


@inlined
def _end_stage(sim: Simulation, policy: Policy, u: int) -> None:
    event, now = sim.units[u].next_event, sim.units[u].next_min
    if event == ON_SCENE:
        stages.reach_scene(sim, u, now)
    elif event == LEFT_SCENE:
        stages.leave_scene(sim, u, now)
    elif event == AT_HOSPITAL:
        stages.reach_hospital(sim, u, now)
    else:
        stages.clear(sim, u, now, policy.waiting != AT_HOME)


@inlined
def _decide(sim: Simulation, policy: Policy, now: float, available: int, cleared: bool) -> None:
    waiting, moves_units = sim.progress[0].waiting > 0, policy.waiting != AT_HOME
    if policy.counts_free_units and sim.rules.out_of_service and (waiting or cleared):
        control_room.start_breaks(sim, now)
    sent = control_room.dispatch_waiting(sim, policy, now) if waiting else 0
    # With a job that no unit may take, one move could prompt the next for ever.
    if moves_units and (sent or (available >= 0 and now < sim.jobs[-1].ready_min + _YEAR_MIN)):
        control_room.redeploy(sim, policy, now, sent, available, cleared)
