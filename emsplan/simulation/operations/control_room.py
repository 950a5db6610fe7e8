"""The control room: it takes calls, keeps them in line, and acts on the policy's answers."""

import math
from typing import Any

from emsplan.core.arrays import Records, inlined
from emsplan.core.requests import WEEK_MIN
from emsplan.simulation.operations import movement
from emsplan.simulation.operations.event_log import MOVED, record
from emsplan.simulation.operations.event_queue import schedule, scheduled_min
from emsplan.simulation.operations.stages import send
from emsplan.simulation.operations.state import FIRST_UNIT_SLOT, HOLD_SLOT, Simulation
from emsplan.simulation.policies.nearest import find_en_route, measure_distances
from emsplan.simulation.policies.poisson_risk import risk
from emsplan.simulation.policies.policy import (
    BY_RELOCATION,
    Occasion,
    Policy,
    choose_move,
    choose_reassignment,
    choose_unit,
    hold_until,
)
from emsplan.simulation.travel import response_drive_min, routine_min
from emsplan.simulation.units import is_standing


@inlined
def receive_job(sim: Simulation, policy: Policy, now: float) -> None:
    """Put the next job, whose call handling is over, at the back of its line."""
    progress, jobs = sim.progress[0], sim.jobs
    j, result = progress.received, sim.results[progress.received]
    result.behind, result.response_min, result.dispatch_min = -1, math.inf, math.nan
    if sim.rules.probe_priority:
        _probe(sim, policy, j, now)
    line = _find_line(sim.lines, jobs[j], policy.typed)
    if line.first < 0:
        line.first = j
    else:
        sim.results[line.last].behind = j
    line.last, progress.received, progress.waiting = j, j + 1, progress.waiting + 1
    next_min = jobs[j + 1].ready_min if j + 1 < len(jobs) else math.inf
    schedule(sim.events, FIRST_UNIT_SLOT + len(sim.units), next_min)


@inlined
def start_breaks(sim: Simulation, now: float) -> None:
    """Start every break that is due, for a policy that looks at all free units."""
    received = sim.progress[0].received
    # Each break's end is an event, so with no calls about they would follow one another for ever.
    if received and now < sim.jobs[received - 1].ready_min + WEEK_MIN:
        for u in range(len(sim.units)):
            if sim.units[u].ready_min <= now:
                _start_break(sim, u, now)


@inlined
def dispatch_waiting(sim: Simulation, policy: Policy, now: float) -> int:
    """Send units to the waiting jobs, the most urgent first, and give how many were sent."""
    units, jobs, progress, sent = sim.units, sim.jobs, sim.progress[0], 0
    for index in range(len(sim.lines)):
        line = sim.lines[index]
        while line.first >= 0:
            j, job = line.first, jobs[line.first]
            until_min = hold_until(policy, units, job, now)
            if sim.rules.queue and until_min > now:
                schedule(
                    sim.events, HOLD_SLOT, min(scheduled_min(sim.events, HOLD_SLOT), until_min)
                )
                break
            u, km = choose_unit(policy, units, job, now, sim.travel, sim.scratch)
            if u >= 0 and sim.rules.out_of_service and _start_break(sim, u, now):
                continue  # Choose again, without it.
            other, other_km = choose_reassignment(policy, units, jobs, job, now, km)
            if other >= 0:
                u, km = other, other_km
                _put_back(sim, units[u].job, policy.typed)
            if u < 0 and sim.rules.queue:
                break
            line.first, progress.waiting = sim.results[j].behind, progress.waiting - 1
            if u >= 0:
                send(sim, u, j, now, km)
                sent += 1
                if policy.waiting == BY_RELOCATION:
                    _estimate_return(sim, units[u], policy.turnout_min[job.priority - 1], km)
    return sent


@inlined
def redeploy(
    sim: Simulation, policy: Policy, now: float, sent: int, available: int, cleared: bool
) -> None:
    """Ask the policy for a move, and make it."""
    progress, jobs = sim.progress[0], sim.jobs
    latest = jobs[max(progress.received - 1, 0)]
    week_min = (latest.week_min + now - latest.ready_min) % WEEK_MIN
    if sent and policy.waiting == BY_RELOCATION:
        progress.risk += sent * risk(policy.region, sim.units, now, week_min)
    more_calls = progress.received < len(jobs) and jobs[progress.received].ready_min == now
    occasion = Occasion(now, week_min, sent > 0, available, cleared, more_calls)
    move = choose_move(policy, sim.units, occasion, sim.travel)
    if move.unit < 0:
        return
    unit = sim.units[move.unit]
    progress.moves += 1
    progress.move_ups += is_standing(unit, now)
    movement.halt(unit, now, sim.log)
    movement.set_post(unit, move.site, sim.sites)
    movement.head_for_post(unit, now, move.drive_min * latest.traffic, sim.rules)
    unit.due_min, unit.moves = unit.back_min, unit.moves + move.counted
    record(sim.log, MOVED, unit, now)
    movement.await_available(sim.events, sim.units, move.unit, now)


@inlined
def _find_line(lines: Records, job: Any, typed: bool) -> Any:
    return lines[2 * job.priority - 1 - (typed and job.als)]


@inlined
def _put_back(sim: Simulation, j: int, typed: bool) -> None:
    """Put a job that is losing its unit at the front of its line."""
    line = _find_line(sim.lines, sim.jobs[j], typed)
    if line.first < 0:
        line.last = j
    sim.results[j].behind, line.first = line.first, j
    sim.progress[0].waiting += 1


@inlined
def _start_break(sim: Simulation, u: int, now: float) -> bool:
    """Take a free unit out of service if its break is due, and tell whether it was."""
    unit = sim.units[u]
    end_min = movement.break_end_min(sim.crews.key[unit.crew], now, sim.rules)
    if end_min > -math.inf:
        unit.ready_min = max(unit.ready_min, end_min)
        movement.await_available(sim.events, sim.units, u, now)
    return end_min > -math.inf


@inlined
def _estimate_return(sim: Simulation, unit: Any, turnout_min: float, km: float) -> None:
    """Note when a unit just sent will be back, for the relocation policies that look ahead."""
    job = sim.jobs[unit.job]
    # Not knowing where the job will end, a dispatcher reckons from the scene and from mean times.
    out_min = turnout_min + response_drive_min(job, km)
    home_min = routine_min(sim.travel, unit.post_x - job.x, unit.post_y - job.y)
    unit.due_min = unit.dispatch_min + out_min + sim.service_min[job.priority - 1] + home_min
    unit.back_min = movement.foresee_return(unit, job, sim.travel)


@inlined
def _probe(sim: Simulation, policy: Policy, j: int, now: float) -> None:
    """Note how far off the nearest units would be, were this job of the objective's priority."""
    units, rules, job, away_km = sim.units, sim.rules, sim.jobs[j], sim.scratch
    measure_distances(units, job, rules.probe_priority, now, policy.typed, sim.travel, away_km)
    free_km = math.inf
    for u in range(len(units)):
        if away_km[u] < free_km and not (
            rules.out_of_service
            and movement.break_end_min(sim.crews.key[units[u].crew], now, rules) > -math.inf
        ):
            free_km = away_km[u]
    sim.results[j].free_km = sim.results[j].divert_km = free_km
    if policy.divert_gain_min < math.inf:
        sim.results[j].divert_km = find_en_route(
            units, sim.jobs, job, rules.probe_priority, now, policy.typed, free_km
        )[1]
