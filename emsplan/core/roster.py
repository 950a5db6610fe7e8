"""Crews and rosters: who staffs a vehicle, where and when."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.requests import DAY_MIN, WEEK_MIN

EVERY_DAY = tuple(range(7))


@dataclass(frozen=True)
class Shift:
    """A part of the day, from `start_min` on the local clock until the next shift starts."""

    name: str
    start_min: int


def shift_index(shifts: Sequence[Shift], week_min: Floats) -> Ints:
    """Find the shift at each moment. `shifts` are in order of start; the last runs overnight."""
    starts = [shift.start_min for shift in shifts] or [0]
    return (np.searchsorted(starts, week_min % DAY_MIN, side="right") - 1) % len(starts)


@dataclass(frozen=True)
class Crew:
    """One staffed vehicle. Its start and its end are both read from the local clock."""

    name: str
    station: str
    start_min: int = 0
    length_min: int = DAY_MIN
    weekdays: tuple[int, ...] = EVERY_DAY  # on which it starts; Monday is 0
    als: bool | None = None  # None where the fleet has one vehicle type
    reserved: bool = False
    dates: tuple[int, ...] | None = None  # if given, the only days, as in `Requests.day`
    break_after_min: int = 0  # from its start until a paid meal break is due
    break_min: int = 0

    @property
    def permanent(self) -> bool:
        """Whether it never goes off duty."""
        always = self.weekdays == EVERY_DAY and self.dates is None
        return always and self.length_min == DAY_MIN and not self.break_min

    def works_at(self, week_min: Ints) -> Bools:
        starts = np.array(self.weekdays) * DAY_MIN + self.start_min
        return np.asarray(((week_min[:, None] - starts) % WEEK_MIN < self.length_min).any(axis=1))


@dataclass(frozen=True)
class Roster:
    crews: tuple[Crew, ...]
    shifts: tuple[Shift, ...] = ()  # the parts of the day by which a plan lists its units
    vehicles: int | None = None  # None is as many as there are ever crews on duty at one time

    @classmethod
    def flat(cls, allocation: Allocation) -> "Roster":
        """Give each unit a 24-hour crew."""
        return cls(tuple(_crews(allocation)))

    @classmethod
    def in_shifts(cls, allocations: Sequence[Allocation], shifts: Sequence[Shift]) -> "Roster":
        """Give each shift crews of its own, for its own allocation. With no shifts it is flat."""
        if not shifts:
            return cls.flat(*allocations)
        ends = [shift.start_min for shift in (*shifts[1:], shifts[0])]
        crews = (
            replace(
                crew,
                name=f"{crew.name} {shift.name}",
                start_min=shift.start_min,
                length_min=(end - shift.start_min) % DAY_MIN or DAY_MIN,
            )
            for allocation, shift, end in zip(allocations, shifts, ends, strict=True)
            for crew in _crews(allocation)
        )
        return cls(tuple(crews), tuple(shifts))

    @property
    def stations(self) -> tuple[str, ...]:
        """The stations that have a crew."""
        return tuple(sorted({crew.station for crew in self.crews}))

    @property
    def typed(self) -> bool:
        return any(crew.als is not None for crew in self.crews)

    @property
    def is_flat(self) -> bool:
        return all(crew.permanent for crew in self.crews)

    @property
    def hours_per_week(self) -> float:
        """The hours as rostered, which leave out overrun."""
        return sum(crew.length_min * len(crew.weekdays) for crew in self.crews) / 60

    def untyped(self) -> "Roster":
        return replace(self, crews=tuple(replace(crew, als=None) for crew in self.crews))

    def on_duty(self) -> tuple[Ints, Bools]:
        """List the minutes of the week when a crew starts, and who works then: [crew, minute]."""
        starts = {day * DAY_MIN + crew.start_min for crew in self.crews for day in crew.weekdays}
        week_min = np.array(sorted(starts | {0}))
        working = [crew.works_at(week_min) for crew in self.crews]
        return week_min, np.array(working, bool).reshape(-1, len(week_min))

    def at_peak(self, stations: Sequence[str] = ()) -> Allocation:
        """Count the units on duty when there are most. Any further `stations` get none."""
        if self.is_flat:
            return self.counted(self.crews, stations)
        week_min, working = self.on_duty()
        return self.at(int(week_min[working.sum(axis=0).argmax()]), stations)

    def by_shift(self, stations: Sequence[str] = ()) -> tuple[Allocation, ...]:
        """Count the units of each of `shifts` or, with none, those at the peak."""
        found = tuple(self.at(shift.start_min, stations) for shift in self.shifts)
        return found or (self.at_peak(stations),)

    def at(self, week_min: int, stations: Sequence[str] = ()) -> Allocation:
        moment = np.array([week_min])
        return self.counted([crew for crew in self.crews if crew.works_at(moment)[0]], stations)

    def counted(self, crews: Sequence[Crew], stations: Sequence[str] = ()) -> Allocation:
        """Count some of its crews as units at each station."""
        names = tuple(sorted({*self.stations, *stations}))
        index = {name: i for i, name in enumerate(names)}
        units, reserved, als = np.zeros((3, len(names)), np.int64)
        for crew in crews:
            station = index[crew.station]
            units[station] += 1
            reserved[station] += crew.reserved
            als[station] += bool(crew.als)
        return Allocation(names, units, reserved, als if self.typed else None)


def _crews(allocation: Allocation) -> Iterator[Crew]:
    """Name the crews so that `S1/2` is the second at S1. Advanced and reserved ones come first."""
    for s in np.flatnonzero(allocation.units).tolist():
        station, reserved = allocation.stations[s], int(allocation.reserved[s])
        for k in range(allocation.units[s]):
            als = None if allocation.als is None else k < int(allocation.als[s])
            yield Crew(f"{station}/{k + 1}", station, als=als, reserved=k < reserved)
