"""The features that every study and what-if starts from, fitted to the training days.

`fit_features` takes the steps in turn, and `tasks/features.py` runs the same ones as Prefect tasks.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.roster import Roster
from emsplan.core.world import ServiceModel, World
from emsplan.fit.build import (
    FeasibleStations,
    add_round_trips,
    build_world,
    find_feasible,
    with_model,
)
from emsplan.fit.demand.rates import Rates, fit_rates, sample_calls
from emsplan.fit.logged import prepare_calls
from emsplan.fit.model import fit_service, refit_service
from emsplan.fit.today.calibration import calibrate
from emsplan.fit.today.memory import NO_FIT_CACHE, FitCache
from emsplan.fit.today.roster import Today, find_today, read_given_roster, with_fleet_of
from emsplan.ingest.history import History, read_current_allocation
from emsplan.settings import Settings
from emsplan.settings.plan import RunSettings
from emsplan.studies.splits import Split

# Finds a file that the settings name.
Resolve = Callable[[str], Path]

_SAMPLED_CALLS = 20_000
_Extended = TypeVar("_Extended", bound="Features")


@dataclass(frozen=True, eq=False)
class Features:
    """A service as it was learned from its log: the input of every solve and simulation."""

    settings: Settings  # If there is a `roster`, its fleet replaces that of the settings file.
    split: Split
    world: World  # It holds every day of `split.history`, but was fitted on `split.fit` alone.
    roster: Roster | None  # the table that fleet.roster names, be it today's or a planned one
    today: Today
    rates: Rates  # of calls, by area, priority, weekday and hour

    @property
    def current(self) -> Allocation | None:
        """Today's units by station, if the user gave them. A roster is counted at its peak."""
        if self.roster:
            return self.roster.at_peak(self.world.names)
        return read_current_allocation(self.world.stations)

    @property
    def has_two_types(self) -> bool:
        """Whether the fleet has both basic and advanced units."""
        return self.settings.fleet.als is not None

    @cached_property
    def training_calls(self) -> pl.DataFrame:
        """The logged calls of the days that a fit may see."""
        return self.world.on(self.split.fit).logged_calls()

    @cached_property
    def sampled(self) -> World:
        """Many days of the planned weekday, with calls drawn from the rates."""
        split, settings = self.split, self.settings
        weeks = min(_SAMPLED_CALLS * len(split.fit) // self.training_calls.height + 1, 500)
        days = [split.date + timedelta(weeks=week) for week in range(weeks)]
        calls = sample_calls(
            self.rates, self.training_calls, days, settings.timezone, settings.plan.seed
        )
        return build_world(calls, self.world.stations, self.world.model)

    def extend(self, kind: type[_Extended], **more: Any) -> _Extended:
        """Make one study's kind of features, from these and the fields that it adds."""
        return kind(**{field.name: getattr(self, field.name) for field in fields(Features)}, **more)

    def halve_limits(self, keys: Collection[str]) -> Self:
        limits = self.settings.limits.halved(keys)
        return replace(self, settings=self.settings.model_copy(update={"limits": limits}))

    def refitted(self) -> "Features":
        """Fit everything again on all history, which leaves no days to score on."""
        world, settings, split = self.world, self.settings, self.split.all_training()
        world = build_world(world.logged_calls(), world.stations, refit_service(world, settings))
        world = apply_calibration(world, fit_calibration(world, split, self.today, settings))
        return replace(self, split=split, world=world, rates=fit_demand(world, split))


def fit_features(
    history: History,
    settings: Settings,
    split: Split,
    resolve: Resolve = Path,
    memory: FitCache = NO_FIT_CACHE,
) -> Features:
    roster, settings = read_fleet(history, settings, resolve)
    model = fit_service(history, settings, split.fit, resolve)
    world = time_round_trips(find_stations(history, model, split), split)
    rates = fit_demand(world, split)
    today = infer_today(history.responses, world, split, settings, roster, memory)
    world = apply_calibration(world, fit_calibration(world, split, today, settings, memory))
    return Features(settings, split, world, roster, today, rates)


def read_fleet(
    history: History, settings: Settings, resolve: Resolve
) -> tuple[Roster | None, Settings]:
    """Read the roster that the settings name, if any, and give the settings with its fleet.

    [run] is reset, since it changes no result and so must not change a cache key.
    """
    roster = read_given_roster(history.stations, settings, resolve)
    return roster, with_fleet_of(roster, settings).model_copy(update={"run": RunSettings()})


def find_stations(history: History, model: ServiceModel, split: Split) -> FeasibleStations:
    calls = prepare_calls(history, model.practice).filter(pl.col("day").is_in(list(split.history)))
    return find_feasible(calls, history.stations, model)


def time_round_trips(feasible: FeasibleStations, split: Split) -> World:
    """Complete the world of the split's days. A day without a call is still one of them."""
    return add_round_trips(feasible).on(split.history)


def fit_demand(world: World, split: Split) -> Rates:
    return fit_rates(world.on(split.fit).logged_calls(), world.stations, split.fit)


def infer_today(
    responses: pl.DataFrame,
    world: World,
    split: Split,
    settings: Settings,
    roster: Roster | None,
    memory: FitCache = NO_FIT_CACHE,
) -> Today:
    return find_today(world.on(split.fit), responses, settings, roster, memory)


def fit_calibration(
    world: World, split: Split, today: Today, settings: Settings, memory: FitCache = NO_FIT_CACHE
) -> dict[str, Any]:
    """Tune the operations simulator to the log, and give the fields of the model that change.

    The whole model must not be cached, since its router names the folder that it was read from.
    """
    if settings.plan.simulator == "loss":
        return {}
    parts = vars(calibrate(world.on(split.fit), today, settings, memory)).items()
    return {name: part for name, part in parts if part is not getattr(world.model, name)}


def apply_calibration(world: World, changed: dict[str, Any]) -> World:
    return with_model(world, replace(world.model, **changed)) if changed else world
