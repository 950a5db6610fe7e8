"""The compiled loop of the operations simulator.

There are three kinds of event: crews change, a unit comes clear, a job is ready. A unit's
position is worked out when it is asked for, so its coming clear needs no event unless a job is
waiting or a relocation policy is listening.
"""

import math
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, kernel
from emsplan.core.requests import WEEK_MIN
from emsplan.simulation.crews import Crews, next_change, parked
from emsplan.simulation.operations.choice import choose, distances, divertible, nearest_in_service
from emsplan.simulation.operations.records import MOVE, TRIP, Dispatch, NewDays, Relocation, Rules
from emsplan.simulation.operations.units import (
    change_crews,
    expected_min,
    go_home,
    go_off_duty,
    halt,
    head_back,
    on_break,
    reach_km,
    recall,
    routine_min,
    send,
    set_post,
)
from emsplan.simulation.policies.coverage import Board, holds, least_missed, move_up, post_freed
from emsplan.simulation.policies.poisson_risk import risk
from emsplan.simulation.policies.registry import decide
from emsplan.simulation.policies.state import (
    UNIT,
    Records,
    drive_min,
    is_standing,
    length_km,
)
from emsplan.simulation.policies.table import table_freed, table_move_up

_BEFORE_ALL_MIN = -1e9  # when the permanent crews start


