"""How the service did against each target, and why calls were late, from the log alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.geometry import km_between, points
from emsplan.core.objective import Objective
from emsplan.core.outcome import Kpi, Outcome
from emsplan.core.roster import Roster
from emsplan.core.world import World
from emsplan.errors import InputError
from emsplan.fit.areas import area_names
from emsplan.fit.build import build_world
from emsplan.fit.logged import (
    count_jobs_under_way,
    logged_response,
    prepare_calls,
    received_minutes,
)
from emsplan.fit.model import fit_service
from emsplan.fit.today.roster import infer_today, read_given_roster
from emsplan.fit.today.trips import home_stations
from emsplan.ingest.history import History
from emsplan.settings import Settings
from emsplan.settings.fleet import TargetSettings
from emsplan.studies.features import Resolve
from emsplan.wording import clock, count

NO_POSITION = "No position"
CAUSES = {
    "handling": "Call handling",
    "turnout": "Turnout",
    "no_unit_nearby": "No unit free nearby",
    "too_far": "Too far from any station",
    "slow_drive": "A slow drive",
    "unknown": "Unknown",
}
_HANDLING, _TURNOUT, _NO_UNIT, _TOO_FAR, _SLOW_DRIVE, _UNKNOWN = range(len(CAUSES))


@dataclass(frozen=True)
class Performance:
    """How some logged calls did."""

    kpi: Kpi
    missed: frozenset[int]  # the priorities that missed their target

    @classmethod
    def of(cls, outcome: Outcome, objective: Objective) -> "Performance":
        kpi, tally = outcome.kpi(objective.targets), outcome.tally(objective.targets)
        return cls(kpi, frozenset(p for p in kpi.by_priority if objective.shortfall(tally, p)))


@dataclass(frozen=True, eq=False)
class Review:
    settings: Settings
    first: date
    last: date
    observed: Performance
    causes: Mapping[int, Mapping[str, int]]  # the late calls of each priority, by cause
    by_month: Mapping[str, Performance]
    by_area: Mapping[str, Performance]
    by_hour: Mapping[str, Performance]
    area_names: Mapping[str, str]
    notes: tuple[str, ...]

    @property
    def priority(self) -> int:
        """The objective's priority or, if the period has no such call, the most urgent it has."""
        wanted = self.settings.objective.priority
        return wanted if wanted in self.causes else min(self.causes)

    @property
    def targets(self) -> dict[int, TargetSettings]:
        """The target of each priority that has a call."""
        targets = self.settings.targets
        return {priority: targets[min(priority, len(targets))] for priority in self.causes}

    @property
    def late_by_cause(self) -> dict[str, int]:
        return {name: sum(late[name] for late in self.causes.values()) for name in CAUSES}

    def late_shares(self, priority: int) -> dict[str, float]:
        """Give the share of a priority's calls that each cause made late."""
        calls = self.observed.kpi.by_priority[priority].calls
        return {name: late / calls for name, late in self.causes[priority].items()}

    def to_json(self) -> dict[str, Any]:
        views = {"by_area": self.by_area, "by_hour": self.by_hour, "by_month": self.by_month}
        return {
            "service": self.settings.name,
            "from": self.first.isoformat(),
            "to": self.last.isoformat(),
            "targets": {str(p): target.model_dump() for p, target in self.targets.items()},
            "observed": self.observed.kpi.to_json(),
            "late": sum(self.late_by_cause.values()),
            "causes": self.late_by_cause,
            "causes_by_priority": {str(p): dict(late) for p, late in self.causes.items()},
            "cost_by_priority": {str(p): self.late_shares(p) for p in self.causes},
            **{
                view: {key: each.kpi.to_json() for key, each in groups.items()}
                for view, groups in views.items()
            },
            "area_names": dict(self.area_names),
            "notes": list(self.notes),
        }


