"""The objective as a search maximises it: the gain, less a penalty for nearing each limit.

A search fits its own days too well, so it keeps a safety margin inside every limit. All values and
penalties are in shares on time of the objective's priority.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.arrays import Bools, Floats
from emsplan.core.objective import EQUAL_HOURS, FEW_CALLS, Objective

# A search uses only this share of each limit, so that the limit holds on unseen days too.
_USED = {"lower_priority_mean": 0.7, "driving": 0.9, "area_points": 0.7, "hours": 0.8}
_KM_MARGIN = 0.04  # the least margin, since kilometres vary as much under a tight limit
_MEAN_NOISE = 1.5  # Over √calls, this is how far a rise in the mean may differ on other days.
_PRIOR_CALLS = 5  # An area's fall is shrunk as if it had these more calls, all unchanged.
_TARGET_MARGIN = 0.015
_SLIP = 0.02  # A target that is missed already may be missed by this much more.
# A quick model gives many near ties. They are settled by what it knows of the other priorities:
# their share on time, or their mean response.
_SHARE_WEIGHT, _MEAN_WEIGHT = 0.02, 0.05
_KM_WEIGHT = 0.004  # Move-ups that drive half as far again must gain a fifth of a point.


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a replay or a quicker model says of a strategy. It leaves out what it cannot tell.

    The shares and means may have leading axes, to hold many strategies at once.
    """

    share: Floats  # on time, of the objective's priority
    other_calls: Floats  # These three have a value for each other priority, in order.
    other_share: Floats | None = None
    other_mean_min: Floats | None = None
    area_calls: Floats | None = None  # the calls on which each area's share rests
    area_share: Floats | None = None
    km: float = 0.0
    hours: float = 0.0
    moves_units: bool = False


@dataclass(frozen=True, eq=False)
class Assessment:
    gain: Floats  # in the share on time, over the baseline
    value: Floats  # the gain, with the tie-breaks
    penalties: dict[str, Floats]  # by the keys of [limits], "targets" and "hours"
    losing: Bools  # the areas that fall too far

    @property
    def penalty(self) -> Floats:
        return np.asarray(sum(self.penalties.values(), np.zeros_like(self.value)))

    @property
    def broken(self) -> list[str]:
        return [name for name, penalty in self.penalties.items() if penalty.any()]


@dataclass(frozen=True, eq=False)
class PenalisedObjective:
    objective: Objective
    baseline: Estimate
    # Each other priority is held to these, which stand in for its target.
    least_share: Floats | float = 0.0
    longest_mean_min: Floats | float = math.inf
    # These are its calls on all the search's days, where the baseline covers only a part of them.
    all_calls: Floats | None = None

    @property
    def other_targets(self) -> tuple[Floats, Floats]:
        """The share on time and the mean response that each other priority should have."""
        targets, priorities = self.objective.targets, range(1, len(self.baseline.other_calls) + 2)
        others = [p for p in priorities if p != self.objective.priority]
        shares = [1 - targets.late_share(p) for p in others]
        return np.array(shares), np.array([targets.longest_mean(p) for p in others])

    def meets_targets(self, estimate: Estimate) -> Bools:
        """Judge each other priority. One with too few calls to tell is taken to meet its target."""
        assert estimate.other_share is not None and estimate.other_mean_min is not None
        share, mean_min = self.other_targets
        met = (estimate.other_share >= share) & (estimate.other_mean_min <= mean_min)
        return np.asarray(met | (estimate.other_calls < FEW_CALLS))

    def keep_targets(self, held: Estimate) -> "PenalisedObjective":
        """Require the targets that `held` meets, and let the others slip only a little."""
        assert held.other_share is not None and held.other_mean_min is not None
        assert self.baseline.other_share is not None
        (share, mean_min), met = self.other_targets, self.meets_targets(held)
        kept = np.minimum(share + _TARGET_MARGIN, held.other_share)
        least = np.where(met, kept, np.minimum(self.baseline.other_share, share) - _SLIP)
        longest = np.where(
            met & self._judged, np.maximum(0.98 * mean_min, held.other_mean_min), np.inf
        )
        return replace(self, least_share=least * self._judged, longest_mean_min=longest)

    def assess(self, after: Estimate) -> Assessment:
        before, limits = self.baseline, self.objective.limits
        gain, losing = after.share - before.share, np.zeros(0, bool)
        value, penalties = gain, dict[str, Floats]()
        # Weighting by calls keeps a priority with few of them from outvoting the rest.
        weight = before.other_calls / max(before.other_calls.sum(), 1e-9)

        if after.other_share is not None and before.other_share is not None:
            short = _excess(self.least_share - after.other_share)
            if after.other_mean_min is None:
                value = value + _SHARE_WEIGHT * (after.other_share - before.other_share) @ weight
            else:
                short += _excess(after.other_mean_min / self.longest_mean_min - 1)
            penalties["targets"] = short @ weight

        if after.other_mean_min is not None and before.other_mean_min is not None:
            rise = after.other_mean_min / before.other_mean_min - 1
            if after.other_share is None:
                value = value - _MEAN_WEIGHT * rise @ weight
            most = limits.lower_priority_mean
            allowed = most - _MEAN_NOISE / np.sqrt(self._calls.clip(1))
            allowed = allowed.clip(0.2 * most, _USED["lower_priority_mean"] * most)
            penalties["lower_priority_mean"] = 0.3 * _excess(rise - allowed) @ self._judged

        if after.area_share is not None and before.area_share is not None:
            assert before.area_calls is not None
            fall = before.area_share - after.area_share
            fall *= before.area_calls / (before.area_calls + _PRIOR_CALLS)
            over = _excess(fall - _USED["area_points"] * limits.area_points / 100)
            penalties["area_points"], losing = 0.2 * over.sum(axis=-1), over > 0

        if before.km:
            rise_km, most = after.km / before.km - 1, limits.driving
            value = value - _KM_WEIGHT * max(rise_km, 0.0) * after.moves_units
            allowed_km = min(_USED["driving"] * most, max(most - _KM_MARGIN, most / 2))
            penalties["driving"] = 0.15 * _excess(rise_km - allowed_km)
        if before.hours:
            rise_hours = after.hours / before.hours - 1
            penalties["hours"] = _excess(rise_hours - _USED["hours"] * EQUAL_HOURS)
        return Assessment(gain, value, penalties, losing)

    @property
    def _calls(self) -> Floats:
        return self.baseline.other_calls if self.all_calls is None else self.all_calls

    @property
    def _judged(self) -> Bools:
        return self._calls >= FEW_CALLS


def _excess(amount: Floats | float) -> Floats:
    """Keep what is above zero by more than rounding."""
    return np.where(amount > 1e-9, amount, 0.0)
