"""The [coverage] table sets up the models of coverage by two vehicle types."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from emsplan.settings.fleet import CLOCK
from emsplan.settings.section import Section

MAX_UNITS_NEEDED = 100  # of one type, by one incident
PAPER_WEIGHTS = (0.65, 0.2, 0.1, 0.05)
PAPER_SURROGATE_WEIGHTS = (0.7, 0.3)


def check_weights(weights: tuple[float, ...], names: tuple[str, ...]) -> str | None:
    """Say what is wrong with the weights of these outcomes, which are named best first."""
    if len(weights) != len(names):
        return f"give {len(names)} weights, for {', '.join(names)}"
    if not all(0 <= weight <= 1000 for weight in weights):
        return "give weights from 0 to 1000"
    for (better, high), (worse, low) in pairwise(zip(names, weights, strict=True)):
        if high <= low:
            return (
                f"they are out of order, as {better} ({high:g}) must be worth more than "
                f"{worse} ({low:g})"
            )
    return None


WEIGHT_NAMES = {
    "weights": ("total", "total-late", "partial", "partial-late"),
    "surrogate_weights": ("on time", "late"),
}


class NeedSettings(Section):
    bls: int = Field(0, ge=0, le=MAX_UNITS_NEEDED, description="Basic units needed.")
    als: int = Field(0, ge=0, le=MAX_UNITS_NEEDED, description="Advanced units needed.")

    @model_validator(mode="after")
    def _require_a_unit(self) -> Self:
        if self.bls + self.als == 0:
            raise ValueError("an incident needs at least one unit: give bls or als")
        return self


class CoverageSettings(Section):
    within_min: float | None = Field(
        None,
        gt=0,
        examples=[10.0],
        description="One on-time threshold for all incidents. Default: each priority's target.",
    )
    limit_min: float | None = Field(
        None,
        gt=0,
        examples=[30.0],
        description="A unit that takes this long does not count. Default: 3 × the threshold.",
    )
    weights: tuple[float, ...] = Field(
        PAPER_WEIGHTS,
        description="Worth of total, total-late, partial and partial-late coverage, falling.",
    )
    surrogate_weights: tuple[float, ...] = Field(
        PAPER_SURROGATE_WEIGHTS, description="Worth in sabc of a unit on time and of a late one."
    )
    penalty: float | None = Field(
        None,
        ge=0,
        le=1000,
        examples=[0.05],
        description="Cost of an incident with no unit. Default: 1 / training scenarios + 0.0005.",
    )
    window_min: int = Field(
        120, ge=15, le=1440, description="A scenario is one day's incidents in a window this long."
    )
    window_start: str | None = Field(
        None,
        pattern=CLOCK,
        examples=["17:00"],
        description="The window's local start, HH:MM. Default: the busiest on training days.",
    )
    max_scenarios: int = Field(
        200, ge=1, description="A method is fitted on at most this many latest training days."
    )
    needs_from: Literal["log", "priority"] = Field(
        "log",
        description='"log" takes an incident\'s need from the units sent, where the log has their '
        'types; "priority" always takes it from `needs`.',
    )
    needs: tuple[NeedSettings, ...] = Field(
        (NeedSettings(bls=0, als=1), NeedSettings(bls=1, als=0)),
        min_length=1,
        description="The need of priority 1, 2 and so on. Later priorities take the last.",
    )

    @field_validator("weights", "surrogate_weights")
    @classmethod
    def _require_decreasing(
        cls, weights: tuple[float, ...], info: ValidationInfo
    ) -> tuple[float, ...]:
        if fault := check_weights(weights, WEIGHT_NAMES[str(info.field_name)]):
            raise ValueError(fault)
        return weights

    @model_validator(mode="after")
    def _require_limit_above_threshold(self) -> Self:
        if self.within_min and self.limit_min and self.limit_min < self.within_min:
            raise ValueError(
                f"limit_min ({self.limit_min:g}) is below within_min ({self.within_min:g}): "
                "raise the limit or lower the threshold"
            )
        return self
