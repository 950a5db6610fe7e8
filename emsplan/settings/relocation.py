"""The [relocation] table lists the relocation policies and the parameters to try."""

from typing import Annotated, Literal

from pydantic import Field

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
