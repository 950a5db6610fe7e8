"""The compiled loop of the loss simulator.

Time is counted in calls: a unit sent on pair k is free again from call `release[k]`. A station's
units are `unit_first[s]:unit_first[s + 1]`, the reserved ones first, so priority 1 meets them
first and the other priorities start after them.
"""

from typing import NamedTuple

import numpy as np

from emsplan.core.arrays import Floats, Ints, kernel
from emsplan.core.requests import SAME_MOMENT_MIN
from emsplan.simulation.crews import (
    Crews,
    Vehicles,
    end_duty,
    make_vehicles,
    next_change,
    start_duty,
)


class Rostered(NamedTuple):
    """Crews that come and go, in the order of the units, and the times that they need."""

    crews: Crews
    time_min: Floats
    round_trip_min: Floats


@kernel
def dispatch(
    first: Ints,
    station: Ints,
    release: Ints,
    response_min: Floats,
    priority: Ints,
    units: Ints,
    reserved: Ints,
    protected: Ints,
    bound_min: Floats,
    rostered: Rostered | None,
) -> tuple[Ints, Ints, float]:
    """The pair and the unit that serve each call, or -1, and the minutes of overrun.

    An empty `protected` means no rule. With nothing `rostered`, every unit is always on duty.
    """
    calls = len(priority)
    unit_first = np.zeros(len(units) + 1, np.int64)
    unit_first[1:] = np.cumsum(units)
    free_from = np.zeros(unit_first[-1], np.int64)
    pair_of = np.full(calls, -1, np.int64)
    unit_of = np.full(calls, -1, np.int64)
    change_min, overrun_min = -1e9, 0.0
    if rostered is not None:
        free_from[:] = calls
        vehicles, back_min = make_vehicles(rostered.crews), np.full(len(free_from), -np.inf)
    for call in range(calls):
        if rostered is not None:
            while change_min <= rostered.time_min[call] + SAME_MOMENT_MIN:
                overrun_min += _end_duties(vehicles, change_min, back_min, free_from, calls)
                _start_duties(rostered.crews, vehicles, change_min, free_from)
                change_min = next_change(rostered.crews, vehicles, change_min)
        urgent = priority[call] == 1
        spared = -1 if urgent or len(protected) == 0 else protected[call]
        pair = unit = -1
        for k in range(first[call], first[call + 1]):
            s = station[k]
            # Only reached while looking past the protected station's last unit.
            if pair >= 0 and response_min[k] > bound_min[call]:
                break
            found, end = -1, unit_first[s + 1]
            for u in range(unit_first[s] + (0 if urgent else reserved[s]), end):
                if free_from[u] <= call:
                    found = u
                    break
            if found < 0:
                continue
            pair, unit = k, found
            if s != spared:
                break
            free = 0
            for u in range(unit_first[s], end):
                free += free_from[u] <= call
            if free > 1:
                break
        if pair >= 0:
            free_from[unit] = release[pair]
            pair_of[call], unit_of[call] = pair, unit
            if rostered is not None:
                back_min[unit] = rostered.time_min[call] + rostered.round_trip_min[pair]
    if rostered is not None:
        overrun_min += _end_duties(vehicles, 1e18, back_min, free_from, calls)
    return pair_of, unit_of, overrun_min


@kernel
def _start_duties(crews: Crews, vehicles: Vehicles, now: float, free_from: Ints) -> None:
    vehicle = start_duty(crews, vehicles, now)
    while vehicle >= 0:
        free_from[vehicles.crew[vehicle]] = 0
        vehicle = start_duty(crews, vehicles, now)


@kernel
def _end_duties(
    vehicles: Vehicles, now: float, back_min: Floats, free_from: Ints, never: int
) -> float:
    overrun_min = 0.0
    for vehicle, crew in enumerate(vehicles.crew):
        if vehicles.end_min[vehicle] <= now:
            overrun_min += end_duty(vehicles, vehicle, back_min[crew])
            free_from[crew] = never
    return overrun_min


@kernel
def earn(
    first: Ints,
    station: Ints,
    release: Ints,
    priority: Ints,
    credit: Floats,
    shared: Ints,
    reserved: Ints,
    earned: Floats,
) -> None:
    """Add the credit of each serving pair to `earned[priority - 1]`, under no dispatch rule.

    The same replay as `dispatch`, for searches. Each pool of like units keeps its release times
    in order, so one comparison tells whether it has a free unit.
    """
    stations = len(shared)
    depth = max(shared.max(), reserved.max()) + 1
    free_from = np.full((depth, 2 * stations), len(priority) + 1, np.int64)
    for s in range(stations):
        free_from[: shared[s], s] = 0
        free_from[: reserved[s], stations + s] = 0
    for call in range(len(priority)):
        offset = stations if priority[call] == 1 else 0
        for k in range(first[call], first[call + 1]):
            pool = station[k]
            if free_from[0, pool + offset] <= call:
                pool += offset
            elif free_from[0, pool] > call:
                continue
            place = 0
            while free_from[place + 1, pool] < release[k]:
                free_from[place, pool] = free_from[place + 1, pool]
                place += 1
            free_from[place, pool] = release[k]
            earned[priority[call] - 1] += credit[k]
            break
