"""The five coverage classes, what each is worth, and the decay benefit."""

import math
from dataclasses import dataclass

import numpy as np

from emsplan.arrays import Floats, Ints
from emsplan.coverage.scenarios import Scenarios
from emsplan.errors import InputError
from emsplan.settings.coverage import (
    PAPER_SURROGATE_WEIGHTS,
    PAPER_WEIGHTS,
    WEIGHT_NAMES,
    weights_fault,
)

CLASSES = ("total", "total-late", "partial", "partial-late", "null")
TOTAL, TOTAL_LATE, PARTIAL, PARTIAL_LATE, NULL = range(5)
# How a station's unit would arrive at an incident.
TOO_FAR, LATE, ON_TIME = range(3)


@dataclass(frozen=True)
class Rules:
    within_min: float  # τ: on time at or under it
    limit_min: float  # τmax: a late unit counts only under it
    weights: tuple[float, ...] = PAPER_WEIGHTS  # α, for the first four classes
    surrogate_weights: tuple[float, ...] = PAPER_SURROGATE_WEIGHTS  # β: on time, late
    penalty: float | None = None  # φ; None takes the paper's

    def __post_init__(self) -> None:
        if not (0 < self.within_min < math.inf and math.isfinite(self.limit_min)):
            raise InputError(
                f"The threshold is {self.within_min:g} min and the limit {self.limit_min:g} min. "
                "Give finite numbers above 0."
            )
        if self.limit_min < self.within_min:
            raise InputError(
                f"The limit ({self.limit_min:g} min) is below the on-time threshold "
                f"({self.within_min:g} min). Raise the limit or lower the threshold."
            )
        for field, names in WEIGHT_NAMES.items():
            if fault := weights_fault(getattr(self, field), names):
                raise InputError(f"The {field.replace('_', ' ')} cannot be used: {fault}.")
        if self.penalty is not None and not 0 <= self.penalty <= 1000:
            raise InputError(f"The penalty is {self.penalty:g}. Give a number from 0 to 1000.")

    def penalty_for(self, scenarios: Scenarios) -> float:
        return 1 / max(len(scenarios), 1) + 0.0005 if self.penalty is None else self.penalty

    def arrival(self, response_min: Floats) -> Ints:
        """TOO_FAR, LATE or ON_TIME."""
        late = np.where(response_min < self.limit_min, LATE, TOO_FAR)
        return np.where(response_min <= self.within_min, ON_TIME, late)

    def decay(self, response_min: Floats) -> Floats:
        """1 when on time, falling in a straight line to 0 at the limit."""
        late = np.interp(response_min, (self.within_min, self.limit_min), (1.0, 0.0))
        return np.where(response_min <= self.within_min, 1.0, late)


def slot_response_min(scenarios: Scenarios, dispatch: Ints) -> Floats:
    """Infinite for a slot that no unit fills."""
    filled = scenarios.response_min[scenarios.slot_incident, dispatch % len(scenarios.stations)]
    return np.where(dispatch >= 0, filled, np.inf)


def classify(scenarios: Scenarios, rules: Rules, dispatch: Ints) -> Ints:
    """The class of each incident, from the units that reach it."""
    arrival = rules.arrival(slot_response_min(scenarios, dispatch))
    incidents = len(scenarios.need)
    came = np.bincount(scenarios.slot_incident[arrival != TOO_FAR], minlength=incidents)
    late = np.bincount(scenarios.slot_incident[arrival == LATE], minlength=incidents) > 0
    return np.select(
        [came == 0, came == scenarios.need],
        [NULL, np.where(late, TOTAL_LATE, TOTAL)],
        np.where(late, PARTIAL_LATE, PARTIAL),
    )