@kernel
def simulate(
    jobs: Records,
    xy: Floats,
    crews: Crews,
    rules: Rules,
    dispatch: Dispatch,
    days: NewDays,
    relocation: Relocation | None,
    board: Board | None,
) -> tuple[Records, Records, Records, float, float]:
    """Each job's trip, the vehicles at the end, the moves, the summed risk, and the overrun."""
    bound_min, turnout_min, service_min, protected, routed_station, routed_km = dispatch
    trips, units = np.empty(len(jobs), TRIP), np.zeros(crews.vehicles, UNIT)
    for u in range(len(units)):
        unit = units[u]
        unit.ready_min, unit.leave_min, unit.back_min = math.inf, -math.inf, -math.inf
        unit.crew, unit.job, unit.announced = -1, -1, True
    vehicles, overrun_min = parked(crews), 0.0
    moves, moved, total_risk = np.empty(64, MOVE), 0, 0.0
    listening, key, base = relocation is not None, crews.key, crews.base
    if board is not None:
        knobs, worth, best, sites, in_time_km, most_moves, order = board
        listening = knobs.posting
    # Two queues a priority, first in first out: for advanced units, then for any.
    head, tail = np.full(2 * len(bound_min), -1), np.full(2 * len(bound_min), -1)
    squared = np.empty(len(units))
    now, coming, new_days, waiting = -math.inf, 0, 0, 0
    change_min = _BEFORE_ALL_MIN

    while coming < len(jobs) or waiting:
        job_min = jobs[coming].ready_min if coming < len(jobs) else math.inf
        freed, freed_min, cleared = -1, math.inf, False
        if waiting or listening:
            for u in range(len(units)):
                unit = units[u]
                unheard = unit.ready_min > now or (listening and not unit.announced)
                if unheard and unit.ready_min < freed_min:
                    freed, freed_min = u, unit.ready_min
        if min(job_min, change_min, freed_min) == math.inf:
            break  # no unit can ever take the jobs that still wait
        if change_min <= min(job_min, freed_min):
            now, freed = change_min, -1
            overrun_min += change_crews(units, crews, vehicles, xy, now, rules)
            change_min = next_change(crews, vehicles, now)
            if listening:
                new_days = _start_days(units, crews, days, new_days, xy, now, rules, board is None)
                if new_days < len(days.start_min):
                    change_min = min(change_min, days.start_min[new_days])
        elif freed_min <= job_min:
            cleared = not units[freed].announced
            now, units[freed].announced = max(now, freed_min), True
        else:
            now, freed, trip = job_min, -1, trips[coming]
            trip.crew, trip.behind, trip.response_min, trip.diverted = -1, -1, math.inf, False
            if rules.probing:
                distances(units, jobs[coming], 1, now, rules, routed_station, routed_km, squared)
                trip.free_km = trip.divert_km = nearest_in_service(units, key, now, rules, squared)
                if rules.divert_gain_min < math.inf:
                    nearer = divertible(units, jobs, trips, coming, 1, now, rules, trip.free_km)
                    trip.divert_km = nearer[1]
            queue = _queue(jobs[coming], rules)
            if head[queue] < 0:
                head[queue] = coming
            else:
                trips[tail[queue]].behind = coming
            tail[queue] = coming
            coming, waiting = coming + 1, waiting + 1

        if board is not None:  # noqa: SIM102 - Numba drops only a test that stands alone
            # Tactics reckon with every break, not only the nearest's. Each break's end is an
            # event, so with no calls about, a large fleet's would follow one another for ever.
            if rules.out_of_service and coming and now < jobs[coming - 1].ready_min + WEEK_MIN:
                for u in range(len(units)):
                    if units[u].ready_min <= now:
                        on_break(units[u], crews, now, rules)
        sent = 0
        for queue in range(len(head)):
            while head[queue] >= 0:
                j = head[queue]
                job, trip = jobs[j], trips[j]
                rank = job.priority - 1
                if board is not None:  # noqa: SIM102
                    if rank and knobs.hold_at and rules.queue:
                        until_min = job.ready_min + knobs.hold_min
                        if now < until_min and holds(knobs, units, now):
                            change_min = min(change_min, until_min)
                            break
                spent_min = (now - job.ready_min + job.handling_min) * (job.off_clock < 1)
                spent_min += turnout_min[rank] * (job.off_clock < 2)
                bound_km = reach_km(job, bound_min[rank] - spent_min)
                spared = protected[j] if len(protected) and job.priority > 1 else -1
                u, km = choose(
                    units, job, now, rules, spared, bound_km, routed_station, routed_km, squared
                )
                if board is not None:  # noqa: SIM102
                    if rank and u >= 0 and knobs.slack_km and now == job.ready_min:
                        distances(units, job, 2, now, rules, routed_station, routed_km, squared)
                        far_km = in_time_km[min(rank, len(in_time_km) - 1)]
                        u = least_missed(knobs, worth, best, units, now, squared, u, far_km)
                        km = squared[u]
                if u >= 0 and rules.out_of_service and on_break(units[u], crews, now, rules):
                    continue  # choose again, without it
                diverted = False
                if rules.divert_gain_min < math.inf:
                    nearer_km = (
                        km
                        if u < 0
                        else reach_km(job, expected_min(job, km) - rules.divert_gain_min)
                    )
                    other, other_km = divertible(
                        units, jobs, trips, j, rank + 1, now, rules, nearer_km
                    )
                    if other >= 0:
                        u, km, diverted = other, other_km, True
                if u < 0 and rules.queue:
                    break
                head[queue], waiting = trip.behind, waiting - 1
                if u < 0:
                    continue
                unit, turnout = units[u], job.turnout_min
                trip.from_station = not diverted and is_standing(unit, now)
                if diverted:
                    # Its job goes to the front of a later queue, and the crew is already out.
                    dropped, later = trips[unit.job], _queue(jobs[unit.job], rules)
                    turnout = max(dropped.leave_min - now, 0.0)
                    recall(unit, dropped, jobs[unit.job], now)
                    if head[later] < 0:
                        tail[later] = unit.job
                    dropped.behind, head[later], waiting = head[later], unit.job, waiting + 1
                else:
                    halt(unit, now)
                trip.crew, unit.job, sent = unit.crew, j, sent + 1
                send(unit, trip, job, now, turnout, km, rules)
                if relocation is not None:
                    out_min = turnout_min[rank] + expected_min(job, km)
                    # Not knowing where the job will end, a dispatcher reckons from the scene.
                    home_km = length_km(unit.post_x - job.x, unit.post_y - job.y)
                    home_min = rules.start_min + rules.min_per_km * home_km
                    unit.due_min = now + out_min + service_min[rank] + home_min

        if relocation is not None and (sent or freed >= 0):
            policy, region = relocation.policy, relocation.region
            latest = jobs[max(coming - 1, 0)]
            week_min = (latest.week_min + now - latest.ready_min) % WEEK_MIN
            if sent:
                total_risk += sent * risk(region, units, now, week_min)
            if coming < len(jobs) and jobs[coming].ready_min == now and freed < 0:
                continue  # decide once the calls of this moment have their units
            if freed >= 0 and units[freed].leave_min > now:
                freed = -1  # it went straight to a waiting job
            u, station, _ = decide(policy, region, units, now, week_min, freed)
            if u >= 0:
                unit = units[u]
                if moved == len(moves):
                    moves = _doubled(moves)
                _note(moves[moved], unit, station, now)
                minutes = drive_min(region, unit, station, now) * latest.day_factor
                halt(unit, now)
                set_post(unit, station, xy)
                head_back(unit, now, minutes, rules)
                unit.moves, moved = unit.moves + 1, moved + 1

        if board is not None:  # noqa: SIM102
            if listening and (sent or cleared):
                cleared = cleared and units[freed].leave_min <= now
                cleared = cleared and not is_standing(units[freed], now)
                home = base[units[freed].crew] if cleared else -1
                if cleared and len(order):
                    u, station, _ = table_freed(knobs, order, sites, units, now, freed, home)
                elif cleared:
                    u, station, _ = post_freed(knobs, worth, best, sites, units, now, freed, home)
                elif len(order):
                    u, station, _ = table_move_up(knobs, order, sites, most_moves, units, now)
                else:
                    u, station, _ = move_up(knobs, worth, best, sites, most_moves, units, now)
                if u >= 0:
                    unit = units[u]
                    if moved == len(moves):
                        moves = _doubled(moves)
                    _note(moves[moved], unit, station, now)
                    unit.moves, moved = unit.moves + is_standing(unit, now), moved + 1
                    halt(unit, now)
                    set_post(unit, station, xy)
                    factor = jobs[max(coming - 1, 0)].day_factor
                    head_back(unit, now, routine_min(unit, rules) * factor, rules)

    for u in range(len(units)):
        if vehicles.end_min[u] < math.inf:
            overrun_min += go_off_duty(units, u, crews, vehicles, xy, rules)
        halt(units[u], math.inf)
    return trips, units, moves[:moved], total_risk, overrun_min


