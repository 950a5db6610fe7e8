"""What if? Two strategies, or one in two worlds, on every day that the fit has not seen."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from emsplan.calls.history import History
from emsplan.core.comparison import Comparison, compare
from emsplan.core.intervals import Interval, gain
from emsplan.core.roster import Roster
from emsplan.core.score import Score
from emsplan.core.strategy import Cover, Strategy
from emsplan.core.world import World, day_numbers
from emsplan.errors import InputError
from emsplan.evaluation import changes
from emsplan.evaluation.basis import Basis, Resolve, fit_basis
from emsplan.evaluation.evaluate import evaluate
from emsplan.evaluation.splits import next_day, split_days
from emsplan.evaluation.validation import Match, cautions, validate
from emsplan.features.areas import area_names
from emsplan.features.build import build_world
from emsplan.features.region import fit_region
from emsplan.files.opening import read_json
from emsplan.files.rosters import Stations
from emsplan.files.scenarios import Scenario, is_saved_scenario, scenario_from
from emsplan.files.strategies import Site, read_strategy
from emsplan.settings import Settings
from emsplan.today.memory import NO_MEMORY, Json, Memory
from emsplan.today.roster import in_service
from emsplan.wording import count, listed

_TODAY = {
    "given": "today's roster",
    "inferred": "the roster inferred from the log",
    "assumed": "an assumed roster",
}
_SIDES_KEPT, _WORLDS_KEPT = 12, 4


@dataclass(frozen=True)
class Question:
    """With no file, a side is today's practice. The other fields change the `after` side."""

    after: Path | None = None
    before: Path | None = None
    demand_percent: float = 0.0
    handover_min: float = 0.0
    close: tuple[str, ...] = ()
    add: tuple[str, ...] = ()  # each as STATION@HH:MM+HOURS

    def __post_init__(self) -> None:
        """Refuse a bad figure now, and not after the fit."""
        Scenario(demand_percent=self.demand_percent, handover_min=self.handover_min)


@dataclass(frozen=True, eq=False)
class Side:
    label: str
    scenario: Scenario
    strategy: Strategy
    world: World
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @cached_property
    def score(self) -> Score:
        return evaluate(self.strategy, self.world)


@dataclass(frozen=True, eq=False)
class Answer:
    comparison: Comparison
    before: Side
    after: Side
    seen: tuple[date, ...]  # the days compared that a side was fitted on
    unseen_gain: Interval | None  # in priority 1 on the other days, where there are both kinds
    names: dict[str, str]  # of the areas
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return self.comparison.to_json() | {
            "labels": {"before": self.before.label, "after": self.after.label},
            "area_names": self.names,
            "seen_days": [day.isoformat() for day in self.seen],
            "gain_on_unseen_days": self.unseen_gain and self.unseen_gain.to_json(),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }


def fit_for_unseen_days(
    history: History, settings: Settings, resolve: Resolve = Path, state: Path | None = None
) -> Basis:
    """The fit of the default plan, under the operations simulator, which alone knows the cost.

    Its slowest parts are remembered in the folder `state`.
    """
    split = split_days(history.days, next_day(history), settings.plan)
    settings = settings.with_plan(simulator="operations")
    return fit_basis(history, settings, split, resolve, memory=Memory(state))


def answer(basis: Basis, question: Question, state: Path | None = None) -> Answer:
    what_ifs = WhatIfs(basis, Memory(state))
    before, after = (
        what_ifs.read(path) if path else Scenario() for path in (question.before, question.after)
    )
    return what_ifs.answer(before, what_ifs.with_flags(after, question))


