"""The rules for crews and vehicles, on plain dates and lists, for the operations twin."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

EARLY_MIN = 1e-6  # crews change just before the minute, so a call on the minute is the new crew's


@dataclass(eq=False)
class Turn:
    """A shift, or the part of one before or after its meal break."""

    number: int  # of its crew in the roster
    crew: object
    start: float
    end: float
    shift_end: float
    unit: object = None  # once it has a vehicle

    @property
    def vehicle_free_from(self):
        """The crew drives back to its station, and takes its meal break there in full."""
        back = max(self.end, self.unit.back.end)
        return max(back, min(back + self.crew.break_min, self.shift_end))


def _is_permanent(crew):
    return crew.length_min == 1440 and len(crew.weekdays) == 7


def _list_shifts(roster, world):
    """List each shift as (local start, crew number, crew), in order of start.

    They reach a day beyond the days replayed, or eight days if the roster varies by weekday.
    """
    margin = 1 if all(len(crew.weekdays) == 7 for crew in roster.crews) else 8
    days = {day + n for day in world.days.tolist() for n in range(-margin, margin + 1)}
    shifts = [
        (datetime(1970, 1, 1) + timedelta(day, minutes=crew.start_min), number, crew)
        for day in days
        for number, crew in enumerate(roster.crews)
    ]
    return sorted(shift for shift in shifts if shift[0].weekday() in shift[2].weekdays)


def _make_clock(world):
    """Give a function from a local time to the minute of the replay at which crews then change."""
    zone = ZoneInfo(world.model.practice.timezone)
    zero = world.calls["time"][0] - timedelta(minutes=world.requests.time_min[0])

    def minute(local):
        while local.replace(tzinfo=zone).astimezone(UTC).astimezone(zone).time() != local.time():
            local += timedelta(minutes=1)  # the clocks skip this time
        return round((local.replace(tzinfo=zone) - zero).total_seconds() / 60, 6) - EARLY_MIN

    return minute


def list_new_days(roster, world):
    """List when each permanent crew's days start, as (minute, crew number)."""
    minute, shifts = _make_clock(world), _list_shifts(roster, world)
    return [(minute(start), number) for start, number, crew in shifts if _is_permanent(crew)]


def turns_of(roster, world):
    """List every turn of duty in order of start. At one start, crews back from a break are last."""
    minute, starting, resuming = _make_clock(world), [], []
    for start, number, crew in _list_shifts(roster, world):
        if _is_permanent(crew):
            continue
        end = shift_end = minute(start + timedelta(minutes=crew.length_min))
        if crew.break_min:
            meal = start + timedelta(minutes=crew.break_after_min)
            end = minute(meal)
            resuming.append((meal, Turn(number, crew, end, shift_end, shift_end)))
        starting.append((start, Turn(number, crew, minute(start), end, shift_end)))
    permanent = [
        Turn(number, crew, -math.inf, math.inf, math.inf)
        for number, crew in enumerate(roster.crews)
        if _is_permanent(crew)
    ]
    return permanent + [turn for _, turn in sorted(starting + resuming, key=lambda pair: pair[0])]


def most_at_once(roster):
    """Counted minute by minute over a week."""
    on_duty = [0] * 10_080
    for crew in roster.crews:
        for day in crew.weekdays:
            for minute in range(crew.length_min):
                on_duty[(day * 1440 + crew.start_min + minute) % 10_080] += 1
    return max(on_duty)


class Garage:
    """It hands vehicles to crews. `make_unit` makes the unit of a turn that gets one."""

    def __init__(self, roster, world, make_unit):
        self.turns, self.make_unit = turns_of(roster, world), make_unit
        self.holders = [None] * (roster.vehicles or most_at_once(roster))  # of each vehicle
        self.now = self.next_change = -1e9

    def on_duty(self):
        """List the turns that may take a call, in the order of their vehicles."""
        return [turn for turn in self.holders if turn and self.now < turn.end]

    def change(self, now):
        """Start every turn that can start, and note when something may next change."""
        self.now = now
        while True:
            held = [turn for turn in self.holders if turn and turn.vehicle_free_from > now]
            free = [vehicle for vehicle, turn in enumerate(self.holders) if turn not in held]
            out = [turn.number for turn in held]
            due = [turn for turn in self.turns if turn.start <= now < turn.end and not turn.unit]
            pairs = [(turn, vehicle) for turn in due if turn.number not in out for vehicle in free]
            if not pairs:
                break
            turn, vehicle = max(pairs, key=lambda pair: _likeness(pair[0], self.holders[pair[1]]))
            turn.unit, self.holders[vehicle] = self.make_unit(turn), turn
        times = [turn.start for turn in self.turns if turn.start > now]
        times += [turn.end if turn.end > now else turn.vehicle_free_from for turn in held]
        self.next_change = min(times, default=math.inf)


def _likeness(turn, last):
    if last is None or last.crew.station != turn.crew.station:
        return 0
    return 1 + (
        (bool(last.crew.als), last.crew.reserved) == (bool(turn.crew.als), turn.crew.reserved)
    )
