"""A roster as turns of duty, and the vehicles that its crews share. Both simulators use it.

A crew takes no call after its end, and holds its vehicle until it is back at its station. A crew
that finds no vehicle starts as soon as one comes free.

A meal break cuts a shift into two turns. The crew finishes its job, drives back to its station and
rests there for the whole break, keeping its vehicle.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints, kernel
from emsplan.core.clock import MARGIN_DAYS, Clock
from emsplan.core.requests import DAY_MIN, weekday
from emsplan.core.roster import EVERY_DAY, Crew, Roster

# Changes come this much early, so that a call at the very start of a shift belongs to that shift.
_EARLY_MIN = 1e-6


class Crews(NamedTuple):
    base: Ints  # of each crew
    als: Bools
    reserved: Bools
    key: Ints  # a hash of its name, which seeds its breaks
    vehicles: int
    # One value a turn of duty, in order of start. That of a permanent crew has no start and no end.
    crew: Ints
    start_min: Floats
    end_min: Floats
    rest_min: Floats  # of the break that follows it, or 0
    paid_min: Floats  # the end of its shift, from which overrun counts


class Vehicles(NamedTuple):
    """What changes during a replay."""

    crew: Ints  # the latest in each vehicle, or -1
    end_min: Floats  # of its crew's duty; infinite once that has ended
    free_min: Floats  # infinite while its crew is on duty
    started: Bools  # of each turn of duty
    first_open: Ints  # one value: every turn before this one has started or is over
    rest_min: Floats  # these two are of its crew's turn, as in `Crews`
    paid_min: Floats


def make_crews(roster: Roster, stations: Sequence[str], clock: Clock) -> Crews:
    index = {name: i for i, name in enumerate(stations)}
    if unknown := set(roster.stations) - set(index):
        raise ValueError(f"The roster has crews at unknown stations: {sorted(unknown)}.")
    crew = np.flatnonzero([each.permanent for each in roster.crews])
    start_min, end_min = np.full(len(crew), -math.inf), np.full(len(crew), math.inf)
    peak, rest_min, paid_min = len(crew), np.zeros(len(crew)), end_min
    if len(crew) < len(roster.crews):
        rostered, starts, ends = _turns(roster.crews, clock, permanent=False)
        on_duty = np.arange(len(starts)) + 1 - np.searchsorted(np.sort(ends), starts, side="right")
        peak += int(on_duty.max(initial=0))
        rostered, starts, ends, rests, paid = _cut_at_breaks(roster.crews, rostered, starts, ends)
        crew, rest_min = np.append(crew, rostered), np.append(rest_min, rests)
        paid_min = np.append(paid_min, _moments(clock, paid))
        start_min = np.append(start_min, _moments(clock, starts))
        end_min = np.append(end_min, _moments(clock, ends))
    return Crews(
        np.array([index[each.station] for each in roster.crews], np.int64),
        np.array([bool(each.als) for each in roster.crews], bool),
        np.array([each.reserved for each in roster.crews], bool),
        np.array([crc32(each.name.encode()) for each in roster.crews], np.int64),
        # More vehicles than crews would only slow the replay down.
        min(roster.vehicles or peak, len(roster.crews)),
        crew,
        start_min,
        end_min,
        rest_min,
        paid_min,
    )


def list_new_days(roster: Roster, clock: Clock) -> tuple[Ints, Floats]:
    """List the permanent crews and the moments at which their days start, in time order."""
    crew, starts, _ = _turns(roster.crews, clock, permanent=True)
    return crew, _moments(clock, starts)


def rostered_hours(crews: Crews, clock: Clock) -> float:
    """Sum them over the days replayed. A crew that waits for a vehicle is paid all the same."""
    return round(clock.minutes_within(crews.start_min, crews.end_min) / 60, 4)


def _turns(crews: Sequence[Crew], clock: Clock, permanent: bool) -> tuple[Ints, Floats, Floats]:
    """List the crew, start and end of each turn on and around the days, in local minutes."""
    daily = all(crew.weekdays == EVERY_DAY for crew in crews)
    margin = 1 if daily else MARGIN_DAYS
    days = np.unique(clock.days[:, None] + np.arange(-margin, margin + 1))
    works, weekdays = np.zeros((len(crews), len(days)), bool), weekday(days)
    for row, crew in zip(works, crews, strict=True):
        if crew.permanent == permanent:
            row[:] = True if daily else np.isin(weekdays, crew.weekdays)
            if crew.dates is not None:
                row &= np.isin(days, crew.dates)
    who, day = np.nonzero(works)
    starts = days[day] * DAY_MIN + np.array([crew.start_min for crew in crews], float)[who]
    ends = starts + np.array([crew.length_min for crew in crews], float)[who]
    order = np.argsort(starts, kind="stable")
    return who[order], starts[order], ends[order]


def _cut_at_breaks(
    crews: Sequence[Crew], who: Ints, starts: Floats, ends: Floats
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """List the crew, start, end, meal break and shift's end of each turn, in order of start."""
    rests = np.array([crew.break_min for crew in crews], float)[who]
    cut = rests > 0
    if not cut.any():
        return who, starts, ends, rests, ends
    due = starts + np.array([crew.break_after_min for crew in crews], float)[who]
    starts = np.append(starts, due[cut])
    order = np.argsort(starts, kind="stable")
    return (
        np.append(who, who[cut])[order],
        starts[order],
        np.append(np.where(cut, due, ends), ends[cut])[order],
        np.append(rests, np.zeros(cut.sum()))[order],
        np.append(ends, ends[cut])[order],
    )


