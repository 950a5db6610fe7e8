"""Response targets per priority."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.errors import InputError


def allowed_late(calls: int, alpha: float) -> int:
    """Give ⌊αn⌋, allowing for floating point, in which 0.29 × 100 is 28.999…"""
    return math.floor(alpha * calls + 1e-9)


def by_priority(values: Sequence[float] | Floats, priority: Ints) -> Floats:
    """Look up each call's value. A priority past the end takes the last."""
    return np.asarray(np.take(values, priority - 1, mode="clip"), np.float64)


@dataclass(frozen=True)
class Targets:
    """Per priority, most urgent first: the threshold, and the share α that may miss it.

    A priority past the end of a tuple takes that tuple's last value.
    """

    within_min: tuple[float, ...]
    alpha: tuple[float, ...] = (0.1,)
    mean_min: tuple[float, ...] = (math.inf,)  # infinite where the mean has no target

    def __post_init__(self) -> None:
        if not self.within_min or not all(0 < w < math.inf for w in self.within_min):
            raise InputError("A response threshold must be a positive number of minutes, like 8.")
        if not self.alpha or not all(0 <= a < 1 for a in self.alpha):
            raise InputError("alpha is the share of calls that may be late: give 0 to below 1.")

    def threshold(self, priority: int) -> float:
        return self.within_min[min(priority, len(self.within_min)) - 1]

    def late_share(self, priority: int) -> float:
        return self.alpha[min(priority, len(self.alpha)) - 1]

    def longest_mean(self, priority: int) -> float:
        return self.mean_min[min(priority, len(self.mean_min)) - 1]

    def thresholds(self, priority: Ints) -> Floats:
        """Give the threshold of each call."""
        return by_priority(self.within_min, priority)
