"""These classes validate the tables of emsplan.toml, which `file` reads and writes."""

import math
from typing import Annotated

from pydantic import AfterValidator, Field, field_validator

from emsplan.core.objective import Limits, Objective
from emsplan.core.roster import Shift
from emsplan.core.targets import Targets
from emsplan.core.time_zones import validate_time_zone
from emsplan.settings.fleet import CoverageSettings, FleetSettings, ShiftSettings, TargetSettings
from emsplan.settings.inputs import (
    AreaSettings,
    CallsSettings,
    MapSettings,
    PlacesSettings,
    ResponderSettings,
)
from emsplan.settings.plan import LimitSettings, PlanSettings, RunSettings
from emsplan.settings.section import Section
from emsplan.settings.simulation import JobSettings, OperationsSettings, TravelSettings
from emsplan.settings.studies import RelocationSettings, RosterSettings, SiteSettings

FORMAT = 1
_TimeZone = Annotated[str, AfterValidator(validate_time_zone)]


class Settings(Section):
    format: int = Field(FORMAT, ge=1, description="The version of this file's format.")
    name: str = Field("", examples=["County EMS"], description="The service's name in reports.")
    timezone: _TimeZone = Field(
        description="The service's time zone. Times with no zone are in it."
    )
    calls: CallsSettings = Field(description="The dispatch log.")
    stations: PlacesSettings | None = Field(None, description="The stations file.")
    hospitals: PlacesSettings | None = Field(None, description="The hospitals file.")
    areas: AreaSettings | None = Field(
        None,
        description="The districts. With none, calls.columns.area names them, or else they are the "
        "ground nearest to each station.",
    )
    responders: ResponderSettings | None = Field(
        None, description="First responders' stations. With none, they are learned from the log."
    )
    fleet: FleetSettings = Field(description="The units to place.")
    targets: dict[int, TargetSettings] = Field(
        description="Response targets by priority; 1 is the most urgent. Plans maximise priority 1 "
        "on time while the others meet their share. Later priorities take the last target."
    )
    plan: PlanSettings = Field(PlanSettings(), description="The daily plan.")
    limits: LimitSettings = Field(
        LimitSettings(),
        description="What a recommendation may cost, against today. false is no limit.",
    )
    travel: TravelSettings = Field(TravelSettings(), description="Travel times.")
    jobs: JobSettings = Field(JobSettings(), description="Job times, where the log has none.")
    operations: OperationsSettings = Field(
        OperationsSettings(), description="The operations simulator."
    )
    relocation: RelocationSettings = Field(RelocationSettings(), description="emsplan relocation.")
    site: SiteSettings = Field(SiteSettings(), description="emsplan site.")
    roster: RosterSettings = Field(RosterSettings(), description="emsplan roster.")
    coverage: CoverageSettings = Field(
        CoverageSettings(), description="Used when the fleet has bls and als units."
    )
    map: MapSettings = Field(MapSettings(), description="What is drawn under maps.")
    run: RunSettings = Field(RunSettings(), description="Unattended runs.")

    @field_validator("targets")
    @classmethod
    def _numbered_from_one(cls, targets: dict[int, TargetSettings]) -> dict[int, TargetSettings]:
        if not targets or sorted(targets) != list(range(1, len(targets) + 1)):
            raise ValueError("number the targets 1, 2, 3 and so on, with none skipped")
        return targets

    def with_plan(self, **changes: object) -> "Settings":
        return self.model_copy(update={"plan": self.plan.model_copy(update=changes)})

    @property
    def response_targets(self) -> Targets:
        ordered = [self.targets[priority] for priority in sorted(self.targets)]
        return Targets(
            tuple(target.within_min for target in ordered),
            tuple(round(1 - target.share, 12) for target in ordered),
            tuple(target.mean_min or math.inf for target in ordered),
        )

    @property
    def objective(self) -> Objective:
        """This is the objective that the targets and the limits state."""
        limits = {key: math.inf if value is False else value for key, value in self.limits}
        return Objective(self.response_targets, Limits(**limits))

    @property
    def shifts(self) -> tuple[Shift, ...]:
        """These are in order of start. There are none where one fleet works the whole day."""
        return tuple(Shift(shift.name, shift.start_min) for shift in self._ordered_shifts)

    @property
    def fleets(self) -> tuple[FleetSettings | ShiftSettings, ...]:
        """These are the units of each of `shifts`, or else the one fleet."""
        return tuple(self._ordered_shifts) or (self.fleet,)

    @property
    def _ordered_shifts(self) -> list[ShiftSettings]:
        return sorted(self.fleet.shifts, key=lambda shift: shift.start_min)
