"""What every study and what-if rests on: the split, the world fitted to it, and today's crews."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import polars as pl

from emsplan.calls.history import History, current_allocation
from emsplan.core.allocation import Allocation
from emsplan.core.roster import Roster
from emsplan.core.world import World
from emsplan.demand.rates import Rates, fit_rates
from emsplan.demand.sampling import sample_calls
from emsplan.evaluation.splits import Split
from emsplan.evaluation.steps import IN_TURN, Steps
from emsplan.features.build import build_world, with_model
from emsplan.features.logged import logged_calls
from emsplan.features.model import fit_service, refit_service
from emsplan.settings import Settings
from emsplan.settings.run import RunSettings
from emsplan.today.calibration import calibrated
from emsplan.today.memory import NO_MEMORY, Memory
from emsplan.today.roster import Today, find_today, stated_roster, with_fleet_of

# Finds a file that the settings name.
Resolve = Callable[[str], Path]

_SAMPLED_CALLS = 20_000


@dataclass(frozen=True, eq=False)
class Basis:
    settings: Settings  # with the fleet of `roster`, where there is one
    split: Split
    world: World  # of every day in `split.history`, and fitted on `split.fit` alone
    roster: Roster | None  # from fleet.roster: today's, unless it is only planned
    today: Today

    @property
    def current(self) -> Allocation | None:
        """Today's units, where the user has given them. Those of a roster are at its peak."""
        if self.roster:
            return self.roster.at_peak(self.world.names)
        return current_allocation(self.world.stations)

    @property
    def typed(self) -> bool:
        return self.settings.fleet.als is not None

    @cached_property
    def learned(self) -> pl.DataFrame:
        """The calls that a fit may see, as the log has them."""
        return self.world.on(self.split.fit).logged_calls()

    @cached_property
    def rates(self) -> Rates:
        return fit_rates(self.learned, self.world.stations, self.split.fit)

    def with_rates(self, steps: Steps) -> Self:
        """Fit `rates` now, as a step of their own, so that no worker need fit them again."""
        arguments = self.learned, self.world.stations, self.split.fit
        vars(self)["rates"] = steps.run("Poisson rates", fit_rates, *arguments)
        return self

    @cached_property
    def sampled(self) -> World:
        """Days like the planned one, drawn from the rates."""
        split, settings = self.split, self.settings
        weeks = min(_SAMPLED_CALLS * len(split.fit) // self.learned.height + 1, 500)
        days = [split.date + timedelta(weeks=week) for week in range(weeks)]
        calls = sample_calls(self.rates, self.learned, days, settings.timezone, settings.plan.seed)
        return build_world(calls, self.world.stations, self.world.model)

    def refitted(self) -> "Basis":
        """Fitted on all history, so it has no days left to score anything on."""
        world, settings, split = self.world, self.settings, self.split.all_training()
        plain = build_world(world.logged_calls(), world.stations, refit_service(world, settings))
        return replace(self, split=split, world=_calibrated(plain, split, self.today, settings))


def fit_basis(
    history: History,
    settings: Settings,
    split: Split,
    resolve: Resolve = Path,
    steps: Steps = IN_TURN,
    memory: Memory = NO_MEMORY,
) -> Basis:
    roster = stated_roster(history.stations, settings, resolve)
    # How a run is carried out is no input to its steps, and must not empty their cache.
    settings = with_fleet_of(roster, settings).model_copy(update={"run": RunSettings()})
    model = steps.run(
        "fit job and travel times", fit_service, history, settings, split.fit, resolve
    )
    calls = logged_calls(history, model.practice).filter(pl.col("day").is_in(list(split.history)))
    world = build_world(calls, history.stations, model, steps=steps.run).on(split.history)
    arguments = world.on(split.fit), history.responses, settings, roster, memory
    today = steps.run_cached("find today's roster", find_today, *arguments)
    world = _calibrated(world, split, today, settings, steps, memory)
    return Basis(settings, split, world, roster, today)


def _calibrated(
    world: World,
    split: Split,
    today: Today,
    settings: Settings,
    steps: Steps = IN_TURN,
    memory: Memory = NO_MEMORY,
) -> World:
    """The request table stays as it is: only the operations simulator knows the finer model."""
    if settings.plan.simulator == "loss":
        return world
    arguments = world.on(split.fit), today, settings, memory
    refined = steps.run_cached("calibrate", calibration, *arguments)
    return with_model(world, replace(world.model, **refined)) if refined else world


def calibration(world: World, today: Today, settings: Settings, memory: Memory) -> dict[str, Any]:
    """Only the parts of the model that change, since a cached router would name an old folder."""
    parts = vars(calibrated(world, today, settings, memory)).items()
    return {name: part for name, part in parts if part is not getattr(world.model, name)}