def _moments(clock: Clock, local_min: Floats) -> Floats:
    return np.round(clock.moments(local_min), 6) - _EARLY_MIN


@kernel
def make_vehicles(crews: Crews) -> Vehicles:
    """Make the vehicles as they are before the first turn of duty: all free."""
    return Vehicles(
        np.full(crews.vehicles, -1, np.int64),
        np.full(crews.vehicles, math.inf),
        np.full(crews.vehicles, -math.inf),
        np.zeros(len(crews.crew), np.bool_),
        np.zeros(1, np.int64),
        np.zeros(crews.vehicles),
        np.full(crews.vehicles, math.inf),
    )


@kernel
def end_duty(vehicles: Vehicles, vehicle: int, back_min: float) -> float:
    """Free a vehicle whose crew is back at its station at `back_min`, and give the overrun."""
    paid_min, idle_min = vehicles.paid_min[vehicle], max(back_min, vehicles.end_min[vehicle])
    rested_min = min(idle_min + vehicles.rest_min[vehicle], paid_min)
    vehicles.end_min[vehicle], vehicles.free_min[vehicle] = math.inf, max(idle_min, rested_min)
    return float(max(back_min - paid_min, 0.0))


@kernel
def start_duty(crews: Crews, vehicles: Vehicles, now: float) -> int:
    """Put one crew that is due into a free vehicle, and give that vehicle; or -1.

    A vehicle goes first to a like crew at its own station, then to any there, and then to the
    crew that has waited longest. No crew starts before it is back from its own last turn.
    """
    best_turn = best_vehicle = best_fit = -1
    for turn in range(vehicles.first_open[0], len(crews.crew)):
        if crews.start_min[turn] > now or best_fit == 2:
            break
        if vehicles.started[turn] or crews.end_min[turn] <= now:
            vehicles.first_open[0] += vehicles.first_open[0] == turn
            continue
        crew, vehicle, fit = crews.crew[turn], -1, -1
        for v in range(crews.vehicles):
            last = vehicles.crew[v]
            if vehicles.free_min[v] <= now:
                found = 2 if crews.start_min[turn] == -math.inf else _fit(crews, last, crew)
                if found > fit:
                    vehicle, fit = v, found
            elif last == crew:
                fit = -1
                break
        if fit > best_fit:
            best_turn, best_vehicle, best_fit = turn, vehicle, fit
    if best_turn >= 0:
        vehicles.started[best_turn], vehicles.crew[best_vehicle] = True, crews.crew[best_turn]
        vehicles.end_min[best_vehicle] = crews.end_min[best_turn]
        vehicles.free_min[best_vehicle] = math.inf
        vehicles.rest_min[best_vehicle] = crews.rest_min[best_turn]
        vehicles.paid_min[best_vehicle] = crews.paid_min[best_turn]
    return best_vehicle


@kernel
def next_change(crews: Crews, vehicles: Vehicles, now: float) -> float:
    """Find when a duty next starts or ends, or a vehicle comes free for a waiting crew."""
    soonest, waiting = math.inf, False
    for turn in range(vehicles.first_open[0], len(crews.crew)):
        if crews.start_min[turn] > now:
            soonest = crews.start_min[turn]
            break
        waiting |= not vehicles.started[turn] and crews.end_min[turn] > now
    for v in range(crews.vehicles):
        soonest = min(soonest, vehicles.end_min[v])
        if waiting and vehicles.free_min[v] > now:
            soonest = min(soonest, vehicles.free_min[v])
    return soonest


@kernel
def _fit(crews: Crews, last: int, crew: int) -> int:
    if last < 0 or crews.base[last] != crews.base[crew]:
        return 0
    alike = crews.als[last] == crews.als[crew] and crews.reserved[last] == crews.reserved[crew]
    return 2 if alike else 1
