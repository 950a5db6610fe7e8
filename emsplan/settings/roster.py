"""The [roster] table sets the budget and the rules for designing a roster."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from emsplan.settings.section import Section


class RosterSettings(Section):
    hours: float | None = Field(
        None,
        gt=0,
        le=1_000_000,
        examples=[3024.0],
        description="Hours worked a week, overrun included. Default: the baseline's.",
    )
    meet_targets: bool = Field(
        False, description="Find the fewest hours that meet every target, in place of `hours`."
    )
    shifts: tuple[Annotated[float, Field(ge=2, le=24)], ...] = Field(
        (8.0, 10.0, 12.0), min_length=1, description="The shift lengths allowed, in hours."
    )
    starts: tuple[str, ...] = Field(
        ("06:00-22:00",),
        min_length=1,
        description="The start times allowed. A range stands for every hour in it.",
    )
    days: tuple[str, ...] = Field(
        ("daily", "Mon-Fri", "Sat Sun"),
        min_length=1,
        description="The sets of days on which a shift may run.",
    )
    max_starts: int = Field(5, ge=1, description="Most distinct start times.")
    least_cover: int | None = Field(
        None,
        ge=1,
        examples=[8],
        description="Fewest crews on duty at any time. Default: half of their average number.",
    )
    break_min: int = Field(
        0,
        ge=0,
        le=120,
        description="A paid meal break at the station, in each shift of 6 hours or more. With 0, "
        "crews eat between jobs.",
    )
    keep: tuple[str, ...] = Field(
        (), examples=[["Medic 1"]], description="Today's crews that must stay as they are."
    )
    max_changed: int | None = Field(
        None, ge=0, examples=[4], description="Most of today's crews changed, added or dropped."
    )
    growth: float = Field(1.0, ge=0.1, le=10, description="Scales the demand: 1.2 adds a fifth.")
    period: tuple[date, date] | None = Field(
        None,
        examples=[["2026-06-01", "2026-08-31"]],
        description="Plan for the demand forecast from the first of these days to the last.",
    )
    sample_calls: int = Field(
        30_000, ge=500, le=500_000, description="Calls in the sampled weeks that shape a roster."
    )
    trials: int = Field(500, ge=0, description="Changes that the simulator tries when polishing.")
    time_limit_s: float = Field(
        60.0, gt=0, description="Seconds for each integer program, and for the polishing."
    )

    @model_validator(mode="after")
    def _check_budget_and_period(self) -> Self:
        if self.hours and self.meet_targets:
            raise ValueError("give hours or meet_targets, not both")
        if self.period and self.period[0] > self.period[1]:
            raise ValueError("the period ends before it starts; give its first day first")
        return self
