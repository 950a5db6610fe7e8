"""What if? Two scenarios are simulated on every day that the fit has not seen, and compared."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from emsplan.changes.formats import changes_from, is_saved_scenario, parse_flags
from emsplan.changes.strategy import UseStrategy, read_strategy
from emsplan.core.change import Change, Context, Scenario, combine
from emsplan.core.comparison import Comparison, Loss, area_changes, compare
from emsplan.core.intervals import Interval, gain
from emsplan.core.strategy import Region, Strategy
from emsplan.core.world import day_numbers
from emsplan.errors import InputError
from emsplan.fit.areas import area_names
from emsplan.fit.build import build_world
from emsplan.fit.region import fit_region
from emsplan.fit.today.memory import NO_FIT_CACHE, FitCache, Json
from emsplan.fit.today.roster import apply_fleet_settings
from emsplan.ingest.files.opening import read_json
from emsplan.ingest.files.rosters import StationLookup
from emsplan.ingest.files.writing import encode_csv, write_atomically
from emsplan.ingest.history import History
from emsplan.ingest.store.refresh import refresh_and_load_history
from emsplan.service import Service
from emsplan.settings import Settings
from emsplan.studies.evaluate import evaluate, trace
from emsplan.studies.features import Features, Resolve, fit_features
from emsplan.studies.splits import next_day, split_days
from emsplan.studies.validation import LoggedAndSimulated, validate, warn_of_moved_areas
from emsplan.studies.what_if.differences import list_differences
from emsplan.wording import count, join_with_and

_TODAY = {
    "given": "today's roster",
    "inferred": "the roster inferred from the log",
    "assumed": "an assumed roster",
}
_SCENARIOS_KEPT = 12
_MOST_CHANGES_NAMED = 10  # in a label


@dataclass(frozen=True, eq=False)
class WhatIf:
    """The result of comparing two scenarios."""

    comparison: Comparison
    before: Scenario
    after: Scenario
    before_label: str
    after_label: str
    seen_days: tuple[date, ...]  # the days compared that either strategy was fitted on
    unseen_gain: Interval | None  # on the other days, where there are both kinds
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @cached_property
    def differences(self) -> list[str]:
        found = list_differences(self.before, self.after)
        if not found and self.comparison.before.to_json() != self.comparison.after.to_json():
            return ["Only the vehicles differ, or the crews' names and order"]
        return found

    @cached_property
    def areas(self) -> list[Loss]:
        """The change in every area, from the deepest fall."""
        changes = area_changes(self.comparison.before, self.comparison.after)
        return sorted(changes, key=lambda area: (area.change.value, -area.calls))

    def to_json(self) -> dict[str, Any]:
        return self.comparison.to_json() | {
            "labels": {"before": self.before_label, "after": self.after_label},
            "changes": [
                {"text": change.describe(), "flags": change.to_flags(), "crew_hours": cost}
                for change, cost in zip(self.after.changes, self.after.costs, strict=True)
            ],
            "area_names": dict(self.comparison.before.area_names),
            "seen_days": [day.isoformat() for day in self.seen_days],
            "gain_on_unseen_days": self.unseen_gain and self.unseen_gain.to_json(),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }


def run_what_if(
    folder: Path,
    flags: Mapping[str, object],
    after: Path | None,
    before: Path | None,
    trace_to: Path | None,
) -> WhatIf:
    """Do the work of `emsplan compare`."""
    changes = parse_flags(flags)  # first, so that a slip is reported without waiting for the fit
    found = WhatIfStudy.open(Service.open(folder)).ask(changes, after, before)
    if trace_to:
        write_atomically(trace_to, encode_csv(trace(found.after.strategy, found.after.world)))
    return found


def fit_for_unseen_days(
    history: History, settings: Settings, resolve: Resolve = Path, state: Path | None = None
) -> Features:
    """Fit the service as the default plan does, but always for the operations simulator.

    Only that simulator knows what a strategy costs. The slowest parts of the fit are cached in
    the folder `state`.
    """
    split = split_days(history.days, next_day(history), settings.plan)
    settings = settings.with_plan(simulator="operations")
    return fit_features(history, settings, split, resolve, memory=FitCache(state))


class WhatIfStudy:
    """Answers any number of what-ifs from one fit, and caches the latest scenarios and scores."""

    def __init__(self, features: Features, memory: FitCache = NO_FIT_CACHE) -> None:
        self.features, self._memory, self.days = features, memory, features.split.unseen
        self.today_label, settings = _TODAY[features.today.source], features.settings
        equip = partial(apply_fleet_settings, settings=settings)
        context = Context(features.world.stations, settings.fleet.capacity, equip, self._fit_region)
        self.today = Scenario(
            features.world.on(self.days), Strategy(features.today.roster), context
        )
        self._listed = set(features.world.names)  # the stations in the stations file
        self.score = lru_cache(_SCENARIOS_KEPT)(lambda s: evaluate(s.strategy, s.world))
        self._recent: dict[tuple[str, ...], Scenario] = {}

    @classmethod
    def open(cls, service: Service) -> Self:
        history, state = refresh_and_load_history(service), service.state
        features = fit_for_unseen_days(history, service.settings, service.resolve, state)
        return cls(features, FitCache(state))

    def read(self, path: Path) -> list[Change]:
        """Read a roster table, an allocation, a published JSON file or a saved scenario."""
        if is_saved_scenario(data := read_json(path)):
            return changes_from(data, str(path))
        stations = StationLookup.of(self.features.world.stations)
        found = read_strategy(path, stations)
        if found.roster is None:
            return [found]
        if not found.roster.crews:
            raise InputError(f"{path} places no unit. Give at least one.")
        new = sorted(set(found.roster.stations) - self._listed)
        for station in (station for station in new if station not in found.sites):
            try:
                stations.find(station)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            raise InputError(f"{path}: give station {station!r} by its id.")
        roster = apply_fleet_settings(found.roster, self.features.settings)
        return [replace(found, roster=roster, sites={name: found.sites[name] for name in new})]

    def build(self, changes: Sequence[Change]) -> Scenario:
        """Apply the changes to today's practice, going on from a cached scenario where one fits."""
        key = tuple(json.dumps(change.to_json()) for change in changes)
        done = max((k for k in self._recent if k == key[: len(k)]), key=len, default=())
        scenario = self._recent.get(done, self.today).changed(*changes[len(done) :])
        self._recent.pop(key, None)
        self._recent = dict([*self._recent.items(), (key, scenario)][-_SCENARIOS_KEPT:])
        return scenario

    def ask(
        self, changes: Sequence[Change] = (), after: Path | None = None, before: Path | None = None
    ) -> WhatIf:
        """Compare two files, with further changes to `after`. With no file, a side is today's."""
        old, new = (self.read(path) if path else [] for path in (before, after))
        return self.compare(self.build(old), self.build(combine(new, changes)))

    def compare(self, before: Scenario, after: Scenario) -> WhatIf:
        old, new = self.score(before), self.score(after)
        comparison, fit, model = compare(old, new), self._validation, before.world.model
        seen = tuple(day for day in self.days if day in before.fitted_on | after.fitted_on)
        unseen_gain, unseen = None, day_numbers(sorted(set(self.days) - set(seen)))
        if seen and len(unseen):
            unseen_gain = gain(new.tally_on(unseen), old.tally_on(unseen), comparison.priority)
        warnings = [
            f"{scenario.origin} was fitted on {days} of the {count(len(self.days), 'day')} "
            "compared, so its figures here are flattering. Its own study gives figures from "
            "unseen days."
            for scenario in (after, before)
            if (days := len(scenario.fitted_on.intersection(self.days)))
        ]
        warnings += [*self.warn(before), *self.warn(after)]
        if before.strategy.roster.typed != after.strategy.roster.typed:
            warnings.append(
                "Only one side has vehicle types, and on the other any unit may take any call. "
                "That flatters the side with none. Give types on both sides."
            )
        by_area = {area: LoggedAndSimulated(**match) for area, match in fit["by_area"].items()}
        warnings += [
            *model.warnings,
            *warn_of_moved_areas(by_area, comparison).values(),
            *fit["misfits"],
        ]
        notes = [*self._note(before), *self._note(after), *fit["rounding"], *model.notes]
        labels = self.label(before), self.label(after)
        texts = tuple(dict.fromkeys(warnings)), tuple(dict.fromkeys(notes))
        return WhatIf(comparison, before, after, *labels, seen, unseen_gain, *texts)

    def label(self, scenario: Scenario) -> str:
        """Name the scenario, as in "today's roster, with station 4 closed and +20% demand"."""
        parts = []
        for change in scenario.changes:
            if isinstance(change, UseStrategy):
                parts += [f"station {site} moved" for site in change.sites if site in self._listed]
                parts += [*change.edits, *(f"{lever} on" for lever in change.untuned)]
            else:
                parts.append(change.describe())
        if (more := len(parts) - _MOST_CHANGES_NAMED) > 1:
            parts[_MOST_CHANGES_NAMED:] = [f"{more} more changes"]
        origin = scenario.origin or self.today_label
        return f"{origin}, with {join_with_and(parts)}" if parts else origin

    def warn(self, scenario: Scenario) -> Iterator[str]:
        """Give the warnings that concern this scenario alone."""
        for change in scenario.changes:
            yield from change.warn(scenario)
        model, roster = scenario.world.model, scenario.strategy.roster
        router, sample = model.travel.router, model.positions[:200]
        for station, position in scenario.placed.items():
            if router and np.isnan(router.minutes(np.array([position]), sample)).all():
                yield (
                    f"There are no road times from where station {station} would stand, so they "
                    "are estimated from distance. That ignores rivers and other barriers."
                )
        if roster.vehicles and roster.vehicles < (peak := roster.at_peak().fleet):
            yield (
                f"In {self.label(scenario)}, up to {peak} crews share "
                f"{count(roster.vehicles, 'vehicle')}, so some are paid while they wait for one. "
                "Raise fleet.vehicles if there are more."
            )

    def _note(self, scenario: Scenario) -> Iterator[str]:
        if not any(isinstance(c, UseStrategy) and c.roster and c.origin for c in scenario.changes):
            yield self.features.today.note
        if new := sorted(set(scenario.placed) - self._listed):
            yield f"Some sites are not in the stations file: {', '.join(new)}."
        for station, nearest in scenario.nearest_open.items():
            if crews := sum(crew.station == station for crew in scenario.planned.roster.crews):
                yield f"Station {nearest} takes the {count(crews, 'crew')} of station {station}."

    def _fit_region(self, stations: pl.DataFrame) -> Region:
        world = self.features.world
        if not stations.equals(world.stations):
            world = build_world(world.logged_calls(), stations, world.model)
        return fit_region(world, self.features.settings, self.features.split.fit)

    @cached_property
    def _validation(self) -> Json:
        """Where the simulator is unlike the log. That is the same whatever is asked."""
        features, today = self.features, self.features.today

        def find() -> Json:
            found = validate(features, self.days)
            by_area = {area: asdict(match) for area, match in found.by_area.items()}
            return {"by_area": by_area, "misfits": found.misfits, "rounding": found.rounding}

        more = today.source, today.roster, self.days, area_names(features.world)
        return self._memory.recall("validation", features.world, features.settings, more, find)
