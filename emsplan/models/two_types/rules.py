"""The five coverage classes, their weights, and the decay benefit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emsplan.core.arrays import Floats, Ints
from emsplan.errors import InputError
from emsplan.models.two_types.scenarios import Scenarios
from emsplan.settings.fleet import (
    PAPER_SURROGATE_WEIGHTS,
    PAPER_WEIGHTS,
    WEIGHT_NAMES,
    check_weights,
)

CLASSES = ("total", "total-late", "partial", "partial-late", "null")
TOTAL, TOTAL_LATE, PARTIAL, PARTIAL_LATE, NULL = range(5)
# How a station's unit would arrive at an incident.
TOO_FAR, LATE, ON_TIME = range(3)


@dataclass(frozen=True)
class CoverageRules:
    within_min: float  # τ: on time at or under it
    limit_min: float  # τmax: a late unit counts only under it
    weights: tuple[float, ...] = PAPER_WEIGHTS  # α, for the first four classes
    surrogate_weights: tuple[float, ...] = PAPER_SURROGATE_WEIGHTS  # β: on time, late
    penalty: float | None = None  # φ; None takes the paper's
    # τ and τmax of priority 2, 3 and so on, where they differ. Later priorities take the last.
    lower_priorities: tuple[tuple[float, float], ...] = ()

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
            if fault := check_weights(getattr(self, field), names):
                raise InputError(f"The {field.replace('_', ' ')} cannot be used: {fault}.")
        if self.penalty is not None and not 0 <= self.penalty <= 1000:
            raise InputError(f"The penalty is {self.penalty:g}. Give a number from 0 to 1000.")

    def penalty_for(self, scenarios: Scenarios) -> float:
        return 1 / max(len(scenarios), 1) + 0.0005 if self.penalty is None else self.penalty

    def thresholds(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """Return τ and τmax for each incident."""
        table = np.array([(self.within_min, self.limit_min), *self.lower_priorities], float)
        priority = np.ones_like(scenarios.bls) if scenarios.priority is None else scenarios.priority
        within_min, limit_min = table[np.minimum(priority, len(table)) - 1].T
        return within_min, limit_min

    def arrival(self, scenarios: Scenarios) -> Ints:
        """Return TOO_FAR, LATE or ON_TIME, as [incident, station]."""
        within_min, limit_min = self.thresholds(scenarios)
        late = np.where(scenarios.response_min < limit_min[:, None], LATE, TOO_FAR)
        return np.where(scenarios.response_min <= within_min[:, None], ON_TIME, late)

    def decay(self, scenarios: Scenarios, response_min: Floats) -> Floats:
        """Score each incident's response: 1 on time, falling linearly to 0 at the limit."""
        within_min, limit_min = self.thresholds(scenarios)
        late = (response_min > within_min) & (response_min < limit_min)
        benefit = (response_min <= within_min).astype(float)
        benefit[late] = (limit_min - response_min)[late] / (limit_min - within_min)[late]
        return benefit


def by_slot(
    scenarios: Scenarios, dispatch: Ints, table: NDArray[Any], empty: float
) -> NDArray[Any]:
    """Look up each slot in an [incident, station] table, with `empty` for an unfilled one."""
    filled = table[scenarios.slot_incident, dispatch % len(scenarios.stations)]
    return np.where(dispatch >= 0, filled, empty)


def classify(scenarios: Scenarios, rules: CoverageRules, dispatch: Ints) -> Ints:
    """Return the class of each incident, from the units that reach it."""
    arrival = by_slot(scenarios, dispatch, rules.arrival(scenarios), TOO_FAR)
    incidents = len(scenarios.need)
    came = np.bincount(scenarios.slot_incident[arrival != TOO_FAR], minlength=incidents)
    late = np.bincount(scenarios.slot_incident[arrival == LATE], minlength=incidents) > 0
    return np.select(
        [came == 0, came == scenarios.need],
        [NULL, np.where(late, TOTAL_LATE, TOTAL)],
        np.where(late, PARTIAL_LATE, PARTIAL),
    )
