"""[travel], [jobs] and [operations] set the times and rules of the simulated service."""

from typing import Self

from pydantic import Field, model_validator

from emsplan.settings.section import Section


class TravelSettings(Section):
    matrix: str | None = Field(
        None, examples=["travel.csv"], description="Your own driving times, in place of distance."
    )
    roads: str | None = Field(
        None,
        examples=["region.osm.pbf"],
        description="An OpenStreetMap extract to route on. Needs the roads extra.",
    )
    fit: bool = Field(True, description="Fit travel times to the log's own, where it has them.")
    speed_kmh: float = Field(
        48.0, ge=5, le=200, description="Straight-line speed to priority 1, where none is fitted."
    )
    routine_speed_kmh: float = Field(
        40.0, ge=5, le=200, description="The same for other priorities and for other trips."
    )
    start_min: float = Field(
        0.5, ge=0, le=30, description="Minutes added to every trip, where none are fitted."
    )
    spread: float = Field(
        0.25,
        ge=0,
        le=1,
        description="Standard deviation of a trip's time over its mean, where none is fitted.",
    )
    feasible_stations: int = Field(
        8, ge=1, description="How many nearest stations a call has in the request table."
    )

    @model_validator(mode="after")
    def _require_one_source(self) -> Self:
        if self.matrix and self.roads:
            raise ValueError("give matrix or roads, not both")
        return self


class JobSettings(Section):
    handling_min: float = Field(1.0, ge=0, le=120, description="Call received to unit dispatched.")
    turnout_min: float = Field(1.0, ge=0, le=120, description="Dispatched to en route.")
    scene_min: float = Field(20.0, gt=0, le=600, description="Mean time on scene.")
    transport_share: float = Field(
        0.7, ge=0, le=1, description="The share of patients taken to hospital."
    )
    transport_min: float = Field(
        12.0, gt=0, le=600, description="Mean time to hospital, with no hospitals file."
    )
    handover_min: float = Field(25.0, gt=0, le=600, description="Mean time at hospital.")
    cancelled_min: float = Field(
        8.0, gt=0, le=600, description="Mean time for which a cancelled call holds a unit."
    )
    spread: float = Field(
        0.5, ge=0, le=2, description="Standard deviation of each of these times over its mean."
    )


class OperationsSettings(Section):
    queue: bool = Field(True, description="A call with no free unit waits. If false, it is lost.")
    dispatch_on_road: bool = Field(
        True, description="A unit can be sent while it returns or relocates."
    )
    multi_unit: bool = Field(
        True, description="An incident takes as many ambulances as it needed, not just one."
    )
    divert: bool = Field(
        False, description="A unit on its way to a less urgent call may be diverted."
    )
    divert_gain_min: float = Field(
        2.0, ge=0, description="Divert only if that saves this many minutes over a free unit."
    )
    out_of_service: float | None = Field(
        None,
        ge=0,
        le=0.9,
        examples=[0.1],
        description="The share of its free time in which a crew takes no call: breaks, restocking, "
        "and work that the log does not hold. By default it is fitted.",
    )
