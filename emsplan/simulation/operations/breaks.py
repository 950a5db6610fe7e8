"""Time out of service: short breaks at random, during which a free unit cannot be sent.

Each crew's time is cut into equal periods, and a hash of crew and period says which are breaks.
So nothing has to be drawn beforehand, and a crew has the same breaks under every strategy.
"""

import math

import numpy as np

from emsplan.core.arrays import Floats, kernel
from emsplan.simulation.operations.state import ServiceRules

BREAK_MIN = 45.0


@kernel
def break_end_min(key: int, now: float, rules: ServiceRules) -> float:
    """Give the end of the break that the crew with this key is on, or minus infinity."""
    offset_min = rules.zero_min + key % 4500 / 100
    period = math.floor((now + offset_min) / BREAK_MIN + 1e-6)
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(period)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    if (bits >> np.uint64(40)) / 2**24 >= rules.out_of_service:
        return -math.inf
    return float((period + 1) * BREAK_MIN - offset_min)


def list_breaks(key: int, first_min: float, last_min: float, rules: ServiceRules) -> Floats:
    """List the start and the end of each of a crew's breaks between two moments."""
    moments = np.arange(first_min, last_min + BREAK_MIN, BREAK_MIN) if rules.out_of_service else ()
    ends = np.array([break_end_min(key, float(now), rules) for now in moments])
    return np.asarray(np.add.outer(ends[np.isfinite(ends)], (-BREAK_MIN, 0)).round(6))
