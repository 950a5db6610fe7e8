"""The [site] table sets up the choice of stations."""

from typing import Literal

from pydantic import Field

from emsplan.settings.section import Section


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
