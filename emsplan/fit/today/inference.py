"""Infers today's crews from the units that the log names, or else from its workload alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.geometry import km_table, points
from emsplan.core.requests import DAY_MIN
from emsplan.core.roster import EVERY_DAY, Crew
from emsplan.core.world import World
from emsplan.fit.logged import count_jobs_under_way
from emsplan.fit.today.shifts import (
    DAY_SLOTS,
    SLOT_MIN,
    WEEK_SLOTS,
    Shift,
    find_runs,
    infer_attendance,
    infer_shifts,
    slots_on_duty,
)

FEWEST_JOBS = 15  # a name with fewer jobs says too little about its hours
# A name is a squad of several vehicles if this share of its jobs begin during another of its jobs.
_SQUAD_OVERLAP = 0.04
# With k vehicles out, a squad has one more if it still takes calls at this share of its rate.
_NEXT_VEHICLE = 0.4
_MOST_IN_SQUAD = 12
_WORKLOAD_QUANTILE = 0.995
_SHORTEST_SLOTS = 8


@dataclass(frozen=True, eq=False)
class Vehicle:
    name: str
    jobs: Ints
    offered: Bools  # for each job of the service, whether it was free to take it


class LoggedJobs:
    """Every ambulance's job in the log, in order of dispatch. Minutes are those of the replay."""

    def __init__(self, world: World, responses: pl.DataFrame) -> None:
        self.world, requests = world, world.requests
        self.timed = world.calls["busy_min"].count() >= world.calls.height / 2
        # Without job times, 15 minutes is assumed, since a unit cannot take two calls within that.
        own = world.calls.select(
            "unit", "station", "nearest", "priority", "lat", "lon",
            name=pl.coalesce("unit", "station"),
            advanced=pl.col("als") > 0,
            travel_min=pl.when("located").then("travel_min"),
            start=pl.lit(requests.time_min) + pl.coalesce("dispatch_min", "job_handling_min"),
            busy=pl.col("busy_min").fill_null(15.0),
            call=pl.int_range(pl.len()),
        )  # fmt: skip
        zero_min = world.clock.zero_min
        received = pl.col("time").dt.epoch("us") / 60e6 - zero_min
        further = responses.filter("ambulance").select(
            "unit", "station", "advanced",
            name=pl.coalesce("unit", "station"),
            start=received + pl.col("dispatched_min").fill_null(0),
            busy=(pl.col("clear_min") - pl.col("dispatched_min")).fill_null(15.0).clip(0),
        )  # fmt: skip
        # A further unit takes its local clock from the call before it, and is dropped if that is
        # more than six hours away.
        before = (np.searchsorted(requests.time_min, further["start"], side="right") - 1).clip(0)
        near = np.abs(further["start"].to_numpy() - requests.time_min[before]) < 360
        further = further.with_columns(call=before).filter(near)
        table = pl.concat([own, further], how="diagonal_relaxed")
        self.table = table.sort("start", maintain_order=True)
        self.start, call = self.table["start"].to_numpy(), self.table["call"].to_numpy()
        # A minute's slack, as a log in whole minutes lets one vehicle's jobs seem to overlap.
        self.end = self.start + np.maximum(self.table["busy"].to_numpy() - 1, 1e-3)
        later_min = self.start - requests.time_min[call]
        week_min = requests.week_min[call] + later_min
        self.slot = (week_min // SLOT_MIN).astype(np.int64) % WEEK_SLOTS
        local_min = requests.day[call] * DAY_MIN + requests.week_min[call] % DAY_MIN + later_min
        self.hours = (world.days[:, None] * 24 + np.arange(24)).ravel()
        self.hour = np.searchsorted(self.hours, local_min // 60).clip(0, len(self.hours) - 1)
        self.hour_slot = (self.hours + 3 * 24) * 2 % WEEK_SLOTS  # 1 January 1970 was a Thursday

    def by_name(self) -> dict[str, Ints]:
        by_name = self.table.with_row_index().drop_nulls("name").group_by("name")
        named = by_name.agg("index").sort("name")
        return {name: np.array(rows, np.int64) for name, rows in named.rows()}


def crews_from_names(jobs: LoggedJobs) -> list[Crew] | None:
    """Infer each named vehicle's shifts. Return None if too few names are of vehicles."""
    vehicles, districts, stray = list[Vehicle](), 0, np.zeros(WEEK_SLOTS)
    weeks = np.maximum(np.bincount(jobs.hour_slot // 2, minlength=WEEK_SLOTS // 2), 1).repeat(2)
    for name, rows in jobs.by_name().items():
        if len(rows) < FEWEST_JOBS:
            stray += np.bincount(jobs.slot[rows], jobs.end[rows] - jobs.start[rows], WEEK_SLOTS)
        elif found := _split_into_vehicles(jobs, name, rows):
            vehicles += found
        else:
            districts += len(rows)
    named = sum(len(vehicle.jobs) for vehicle in vehicles)
    if named < len(jobs.start) / 2 or districts > len(jobs.start) / 5:
        return None

    crews: list[Crew] = []
    irregular = np.zeros((len(jobs.world.names) + 1, WEEK_SLOTS))  # the last row has no station
    irregular[-1] = stray / SLOT_MIN / weeks
    for vehicle in vehicles:
        shifts, home = _shifts_of(jobs, vehicle), _infer_station(jobs, vehicle)
        on = slots_on_duty(shifts)
        share = _share_of_weeks_worked(jobs, vehicle, on)
        if home >= 0 and share is None:
            crews += _crews_of(jobs, vehicle, shifts, jobs.world.names[home])
        else:
            irregular[home] += on if share is None else share
    return crews + _crews_to_cover(jobs, irregular.sum(axis=0), irregular.sum(axis=1), crews)


def crews_from_workload(jobs: LoggedJobs) -> list[Crew]:
    """Staff each hour for all but the rarest peaks of jobs, and place the crews by demand."""
    world = jobs.world
    busy = count_jobs_under_way(jobs.start, jobs.end, jobs.start)
    slot = jobs.slot % DAY_SLOTS
    # Each slot also looks an hour either way, since crews do not change every half hour.
    near = np.abs((slot - np.arange(DAY_SLOTS)[:, None] + 24) % DAY_SLOTS - 24) <= 2
    need = [np.quantile(busy[rows], _WORKLOAD_QUANTILE) if rows.any() else 1 for rows in near]
    return _crews_to_cover(jobs, np.tile(need, 7), np.append(np.zeros(len(world.names)), 1.0), [])


def _split_into_vehicles(jobs: LoggedJobs, name: str, rows: Ints) -> list[Vehicle]:
    """Return the name's one vehicle, or a squad's in dispatch order, or none for a district."""
    out = count_jobs_under_way(jobs.start[rows], jobs.end[rows], jobs.start - 1e-6)
    if np.mean(out[rows] > 0) < _SQUAD_OVERLAP:
        return [Vehicle(name, rows, out == 0)]
    offered, taken = (np.bincount(n, minlength=_MOST_IN_SQUAD + 1) for n in (out, out[rows]))
    expected = offered * taken[0] / offered[0]
    for size in range(1, _MOST_IN_SQUAD if jobs.timed else 0):
        if taken[size] < _NEXT_VEHICLE * expected[size] or expected[size] < 5:
            if expected[size] < 5 and size > 1:
                return []  # too few calls to show the squad's size
            return [Vehicle(f"{name}/{k + 1}", rows[out[rows] == k], out == k) for k in range(size)]
    return []


def _shifts_of(jobs: LoggedJobs, vehicle: Vehicle) -> list[Shift]:
    taken, offered = (
        np.bincount(jobs.slot[rows], minlength=WEEK_SLOTS).astype(float)
        for rows in (vehicle.jobs, vehicle.offered)
    )
    return infer_shifts(taken, offered)


def _share_of_weeks_worked(jobs: LoggedJobs, vehicle: Vehicle, on: Bools) -> Floats | None:
    """Return the share of weeks that it worked, by slot, or None if it worked in all."""
    size = len(jobs.hours)
    within = on[jobs.slot]
    taken = np.bincount(jobs.hour[vehicle.jobs[within[vehicle.jobs]]], minlength=size)
    offered = np.maximum(np.bincount(jobs.hour[vehicle.offered & within], minlength=size), taken)
    hours = np.flatnonzero(on[jobs.hour_slot] | on[jobs.hour_slot + 1])
    if len(hours) < 2:
        return None
    chance = infer_attendance(
        taken[hours], offered[hours], taken[hours] > 0, jobs.hours[hours] % 24 // 3
    )
    if chance is None:
        return None
    slot = jobs.hour_slot[hours] // 2
    totals, weeks = (np.bincount(slot, weights, WEEK_SLOTS // 2) for weights in (chance, None))
    return np.asarray((totals / np.maximum(weeks, 1)).repeat(2) * on)


def _infer_station(jobs: LoggedJobs, vehicle: Vehicle) -> int:
    """Return its logged station, or the one whose calls it most often takes; -1 if it roams."""
    own, names = jobs.table[vehicle.jobs], jobs.world.names
    if own["station"].count() > own.height / 2:
        return names.index(own["station"].drop_nulls().mode().min())
    offered = jobs.table["nearest"].filter(vehicle.offered).drop_nulls().to_numpy()
    taken = np.bincount(own["nearest"].drop_nulls().to_numpy(), minlength=len(names))
    overall = taken.sum() / max(len(offered), 1)
    share = (taken + 20 * overall) / (np.bincount(offered, minlength=len(names)) + 20)
    if len(names) > 1 and share.max() < min(1.8 * overall, (1 + overall) / 2):
        return -1
    # It takes the calls of an unstaffed neighbour almost as often, so prefer the station whose
    # distances best predict its travel times.
    candidates = np.flatnonzero(share > 0.5 * share.max())
    timed = own.drop_nulls("travel_min")
    if timed.height < 30 or len(candidates) == 1:
        return int(share.argmax())
    km = km_table(points(jobs.world.stations)[candidates], points(timed))
    ranks = [
        np.argsort(np.argsort(values, kind="stable"))
        for values in (timed["travel_min"].to_numpy(), *km)
    ]
    correlation = np.asarray(np.corrcoef(ranks))[0, 1:]
    return int(candidates[np.argmax(correlation + 0.2 * share[candidates] / share.max())])


def _crews_of(
    jobs: LoggedJobs, vehicle: Vehicle, shifts: list[Shift], station: str
) -> Iterator[Crew]:
    own, urgent = jobs.table[vehicle.jobs], pl.col("priority").eq(1).mean()
    advanced = own["advanced"].fill_null(False).to_numpy().mean() > 0.5
    typed = jobs.world.model.practice.two_types and jobs.table["advanced"].count() > 0
    only_urgent = (own.select(urgent).item() or 0) > 0.98 > jobs.table.select(urgent).item() + 0.2
    for number, shift in enumerate(shifts, 1):
        name = f"{vehicle.name} ({number})" if len(shifts) > 1 else vehicle.name
        crew = _make_crew(name, station, shift)
        yield replace(crew, als=bool(advanced) if typed else None, reserved=bool(only_urgent))


def _crews_to_cover(
    jobs: LoggedJobs, wanted: Floats, hours: Floats, placed: list[Crew]
) -> list[Crew]:
    """Make crews whose number follows `wanted` over the week, the longest shifts first.

    `hours` gives each station's share of them, and its last entry is the share with no known
    station. Those crews go where there are most calls per crew hour, within the stations'
    capacities.
    """
    world, by_day = jobs.world, wanted.reshape(7, DAY_SLOTS)
    daily = np.mean([np.roll(by_day.mean(axis=0), lag) for lag in range(-2, 3)], axis=0)
    shifts = []
    for level in np.arange(daily.max() + 1) + 0.5:
        on = daily > level
        for start, slots in find_runs(~on) if on.any() else ():
            on[(start + np.arange(slots)) % DAY_SLOTS] = slots < _SHORTEST_SLOTS // 2
        for start, slots in find_runs(on):
            excess = wanted - np.tile(daily, 7)
            over = [excess[Shift(start, slots, (day,)).mask()].mean() for day in EVERY_DAY]
            top = daily[(start + np.arange(slots)) % DAY_SLOTS].mean()
            weekdays = tuple(day for day in EVERY_DAY if top + over[day] > level - 0.5)
            if slots >= _SHORTEST_SLOTS // 2 and weekdays:
                shifts.append(Shift(start, slots, weekdays))

    calls = np.bincount(world.calls["nearest"], minlength=len(world.names)) + 1e-9
    km = km_table(points(world.stations), points(world.stations))
    # Once the busy stations are full, the nearest to the calls come next.
    weights = calls / calls.sum() + 1e-3 / (1 + km @ (calls / calls.sum()))
    weights = (hours[:-1] + hours[-1] * weights) / max(hours.sum(), 1e-9)
    staffed, present = np.zeros(len(weights)), np.zeros((len(weights), WEEK_SLOTS), np.int64)
    for crew in placed:
        present[world.names.index(crew.station)] += crew.works_at(np.arange(WEEK_SLOTS) * SLOT_MIN)
    crews, capacity = [], world.stations["capacity"].to_numpy()
    for number, shift in enumerate(sorted(shifts, key=lambda shift: -shift.mask().sum()), 1):
        on = shift.mask()
        room = (present[:, on].max(axis=1) < capacity) | (hours[:-1] > 0)
        station = int(np.lexsort((weights / (staffed + on.mean() / 2), room))[-1])
        staffed[station] += on.mean()
        present[station] += on
        crews.append(_make_crew(f"crew {number}", world.names[station], shift))
    return crews


def _make_crew(name: str, station: str, shift: Shift) -> Crew:
    return Crew(name, station, shift.start_slot * SLOT_MIN, shift.slots * SLOT_MIN, shift.weekdays)
