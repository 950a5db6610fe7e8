"""The program that the dispatch-guided methods share: `tbo` under nearest-unit dispatch.

It is from Ghosh and Varakantham's poster "Dispatch Guided Allocation Optimization for Effective
Emergency Response". With whole-number dispatch, the objective equals the loss simulator's count.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp

from emsplan.core.allocation import Allocation
from emsplan.models.problem import Problem, SolverLimits
from emsplan.models.solver import scip
from emsplan.models.solver.constraints import (
    Placement,
    as_near,
    earlier_jobs,
    nearest_first,
    one_station_per_call,
    units_available,
)
from emsplan.models.solver.matrix_form import Implication, Start
from emsplan.models.starts import mark_replayed, select_pairs


class Model:
    """A late trip holds a unit too, so every pair is a variable. `solve` adds the rule."""

    def __init__(self, problem: Problem, whole_units: bool = True, whole_dispatch: bool = True):
        self.requests, self.pairs = problem.requests, select_pairs(problem)
        self.on_time = self.requests.response_min[self.pairs] <= problem.targets.threshold(1)
        self.placement = Placement(problem, whole_units)
        self.serve = cp.Variable(len(self.pairs), integer=whole_dispatch, bounds=[0, 1])
        self.objective = cp.Maximize(self.on_time @ self.serve)
        self.constraints = [
            *self.placement.constraints,
            one_station_per_call(self.requests, self.pairs, self.serve),
            units_available(self.requests, self.pairs, self.serve, self.placement.units),
        ]

    def start(self, allocation: Allocation) -> Start:
        served = mark_replayed(self.requests, self.pairs, allocation)
        return {**self.placement.start(allocation), self.serve: served}

    def solve(
        self,
        start: Allocation,
        limits: SolverLimits,
        bound: float | None,
        *more: cp.Constraint,
        implications: bool = False,
        settings: Mapping[str, Any] | None = None,
    ) -> scip.Solved:
        """Solve with the dispatch rule as the constraint `nearest_first`, or as implications."""
        requests, pairs, units = self.requests, self.pairs, self.placement.units
        values, implied = dict(self.start(start)), []
        if implications:
            # Per pair: a call not served from this station or a nearer one found no unit free here.
            nearer, busy = as_near(requests, pairs), earlier_jobs(requests, pairs)
            station, served = requests.station[pairs], values[self.serve].astype(float)
            answered = cp.Variable(len(pairs), boolean=True)
            free = cp.Variable(len(pairs), nonneg=True)
            rule = [answered == nearer @ self.serve, free == units[station] - busy @ self.serve]
            values |= {answered: nearer @ served, free: start.units[station] - busy @ served}
            implied = [Implication(answered, free)]
        else:
            rule = [nearest_first(requests, pairs, self.serve, units, self.placement.capacity)]
        return scip.solve(
            cp.Problem(self.objective, [*self.constraints, *rule, *more]),
            limits,
            values,
            branch_first=[units],
            implications=implied,
            bound=bound,
            settings=settings,
        )
