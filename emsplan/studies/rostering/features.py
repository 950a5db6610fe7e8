"""The inputs of a roster study: the demand to plan for, the days to score on, and the rules."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from emsplan.changes.calls import scale_demand
from emsplan.core.roster import Roster
from emsplan.core.world import World, day_numbers
from emsplan.errors import InputError
from emsplan.fit.demand.forecast import SIMPLE, DailyCounts, Forecast, forecast, predict_daily_calls
from emsplan.fit.today.roster import assign_crew_types
from emsplan.ingest.history import History
from emsplan.settings import Settings
from emsplan.settings.file import apply_flags
from emsplan.studies.features import Features
from emsplan.studies.rostering.rules import (
    RosterRules,
    count_at_peak,
    kept_crews,
    patterns_of,
    weekly_hours,
)
from emsplan.studies.splits import Days, Part, Split

_FARTHEST_DAYS = 5 * 366


@dataclass(frozen=True, eq=False)
class RosterFeatures(Features):
    demand: Forecast  # with the growth that the settings give
    worlds: Mapping[Part, World]  # the real days, with calls added or left out to match it
    known: Roster | None  # today's crews, where the user has given them
    rules: RosterRules


def with_flags(settings: Settings, flags: Mapping[str, Any]) -> Settings:
    """Apply a command's flags, which are named as the keys of [roster], to the settings."""
    if flags.get("hours") or flags.get("meet_targets"):
        # A flag for the budget replaces the file's, of either kind.
        roster = settings.roster.model_copy(update={"hours": None, "meet_targets": False})
        settings = settings.model_copy(update={"roster": roster})
    settings = apply_flags(settings, "roster", flags)
    patterns_of(settings.roster)
    return settings


def scale_to_demand(features: Features, demand: Forecast) -> RosterFeatures:
    """Add the validation and test days at the forecast's volume, today's crews and the rules."""
    split, known = features.split, None
    if features.current:
        known = assign_crew_types(features.roster or features.today.roster, features.settings)
    worlds = {part: _scale_days(features, getattr(split, part), demand) for part in get_args(Part)}
    rules = _gather_rules(features, known)
    return features.extend(RosterFeatures, demand=demand, worlds=worlds, known=known, rules=rules)


def forecast_demand(history: History, settings: Settings, split: Split) -> Forecast:
    """Forecast roster.period or, with none stated, take the eight weeks before the test days."""
    wanted, counts = settings.roster, DailyCounts.of(history.calls, history.days)
    if wanted.period is None:
        day = day_numbers(split.test)[:1]
        daily_calls = predict_daily_calls(counts.before(day[0]), day, SIMPLE).item()
        found = Forecast(SIMPLE, 7 * daily_calls, {})
    else:
        first, last = (int(day_numbers([day])[0]) for day in wanted.period)
        if not counts.days[-1] < last <= counts.days[-1] + _FARTHEST_DAYS:
            raise InputError(
                f"The period ends on {wanted.period[1]}, and the log on {history.days[-1]}. Give "
                "one that ends after the log, and within five years of it."
            )
        found = forecast(counts, np.arange(max(first, int(counts.days[-1]) + 1), last + 1))
    if found.calls_per_week < 1:
        raise InputError("Under one call a week is expected. Check the log, and roster.period.")
    return replace(found, calls_per_week=found.calls_per_week * wanted.growth)


def _scale_days(features: Features, days: Days, demand: Forecast) -> World:
    world, wanted = features.world.on(days), features.settings.roster
    factor = wanted.growth
    if wanted.period:
        factor = demand.calls_per_week / 7 * len(days) / max(world.calls.height, 1)
    if factor == 1:
        return world
    return scale_demand(world, 100 * (factor - 1), world.stations)


def _gather_rules(features: Features, known: Roster | None) -> RosterRules:
    settings, world = features.settings, features.world
    wanted, fleet = settings.roster, settings.fleet
    capacity = world.stations["capacity"].to_numpy(writable=True).copy()
    share = None if fleet.als is None else fleet.als / fleet.units
    if known:
        # A station holds at least the crews that it has today.
        capacity = np.maximum(capacity, count_at_peak(known.crews, world.names))
        if known.typed:
            share = sum(weekly_hours(c) for c in known.crews if c.als) / known.hours_per_week
    return RosterRules(
        patterns_of(wanted),
        world.names,
        capacity,
        wanted.max_starts,
        wanted.least_cover,
        fleet.vehicles,
        share,
        known.crews if known else (),
        kept_crews(wanted, known),
        wanted.max_changed,
        wanted.break_min,
    )
