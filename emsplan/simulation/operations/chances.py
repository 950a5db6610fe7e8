"""The chance that an urgent call is reached on time, under the simulator's own model.

Taken at every call of any priority, it measures priority 1 with far less noise than a count does.
"""

import numpy as np
from scipy.special import ndtr

from emsplan.core.arrays import Floats
from emsplan.core.operations import lognormal_sigma
from emsplan.core.world import ServiceModel, World

_STEPS = 80


def on_time_curve(model: ServiceModel, turning_out: bool = True) -> tuple[Floats, float]:
    """The chance at expected drives of 0, 1, 2 … steps, and the step in minutes."""
    within_min = model.practice.targets.threshold(1)
    handling, turnout = (s.quantiles[0, 5::10] for s in (model.jobs.handling, model.jobs.turnout))
    lead_min = model.practice.on_clock(1, handling[:, None], turnout * turning_out).ravel()
    spread = model.driving.spread[0] if model.driving else model.travel.spread(np.ones(1, int))[0]
    # A little spread is kept even where there is none, since a cell is not a point.
    sigma, step_min = max(float(lognormal_sigma(spread)), 0.05), 3 * within_min / _STEPS
    drives = np.maximum(np.arange(_STEPS + 1) * step_min, 1e-3)[:, None]
    left_min = np.maximum(within_min - lead_min, 1e-9)
    return ndtr(np.log(left_min / drives) / sigma + sigma / 2).mean(axis=1), step_min


def first_in_time(world: World) -> Floats:
    """For each call, the share of its zone's urgent calls that a first responder has in time."""
    model, zone, urgent = world.model, world.calls["zone"].to_numpy(), world.requests.priority == 1
    in_time = world.calls["job_responder_min"].to_numpy() <= model.practice.targets.threshold(1)
    in_time &= urgent & model.responders_count(world.requests.priority)
    return np.asarray((np.bincount(zone, in_time) / np.bincount(zone, urgent).clip(1))[zone])


class Chances:
    def __init__(self, world: World, stretch: Floats) -> None:
        """`stretch` is how much longer each call's roads are than the distance model has them."""
        self._curve, self._step_min = on_time_curve(world.model)
        self._rolling = on_time_curve(world.model, turning_out=False)[0]
        self._first, self.drive = first_in_time(world), _terms(world, stretch)

    def of(self, free_km: Floats, divert_km: Floats, divert_gain_min: float) -> Floats:
        """From each call's distance to the nearest free unit, and to one that could be diverted."""
        free_min = self._minutes(free_km)
        chance = self._at(free_min, self._curve)
        if divert_gain_min < np.inf:
            divert_min = self._minutes(divert_km)
            diverted = divert_min + divert_gain_min < free_min
            chance = np.where(diverted, self._at(divert_min, self._rolling), chance)
        return np.asarray(self._first + (1 - self._first) * chance)

    def _minutes(self, km: Floats) -> Floats:
        km = km.clip(0, 1e6)
        return np.asarray(self.drive[0] + self.drive[1] * km + self.drive[2] * np.sqrt(km))

    def _at(self, minutes: Floats, curve: Floats) -> Floats:
        return np.asarray(
            np.interp(minutes / self._step_min, np.arange(len(curve)), curve, right=0)
        )


def _terms(world: World, stretch: Floats) -> Floats:
    """Of an urgent drive to each call, as [term, call]. Three distances fix the three terms."""
    zone, week_min = world.calls["zone"].to_numpy(), world.requests.week_min
    start, one, four = (world.model.drive_min(km * stretch, zone, week_min) for km in (0, 1, 4))
    per_km = (four - 2 * one + start) / 2
    return np.array([start, per_km, one - start - per_km])
