"""[fleet], [targets] and [coverage] describe the units and what is asked of them."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import PureWindowsPath
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from emsplan.settings.section import CLOCK, Section

MAX_UNITS_NEEDED = 100  # of one type, by one incident
PAPER_WEIGHTS = (0.65, 0.2, 0.1, 0.05)
PAPER_SURROGATE_WEIGHTS = (0.7, 0.3)
WEIGHT_NAMES = {
    "weights": ("total", "total-late", "partial", "partial-late"),
    "surrogate_weights": ("on time", "late"),
}


class _Units(Section):
    units: int = Field(ge=1, le=10_000, description="Ambulances on duty.")
    bls: int | None = Field(
        None, ge=0, examples=[9], description="Basic units among them, for a fleet of two types."
    )
    als: int | None = Field(None, ge=0, examples=[5], description="Advanced units among them.")

    @model_validator(mode="after")
    def _check_type_counts(self) -> Self:
        if (self.bls is None) != (self.als is None):
            raise ValueError("give both bls and als, or neither")
        if self.bls is not None and self.als is not None and self.bls + self.als != self.units:
            raise ValueError(f"bls + als must equal units ({self.units})")
        return self


class ShiftSettings(_Units):
    name: str = Field(min_length=1, description="The shift's name in plans.")
    start: str = Field(pattern=CLOCK, description="Local start, HH:MM. It lasts until the next.")

    @property
    def start_min(self) -> int:
        hours, minutes = self.start.split(":")
        return int(hours) * 60 + int(minutes)


class FleetSettings(_Units):
    capacity: int = Field(
        3, ge=1, description="Most units at a station, unless the stations file has a capacity."
    )
    shifts: tuple[ShiftSettings, ...] = Field(
        (),
        examples=[
            [
                {"name": "day", "start": "07:00", "units": 14},
                {"name": "night", "start": "21:00", "units": 9},
            ]
        ],
        description="A fleet per shift, in place of `units`. Each has its own crews and stations.",
    )
    roster: str | None = Field(
        None,
        examples=["roster.csv"],
        description="Today's crews, as a roster table. It takes the place of `units`, `bls`, "
        "`als`, and the units in the stations file.",
    )
    roster_source: Literal["given", "inferred", "assumed", "planned"] = Field(
        "given",
        description='How reports label that roster. Set "given" once you have checked it. Set '
        '"planned" if the log was not made under it, which is the default for roster/roster.csv.',
    )
    vehicles: int | None = Field(
        None,
        ge=1,
        le=10_000,
        examples=[16],
        description="Most vehicles in use at once. Default: the most crews on duty at one time.",
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_roster_defaults(cls, data: Any) -> Any:
        """Put a placeholder in `units`. The real number is filled in once the roster is read."""
        if not (isinstance(data, dict) and data.get("roster")):
            return data
        proposed = PureWindowsPath(str(data["roster"])).parts[-2:] == ("roster", "roster.csv")
        return {"units": 1} | ({"roster_source": "planned"} if proposed else {}) | data

    @model_validator(mode="after")
    def _check_roster_and_vehicles(self) -> Self:
        if self.roster and self.shifts:
            raise ValueError("give roster or shifts, not both")
        most = max(fleet.units for fleet in self.shifts or (self,))
        if not self.roster and (self.vehicles or most) < most:
            raise ValueError(f"vehicles must be at least the {most} units on duty at one time")
        return self

    @model_validator(mode="after")
    def _check_shifts(self) -> Self:
        names, starts = {s.name for s in self.shifts}, {s.start_min for s in self.shifts}
        if min(len(names), len(starts)) < len(self.shifts):
            raise ValueError("give each shift its own name and start")
        if any((shift.als is None) != (self.als is None) for shift in self.shifts):
            raise ValueError("give bls and als for the fleet and for every shift, or for none")
        return self


class TargetSettings(Section):
    within_min: float = Field(gt=0, description="On time means on scene within these minutes.")
    share: float = Field(0.9, gt=0, le=1, description="The share that should be on time.")
    mean_min: float | None = Field(
        None, gt=0, examples=[7.0], description="A target for the mean response too."
    )
    clock_starts: Literal["call", "dispatch", "en_route"] = Field(
        "call", description='When the clock starts: "call", "dispatch" or "en_route".'
    )
    first_responders: bool | None = Field(
        None,
        examples=[True],
        description="Whether a first responder stops the clock. If this is not set, one does so "
        "only where the log's own arrival times show it.",
    )


@dataclass(frozen=True)
class Standard:
    """This is a published response standard, as targets by priority."""

    targets: tuple[TargetSettings, ...]
    note: str


STANDARDS = {
    "nhs": Standard(
        (
            TargetSettings(within_min=15, share=0.9, mean_min=7, first_responders=True),
            TargetSettings(within_min=40, share=0.9, mean_min=18, first_responders=False),
            TargetSettings(within_min=120, share=0.9, first_responders=False),
            TargetSettings(within_min=180, share=0.9, first_responders=False),
        ),
        "Targets are NHS England's for categories 1 to 4, taken as priorities 1 to 4. Its clock "
        "may start up to 30 s after the call connects for category 1, and 240 s for the others. "
        "Here it starts at calls.columns.time, so name the clock start there if the log has it.",
    ),
    "nfpa1710": Standard(
        (TargetSettings(within_min=8, share=0.9, clock_starts="en_route", first_responders=False),),
        "The target is NFPA 1710's for an advanced unit: 480 s of travel for 90% of calls. For its "
        "other one, a first responder within 240 s, set within_min = 4 and "
        "first_responders = true.",
    ),
}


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
