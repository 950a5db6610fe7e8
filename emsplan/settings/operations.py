"""The operations simulator."""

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
