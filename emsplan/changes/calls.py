"""Changes to the number of calls, and to how long their jobs take."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from emsplan.changes.formats import format_number, parse_number
from emsplan.core.change import Change, Flag, Scenario
from emsplan.core.world import World
from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.fit.demand.rates import fit_rates, sample_calls
from emsplan.fit.logged import count_recent_calls

_MOST_DEMAND_PERCENT = 900
_MOST_HANDOVER_MIN = 1440


@dataclass(frozen=True)
class Amount(Change):
    """The base of a change that is one number. A later value replaces an earlier one."""

    by: float
    subject = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(parse_number(text, f"The change in {cls.kind}"))

    @property
    def argument(self) -> str:
        return format_number(self.by)

    @property
    def is_zero(self) -> bool:
        return not self.by


@dataclass(frozen=True)
class Demand(Amount):
    """More or fewer calls, in percent."""

    kind = "demand"
    flag = Flag("PCT", "20 adds a fifth more calls", "More calls, %")

    def __post_init__(self) -> None:
        if not -100 < self.by <= _MOST_DEMAND_PERCENT:
            raise InputError(
                f"Demand cannot change by {self.by:g}%. Give a percentage above -100 and up to "
                f"{_MOST_DEMAND_PERCENT}: 20 adds a fifth."
            )

    def describe(self) -> str:
        return f"{self.by:+g}% demand"

    def apply(self, scenario: Scenario) -> Scenario:
        world = scale_demand(scenario.world, self.by, scenario.context.stations)
        return replace(scenario, world=world)


@dataclass(frozen=True)
class Handover(Amount):
    """Minutes added to each stay at a hospital."""

    kind = "handover"
    flag = Flag("MIN", "minutes added to each hospital stay", "Extra min at hospital")

    def __post_init__(self) -> None:
        if not abs(self.by) <= _MOST_HANDOVER_MIN:
            raise InputError(
                f"Handover cannot change by {self.by:g} minutes. Give at most "
                f"{_MOST_HANDOVER_MIN}, either way."
            )

    def describe(self) -> str:
        return f"{self.by:+g} min at hospital"

    def apply(self, scenario: Scenario) -> Scenario:
        world = scenario.world
        model = replace(world.model, jobs=replace(world.model.jobs, extra_handover_min=self.by))
        rebuilt = build_world(world.logged_calls(), world.stations, model)
        return replace(scenario, world=replace(rebuilt, days=world.days))

    def warn(self, scenario: Scenario) -> Iterator[str]:
        calls = scenario.world.calls
        if not (calls["job_transport_min"] + calls["job_handover_min"] > 0).any():
            yield "No patient is taken to hospital in this model, so handover changes nothing."


def scale_demand(world: World, percent: float, stations: pl.DataFrame) -> World:
    """Add calls drawn like the world's own, or leave some out at random.

    The real calls stay, so both sides of a comparison share most of their random variation.
    Call handling slows with the load as far as the log shows it to. New calls are drawn by
    catchment of `stations`: give today's, so that moving a station does not alter the calls.
    """
    calls, model = world.logged_calls(), world.model
    real = calls.with_columns(recent=count_recent_calls(calls))
    if percent <= 0:
        draws = np.random.default_rng(model.seed).random(calls.height)
        changed = real.filter(draws >= -percent / 100)
    else:
        days = world.days.astype("datetime64[D]").tolist()
        rates = fit_rates(calls, stations, days)
        more = sample_calls(rates, calls, days, model.practice.timezone, model.seed, percent / 100)
        # A copied handling time was made under another load, so these are drawn.
        changed = pl.concat([real, more.drop("handling_min")], how="diagonal_relaxed")
    slower = (
        model.jobs.crowding * (pl.lit(pl.Series(count_recent_calls(changed))) - pl.col("recent"))
    ).exp()
    changed = changed.with_columns(pl.col("handling_min") * slower).drop("recent")
    return replace(build_world(changed, world.stations, model), days=world.days)
