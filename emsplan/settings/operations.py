"""The [operations] table sets the rules of the operations simulator."""

from pydantic import Field

from emsplan.settings.section import Section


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
