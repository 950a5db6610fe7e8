"""How the synthetic city dispatches. It shares no code with the simulators that it tests."""

import math

import numpy as np

from emsplan.core.arrays import Floats, Ints, kernel


@kernel
def dispatch(
    ready_min: Floats,
    scene_km: Floats,
    end_km: Floats,
    fixed_min: Floats,
    min_per_km: Floats,
    home_km: Floats,
    return_min_per_km: float,
    clock_min: Floats,
    start_min: Floats,
    length_min: Floats,
) -> tuple[Ints, Floats, Floats]:
    """Return each call's unit, its time of dispatch and its distance from the scene.

    The nearest free unit goes, also from its way home. With none free the call waits for the
    first to clear, or to start its shift. `clock_min` is the local clock at `ready_min`.
    """
    calls, units = len(ready_min), len(home_km)
    unit_of, sent_min, away_km = np.zeros(calls, np.int64), np.zeros(calls), np.zeros(calls)
    clear_min, return_min = np.zeros(units), np.ones(units)
    clear_x, clear_y = np.zeros(units), np.zeros(units)  # from home
    for call in range(calls):
        best, best_min, best_km2 = 0, math.inf, math.inf
        for u in range(units):
            at_min = max(ready_min[call], clear_min[u])
            into_shift = (clock_min[call] + at_min - ready_min[call] - start_min[u]) % 1440
            if into_shift >= length_min[u]:
                at_min += 1440 - into_shift
            if at_min > best_min:
                continue
            left = max(0.0, 1 - (at_min - clear_min[u]) / return_min[u])
            east = home_km[u, 0] + left * clear_x[u] - scene_km[call, 0]
            north = home_km[u, 1] + left * clear_y[u] - scene_km[call, 1]
            km2 = east * east + north * north
            if at_min < best_min or km2 < best_km2:
                best, best_min, best_km2 = u, at_min, km2
        unit_of[call], sent_min[call], away_km[call] = best, best_min, math.sqrt(best_km2)
        clear_min[best] = best_min + fixed_min[call] + min_per_km[call] * away_km[call]
        clear_x[best] = end_km[call, 0] - home_km[best, 0]
        clear_y[best] = end_km[call, 1] - home_km[best, 1]
        return_min[best] = 1 + return_min_per_km * math.hypot(clear_x[best], clear_y[best])
    return unit_of, sent_min, away_km
