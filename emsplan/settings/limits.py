"""What a recommendation may cost."""

import math
from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator

from emsplan.settings.section import Section


def _off_or_amount(value: object) -> object:
    """Left to pydantic, 0 and false would pass for each other."""
    if value is False or (type(value) in (int, float) and 0 <= value < math.inf):  # type: ignore[operator]
        return value
    raise ValueError("give a number from 0, or false for no limit")


_Limit = Annotated[float | Literal[False], PlainValidator(_off_or_amount)]


class LimitSettings(Section):
    lower_priority_mean: _Limit = Field(
        0.10,
        description="The share by which each lower priority's mean response may rise. A target "
        "that it meets must stay met.",
    )
    driving: _Limit = Field(0.50, description="The share by which kilometres may rise.")
    area_points: _Limit = Field(
        10.0, description="No area's priority 1 share on time may clearly fall by more points."
    )
    moves_per_shift: _Limit = Field(
        6.0, description="Moves of a standing unit, for each crew in 12 hours."
    )

    def halved(self, keys: Collection[str]) -> Self:
        """For a second search, where the answer of the first passed those limits on other days."""
        on = {key: value / 2 for key, value in self if key in keys and value is not False}
        return self.model_copy(update=on)
