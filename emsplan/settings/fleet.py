"""The [fleet] and [targets] tables describe the units, their shifts and the response targets."""

from pathlib import PureWindowsPath
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from emsplan.settings.section import Section

CLOCK = r"^([01]?\d|2[0-3]):[0-5]\d$"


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
