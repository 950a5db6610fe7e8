"""[relocation], [site] and [roster] set up the studies of those names."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from emsplan.settings.section import Section

PolicyName = Literal["none", "poisson-risk", "dmexclp", "compliance"]
_Amounts = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=1)]
_Shares = Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], Field(min_length=1)]


class RelocationSettings(Section):
    policies: tuple[PolicyName, ...] = Field(
        ("poisson-risk", "dmexclp", "compliance"),
        description="The policies to compare. No relocation is always a candidate.",
    )
    max_moves: int | None = Field(
        None,
        ge=0,
        le=10_000,
        examples=[4],
        description="Most moves per unit and shift, or per day with no shifts.",
    )
    gamma: _Amounts = Field(
        (0.0, 0.001, 0.002, 0.004, 0.01, 0.02),
        description="poisson-risk: the costs to try for a second of driving.",
    )
    summed: tuple[bool, ...] = Field(
        (False, True),
        min_length=1,
        description="poisson-risk: the scores to try. false is the paper's h, which adds the "
        "logarithms of the intervals' chances. true adds the chances first.",
    )
    smoothing: Literal["scaled", "paper"] = Field(
        "scaled",
        description='poisson-risk: "scaled" smooths the call rates as far as the data need. '
        '"paper" adds one call to every minute of the day and station, which needs years of calls.',
    )
    busy_share: _Shares = Field(
        (0.1, 0.25, 0.5),
        description="dmexclp and compliance: the chances to try that a unit is busy when needed.",
    )
    cost_per_min: _Amounts = Field(
        (0.0, 0.0005),
        description="dmexclp: the shares of priority 1 coverage to try as the cost of a minute's "
        "driving.",
    )
    longest_min: _Amounts = Field(
        (0.0, 30.0),
        description="dmexclp and compliance: the limits to try on a move by a unit that stands at "
        "a station. With 0, only units on the road are moved.",
    )
    units: tuple[str, ...] = Field(
        (),
        examples=[["M1", "M2"]],
        description="The call signs that `advise` accepts. With none, it accepts any.",
    )


class SiteSettings(Section):
    method: Literal["site-lazy", "site-greedy"] = Field(
        "site-lazy", description='Makes the policies: "site-lazy" or the slower "site-greedy".'
    )
    objective: Literal["time", "risk"] = Field(
        "time",
        description='"time" seeks the most calls on time; "risk" the least time within which '
        "priority 1's target share arrives.",
    )
    candidates: str | None = Field(
        None, examples=["sites.csv"], description="Possible new sites, in a stations file's form."
    )
    propose: int | None = Field(
        None,
        ge=0,
        le=500,
        examples=[20],
        description="New sites to propose from the calls. By default none with a candidates file, "
        "else as many as there are stations.",
    )
    keep: tuple[str, ...] = Field(
        (), examples=[["S01", "S04"]], description='Stations that stay open, or ["all"].'
    )
    max_stations: int | None = Field(
        None, ge=1, examples=[12], description="Most open stations, the kept ones included."
    )
    budget: float | None = Field(
        None, ge=0, examples=[2.5], description="Most that the open sites may cost together."
    )
    cost: float | None = Field(
        None, ge=0, examples=[1.0], description="Cost of a new site that has none in its file."
    )
    epsilon: float | None = Field(
        None,
        ge=0,
        examples=[2.0],
        description="A site must gain more than this: calls a week for time, minutes for risk. "
        "By default 0.1% of the calls, or 0.02 minutes.",
    )
    growth: float = Field(1.0, gt=0, le=10, description="Scales the demand: 1.2 adds a fifth.")
    policies: int = Field(5, ge=1, le=100, description="Policies made, each on its own sample.")
    policy_calls: int = Field(
        3000, ge=100, le=200_000, description="A sample is whole weeks of about this many calls."
    )
    validation_weeks: int = Field(50, ge=1, le=2000, description="Sampled weeks for choosing.")
    fresh_weeks: int = Field(100, ge=1, le=2000, description="Sampled weeks for reporting.")
    time_limit_s: float = Field(300.0, gt=0, description="Seconds for each policy's sites.")
    exact_time_limit_s: float = Field(
        30.0, ge=0, description="Seconds for site-exact; 0 leaves it out."
    )
    fleet_method: str = Field(
        "search", description="The method of `plan` that places each fleet of the fleet curve."
    )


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