@kernel
def _start_days(
    units: Records,
    crews: Crews,
    days: NewDays,
    done: int,
    xy: Floats,
    now: float,
    rules: Rules,
    announce: bool,
) -> int:
    """Start the permanent crews' days that are due, and give how many have now started.

    With `announce`, a free unit that heads home counts as one that has just come clear.
    """
    while done < len(days.start_min) and days.start_min[done] <= now:
        crew, done = days.crew[done], done + 1
        for u in range(len(units)):
            if units[u].crew == crew:
                units[u].moves = 0
                go_home(units[u], crews.base[crew], xy, now, rules)
                units[u].announced |= not announce and units[u].leave_min <= now
    return done


@kernel
def _note(move: Any, unit: Any, station: int, now: float) -> None:
    move.time_min, move.crew, move.origin, move.station = now, unit.crew, unit.post, station
    move.standing = is_standing(unit, now)


@kernel
def responses(jobs: Records, trips: Records, calls: int) -> tuple[Floats, Floats]:
    """For each call, the minutes on its clock until its first unit and its last are on scene."""
    first, last = np.full(calls, math.inf), np.zeros(calls)
    for j in range(len(jobs)):
        job, trip = jobs[j], trips[j]
        minutes = trip.response_min
        if job.off_clock and minutes < math.inf:
            minutes = trip.arrive_min - (
                trip.dispatch_min if job.off_clock == 1 else trip.leave_min
            )
        first[job.call], last[job.call] = (
            min(first[job.call], minutes),
            max(last[job.call], minutes),
        )
    return first, last


@kernel
def _doubled(moves: Records) -> Records:
    longer = np.empty(2 * len(moves), MOVE)
    for i in range(len(moves)):
        longer[i] = moves[i]
    return longer


@kernel
def _queue(job: Any, rules: Rules) -> int:
    return int(2 * job.priority - 1 - (rules.typed and job.als))