def review(
    history: History,
    settings: Settings,
    first: date | None = None,
    last: date | None = None,
    resolve: Resolve = Path,
) -> Review:
    """Review the calls from `first` to `last`, both included. Nothing is simulated."""
    logged = history.calls["day"].unique().sort().to_list()
    days = [day for day in logged if (first or day) <= day <= (last or day)]
    if not days:
        raise InputError(
            f"The log has no call in that period. It runs from {logged[0]} to {logged[-1]}."
        )
    # What is usual is learned from the whole log, so that one bad month does not excuse itself.
    model = fit_service(history, settings, logged, resolve)
    whole = build_world(prepare_calls(history, model.practice), history.stations, model, feasible=1)
    roster = read_given_roster(history.stations, settings, resolve)
    if roster is None and (found := infer_today(whole, history.responses)):
        roster = found.roster
    priority, targets = whole.requests.priority, settings.response_targets
    minutes = logged_response(whole.calls, model.practice, model.responders_count(priority))
    within = whole.calls["day"].is_in(days).to_numpy()
    timed = np.flatnonzero(within & ~np.isnan(minutes))
    if not len(timed):
        raise InputError(
            "The log has no response times in that period, so there is nothing to review. Export "
            "the on-scene times, and name their column as calls.columns.on_scene."
        )
    outcome = Outcome(minutes[timed], priority[timed], whole.requests.day[timed], timed)
    calls, cause = whole.calls[timed], find_causes(whole, minutes, roster)[timed]
    late = ~outcome.on_time(targets)

    def group_by(group: Ints, names: Sequence[str]) -> dict[str, Performance]:
        parts = {names[each]: outcome.take(group == each) for each in np.unique(group)}
        return {name: Performance.of(part, settings.objective) for name, part in parts.items()}

    def count_causes(chosen: Bools) -> dict[str, int]:
        counts = np.bincount(cause[chosen], minlength=len(CAUSES)).tolist()
        return dict(zip(CAUSES, counts, strict=True))

    hour = (calls["clock_min"].to_numpy() // 60).astype(np.int64)
    months, month = np.unique(calls["day"].dt.strftime("%Y-%m").to_numpy(), return_inverse=True)
    areas = (*model.areas.names, NO_POSITION)
    placed = calls["located"] | (calls["district"].is_not_null() & (not model.areas.polygons))
    notes = [
        f"{count(int(within.sum()) - len(timed), 'call')} with no arrival time, as when "
        "cancelled, are left out."
    ]
    if model.whole_minutes:
        notes.append("The log has whole minutes, so a call up to a minute late counts as on time.")
    if partial := len(set(days) - set(history.days)):
        notes.append(f"The log holds only a part of {count(partial, 'day')} of this period.")
    return Review(
        settings,
        days[0],
        days[-1],
        Performance.of(outcome, settings.objective),
        {
            p: count_causes(late & (outcome.priority == p))
            for p in np.unique(outcome.priority).tolist()
        },
        group_by(month, months.tolist()),
        group_by(np.where(placed, calls["area"], len(areas) - 1), areas),
        group_by(hour, [clock(60 * each) for each in range(24)]),
        area_names(whole) | {NO_POSITION: NO_POSITION},
        tuple(notes),
    )


def find_causes(world: World, response_min: Floats, roster: Roster | None) -> Ints:
    """Give each call's cause as an index into `CAUSES`. It means something only for a late call.

    A call is too far if it would be late with a usual handling, turnout and drive from the nearest
    station. Otherwise the cause is the stage that ran furthest over its usual time.
    """
    calls, model, priority = world.calls, world.model, world.requests.priority
    off = model.practice.off_clock(priority)

    def logged(column: str) -> Floats:
        return calls[column].cast(pl.Float64).to_numpy()

    def usual(column: str) -> Floats:
        return (
            calls.select(pl.median(column).over("priority").cast(pl.Float64).fill_null(0))
            .to_series()
            .to_numpy()
        )

    nearest_min = world.requests.response_min[world.requests.first[:-1]] - model.lead_min(priority)
    nearest_min = np.where(calls["located"], nearest_min, usual("travel_min"))
    handling = (logged("dispatch_min") - usual("handling_min")) * (off < 1)
    turnout = (logged("turnout_min") - usual("turnout_min")) * (off < 2)
    lead_min = model.practice.on_clock(priority, logged("dispatch_min"), logged("turnout_min"))
    drive = (
        np.where(np.isnan(logged("travel_min")), response_min - lead_min, logged("travel_min"))
        - nearest_min
    )
    further = np.minimum(_further_min(world, roster, drive, nearest_min), np.maximum(drive, 0))
    waited = calls["waited"].to_numpy()

    over = np.zeros((len(CAUSES), len(priority)))
    over[_HANDLING], over[_TURNOUT] = handling * ~waited, turnout
    over[_NO_UNIT], over[_SLOW_DRIVE] = np.nan_to_num(handling * waited) + further, drive - further
    # With no position, a call's drive cannot be judged.
    over[[_NO_UNIT, _SLOW_DRIVE]] *= calls["located"].to_numpy()
    over = np.nan_to_num(over)
    # What the logged stages leave unexplained competes with them.
    usual_min = (
        model.practice.on_clock(priority, usual("handling_min"), usual("turnout_min")) + nearest_min
    )
    over[_UNKNOWN] = np.nan_to_num(response_min) - usual_min - over.sum(axis=0) + 1e-9
    too_far = calls["located"].to_numpy() & (
        usual_min > model.practice.targets.thresholds(priority)
    )
    return np.where(too_far, _TOO_FAR, over.argmax(axis=0))


def _further_min(world: World, roster: Roster | None, drive: Floats, nearest_min: Floats) -> Floats:
    """Give the minutes of a drive that are due to its unit not being at the nearest station.

    Where the unit's station is unknown, that is all of the extra time if a job was under way
    around the nearest one.
    """
    calls, index = world.calls, home_stations(world.calls, world, roster)
    km = km_between(points(world.stations)[index], points(calls))
    from_home = world.model.travel.by_distance.minutes(km, world.requests.priority) - nearest_min
    from_home = np.where(index == calls["nearest"].to_numpy(), 0, from_home.clip(0))
    return np.where(index >= 0, from_home, np.nan_to_num(drive) * _busy_nearby(world))


def _busy_nearby(world: World) -> Bools:
    """Whether, as each call came in, a job was under way around its nearest station."""
    calls = world.calls
    # Each station has a stretch of one long time line, so that one count serves them all.
    received = received_minutes(calls) + 1e8 * calls["nearest"].to_numpy()
    sent = received + calls["dispatch_min"].fill_null(0).to_numpy() + 1e-3
    return (
        count_jobs_under_way(sent, sent + calls["busy_min"].cast(pl.Float64).to_numpy(), received)
        > 0
    )
