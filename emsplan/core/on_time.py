"""The chance that a call of the objective's priority is on time, given its expected drive."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from emsplan.core.arrays import Floats
from emsplan.core.operations import lognormal_sigma
from emsplan.core.world import ServiceModel, World

_STEPS = 80
_LEAST_SIGMA = 0.05  # A little spread is kept even where the log has none: a cell is not a point.


@dataclass(frozen=True, eq=False)
class OnTimeCurve:
    chance: Floats  # at expected drives of 0, 1, 2 … steps
    step_min: float

    @classmethod
    def of(cls, model: ServiceModel, turning_out: bool = True) -> "OnTimeCurve":
        """Average over the fitted handling and turnout times, and the drive's lognormal spread.

        A unit that is reassigned on the road does not turn out again.
        """
        objective, jobs = model.practice.objective, model.jobs
        priority, levels = np.array([objective.priority]), (np.arange(40) + 0.55) / 40
        handling, turnout = (
            stage.draw(priority, levels) for stage in (jobs.handling, jobs.turnout)
        )
        lead_min = model.practice.on_clock(priority, handling[:, None], turnout * turning_out)
        left_min = np.maximum(objective.within_min - lead_min.ravel(), 1e-9)
        sigma = max(float(lognormal_sigma(model.drive_spread(priority)[0])), _LEAST_SIGMA)
        step_min = 3 * objective.within_min / _STEPS
        drives = np.maximum(np.arange(_STEPS + 1) * step_min, 1e-3)[:, None]
        return cls(ndtr(np.log(left_min / drives) / sigma + sigma / 2).mean(axis=1), step_min)

    def at(self, drive_min: Floats) -> Floats:
        steps = np.arange(len(self.chance))
        return np.asarray(np.interp(drive_min / self.step_min, steps, self.chance, right=0))


def responder_shares(world: World) -> Floats:
    """For each call, the share of its catchment's calls that a first responder reaches in time.

    Only calls of the objective's priority count, and only if a responder stops their clock.
    """
    model, zone = world.model, world.calls["zone"].to_numpy()
    objective, priority = model.practice.objective, world.requests.priority
    counted = priority == objective.priority
    in_time = world.calls["job_responder_min"].to_numpy() <= objective.within_min
    in_time &= counted & model.responders_count(priority)
    return np.asarray((np.bincount(zone, in_time) / np.bincount(zone, counted).clip(1))[zone])
