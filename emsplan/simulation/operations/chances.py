"""The chance that a call of the objective's priority would be on time, wherever a call comes.

Taken at calls of every priority, it estimates the share on time with far less noise than a count.
"""

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.on_time import OnTimeCurve, responder_shares
from emsplan.core.world import World


class Chances:
    def __init__(self, world: World, stretch: Floats) -> None:
        """`stretch` is how much longer each call's roads are than the distance model has them."""
        self._curve = OnTimeCurve.of(world.model)
        self._rolling = OnTimeCurve.of(world.model, turning_out=False)
        self._first, self.drive = responder_shares(world), _terms(world, stretch)

    def of(self, free_km: Floats, divert_km: Floats, divert_gain_min: float) -> Floats:
        """Give it from each call's distance to the nearest free unit, and to one en route."""
        free_min = self._minutes(free_km)
        chance = self._curve.at(free_min)
        if divert_gain_min < np.inf:
            divert_min = self._minutes(divert_km)
            diverted = divert_min + divert_gain_min < free_min
            chance = np.where(diverted, self._rolling.at(divert_min), chance)
        return np.asarray(self._first + (1 - self._first) * chance)

    def _minutes(self, km: Floats) -> Floats:
        km = km.clip(0, 1e6)
        return np.asarray(self.drive[0] + self.drive[1] * km + self.drive[2] * np.sqrt(km))


def _terms(world: World, stretch: Floats) -> Floats:
    """Give the terms of the drive to each call, as [term, call]. Three distances fix them."""
    zone, week_min = world.calls["zone"].to_numpy(), world.requests.week_min
    start, one, four = (world.model.drive_min(km * stretch, zone, week_min) for km in (0, 1, 4))
    per_km = (four - 2 * one + start) / 2
    return np.array([start, per_km, one - start - per_km])