class WhatIfs:
    """One fit, for question after question. Only the side that has changed is replayed."""

    def __init__(self, basis: Basis, memory: Memory = NO_MEMORY) -> None:
        self.basis, self._memory, self.days = basis, memory, basis.split.unseen
        self.today_label = _TODAY[basis.today.source]
        self.side = lru_cache(_SIDES_KEPT)(self._side)
        self._world = lru_cache(_WORLDS_KEPT)(self._changed_world)

    def read(self, path: Path) -> Scenario:
        """From a roster table, an allocation, a published JSON file or a saved scenario."""
        if is_saved_scenario(data := read_json(path)):
            return scenario_from(data, str(path))
        stations = Stations.of(self.basis.world.stations)
        stated = read_strategy(path, stations)
        if stated.roster is None:
            return Scenario(stated, str(path))
        if not stated.roster.crews:
            raise InputError(f"{path} places no unit. Give at least one.")
        new = sorted(set(stated.roster.stations) - set(self.basis.world.names))
        for station in (station for station in new if station not in stated.sites):
            with _about(str(path)):
                stations.find(station)
            raise InputError(f"{path}: give station {station!r} by its id.")
        stated = replace(stated, roster=in_service(stated.roster, self.basis.settings))
        return Scenario(stated, str(path), placed={name: stated.sites[name] for name in new})

    def with_flags(self, scenario: Scenario, question: Question) -> Scenario:
        sites = changes.with_sites(self.basis.world.stations, scenario.placed, 0)
        stations, roster = Stations.of(sites), self.roster(scenario)
        with _about("Cannot close that"):
            closed = dict.fromkeys([*scenario.closed, *map(stations.find, question.close)])
        for text in question.add:
            with _about(f"Cannot add {text!r}"):
                roster = changes.with_crew(roster, text, stations)
                if roster.crews[-1].station in closed:
                    raise InputError("that station is closed. Add the crew at another.")
        return replace(
            scenario,
            stated=replace(scenario.stated, roster=roster) if question.add else scenario.stated,
            edits=(*scenario.edits, *(f"a crew added at {text.strip()}" for text in question.add)),
            closed=tuple(closed),
            demand_percent=question.demand_percent or scenario.demand_percent,
            handover_min=question.handover_min or scenario.handover_min,
        )

    def roster(self, scenario: Scenario) -> Roster:
        """Its crews, before a station is closed or a lever switched off."""
        if (roster := scenario.stated.roster) is None:
            return self.basis.today.roster
        return replace(in_service(roster, self.basis.settings), vehicles=roster.vehicles)

    def answer(self, earlier: Scenario, later: Scenario) -> Answer:
        before, after, days = self.side(earlier), self.side(later), self.days
        fitted_on = earlier.stated.fitted_on | later.stated.fitted_on
        seen = tuple(day for day in days if day in fitted_on)
        unseen_gain, unseen = None, day_numbers(sorted(set(days) - set(seen)))
        if seen and len(unseen):
            unseen_gain = gain(after.score.tally_on(unseen), before.score.tally_on(unseen))
        warnings = [
            *_fitted_warnings(later, earlier, days=days),
            *before.warnings,
            *after.warnings,
            *(warning for side in (before, after) for warning in _roster_warnings(side)),
        ]
        if before.strategy.roster.typed != after.strategy.roster.typed:
            warnings.append(
                "Only one side has vehicle types, and on the other any unit may take any call. "
                "That flatters the side with none. Give types on both sides."
            )
        comparison, fit, model = compare(before.score, after.score), self._fit, before.world.model
        names = area_names(self.basis.world)
        by_area = {area: Match(**match) for area, match in fit["by_area"].items()}
        warnings += [
            *model.warnings,
            *cautions(by_area, comparison).values(),
            *fit["misfits"],
        ]
        notes = [*before.notes, *after.notes, *fit["rounding"], *self.basis.world.model.notes]
        return Answer(
            comparison,
            before,
            after,
            seen,
            unseen_gain,
            names,
            tuple(dict.fromkeys(warnings)),
            tuple(dict.fromkeys(notes)),
        )

    @cached_property
    def _fit(self) -> Json:
        """Where the simulator is unlike the log. That is the same whatever is asked."""
        basis, today = self.basis, self.basis.today

        def find() -> Json:
            found = validate(basis, self.days)
            by_area = {area: asdict(match) for area, match in found.by_area.items()}
            return {"by_area": by_area, "misfits": found.misfits, "rounding": found.rounding}

        more = today.source, today.roster, self.days, area_names(basis.world)
        return self._memory.recall("validation", basis.world, basis.settings, more, find)

    def _side(self, scenario: Scenario) -> Side:
        basis, stated, roster = self.basis, scenario.stated, self.roster(scenario)
        placed = tuple(sorted(scenario.placed.items()))
        world = self._world(placed, scenario.demand_percent, scenario.handover_min)
        if gone := sorted({*roster.stations, *scenario.closed} - set(world.names)):
            raise InputError(
                f"The scenario needs station {gone[0]!r}, which the stations file no longer "
                "lists. Put it back there, or build the scenario again."
            )
        with _about("Cannot close that"):
            closed = changes.nearest_open(world.stations, scenario.closed)
        cover, tactics = None, stated.tactics
        if stated.policy and tactics:
            raise InputError("A scenario has tactics or a relocation policy, but not both.")
        if stated.policy:
            # What the policy knows is fitted anew, so that it has not seen the days compared.
            whole = basis.world
            if placed:
                whole = build_world(whole.logged_calls(), world.stations, whole.model)
            region = fit_region(whole, basis.settings, basis.split.fit)
            capacity = region.capacity * ~np.isin(world.names, list(closed))
            region = region._replace(capacity=capacity)
            cover = Cover(stated.policy, stated.parameters, region, stated.max_moves)
        if tactics:
            added = dict.fromkeys(scenario.placed, basis.settings.fleet.capacity)
            rooms = {**added, **tactics.capacity, **dict.fromkeys(closed, 0)}
            tactics = replace(tactics, capacity=rooms)
        rostered = changes.with_stations_closed(roster, closed)
        strategy = Strategy(rostered, stated.rule(world.names), cover, tactics)
        strategy = changes.without_levers(strategy, scenario.off)

        warnings = list(stated.notes)
        notes = [basis.today.note] * (stated.roster is None or not scenario.origin)
        if new := sorted(set(scenario.placed) - set(basis.world.names)):
            notes.append(f"Some sites are not in the stations file: {', '.join(new)}.")
        for station, taker in closed.items():
            if crews := sum(crew.station == station for crew in roster.crews):
                notes.append(
                    f"Station {taker} takes the {count(crews, 'crew')} of station {station}."
                )
            elif strategy.cover is None and strategy.tactics is None:
                warnings.append(
                    f"No crew is based at station {station}, so closing it changes nothing."
                )
        if scenario.handover_min and not (basis.world.calls["job_handover_min"] > 0).any():
            warnings.append(
                "No patient is taken to hospital in this model, so handover changes nothing."
            )
        warnings += _unrouted_warnings(scenario, world)
        if set(scenario.untuned) - set(scenario.off):
            warnings.append(
                "The levers switched on here have first-guess settings. A plan tunes them within "
                "the limits, and may do better."
            )
        return Side(self._label(scenario), scenario, strategy, world, (*warnings,), (*notes,))

    def _changed_world(
        self, placed: tuple[tuple[str, Site], ...], percent: float, extra_min: float
    ) -> World:
        basis, days = self.basis, self.days
        world = basis.world.on(days)
        if not (placed or percent or extra_min):
            return world
        stations = changes.with_sites(world.stations, dict(placed), basis.settings.fleet.capacity)
        calls, model = world.logged_calls(), world.model
        if percent or extra_min:
            calls = changes.with_demand(calls, world.stations, days, percent, model, basis.settings)
            model = replace(model, jobs=replace(model.jobs, extra_handover_min=extra_min))
            return replace(build_world(calls, stations, model), days=world.days)
        # A call's handling depends on the calls of the hour before, which may be of the day before.
        calls = basis.world.on((*basis.split.fit[-1:], *days)).logged_calls()
        return build_world(calls, stations, model).on(days)

    def _label(self, scenario: Scenario) -> str:
        moved = [station for station in scenario.placed if station in self.basis.world.names]
        what = [
            *(f"station {station} closed" for station in scenario.closed),
            *(f"station {station} moved" for station in moved),
            *scenario.edits,
            *(f"{lever} on" for lever in scenario.untuned if lever not in scenario.off),
            *(f"{lever} off" for lever in scenario.off if lever not in scenario.untuned),
            *[f"{scenario.demand_percent:+g}% demand"] * bool(scenario.demand_percent),
            *[f"{scenario.handover_min:+g} min at hospital"] * bool(scenario.handover_min),
        ]
        origin = scenario.origin or self.today_label
        return f"{origin}, with {listed(what)}" if what else origin


def _fitted_warnings(*scenarios: Scenario, days: tuple[date, ...]) -> Iterator[str]:
    for scenario in scenarios:
        if seen := len(scenario.stated.fitted_on.intersection(days)):
            yield (
                f"{scenario.origin} was fitted on {seen} of the {count(len(days), 'day')} "
                "compared, so its figures here are flattering. Its own study gives figures from "
                "unseen days."
            )


def _unrouted_warnings(scenario: Scenario, world: World) -> Iterator[str]:
    if (router := world.model.travel.router) is None:
        return
    for station, site in scenario.placed.items():
        minutes = router.minutes(np.array([(site.lat, site.lon)]), world.model.positions[:200])
        if np.isnan(minutes).all():
            yield (
                f"There are no road times from where station {station} would stand, so they are "
                "estimated from distance. That ignores rivers and other barriers."
            )


def _roster_warnings(side: Side) -> Iterator[str]:
    roster = side.strategy.roster
    peak = roster.at_peak().fleet
    if roster.vehicles and roster.vehicles < peak:
        yield (
            f"In {side.label}, up to {peak} crews share {count(roster.vehicles, 'vehicle')}, so "
            "some are paid while they wait for one. Raise fleet.vehicles if there are more."
        )


@contextmanager
def _about(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
