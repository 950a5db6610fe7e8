"""`tbo`: the most calls on time, with foresight (Ghosh and Varakantham 2016, table 1).

The paper's dummy station and its variables for late pairs are left out, since a late trip earns
nothing and only holds a unit. Stations get a capacity, which the table lacks.
"""

import time
from dataclasses import replace

import cvxpy as cp
import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints
from emsplan.models.foresight.start import Scheduler, climb
from emsplan.models.problem import CLIMB, Problem, Result, SolverLimits, Status
from emsplan.models.solver import scip
from emsplan.models.solver.constraints import Placement, one_station_per_call, units_available
from emsplan.models.solver.matrix_form import Start
from emsplan.models.starts import (
    give_credit,
    mark_replayed,
    nothing_in_reach,
    same_allocation,
    starting_allocation,
)
from emsplan.search.budget import Budget

_CLIMB_SHARE = 0.1


class Model:
    """Maximises Σ x[r, s] over `pairs` (equation 1), of which there must be at least one."""

    def __init__(self, problem: Problem, pairs: Ints) -> None:
        self.requests, self.pairs = problem.requests, pairs
        self.placement = Placement(problem)
        self.serve = cp.Variable(len(pairs), boolean=True)
        self.objective = cp.Maximize(cp.sum(self.serve))
        self.constraints = [
            *self.placement.constraints,
            one_station_per_call(self.requests, pairs, self.serve),
            units_available(self.requests, pairs, self.serve, self.placement.units),
        ]

    def start(self, allocation: Allocation) -> Start:
        assignment = Scheduler(self.requests, self.pairs).assign(allocation)
        scheduled = np.isin(self.pairs, assignment.pair)
        served = max(scheduled, mark_replayed(self.requests, self.pairs, allocation), key=np.sum)
        return {**self.placement.start(allocation), self.serve: served}

    def solve(self, start: Allocation, limits: SolverLimits, enough: float | None = None) -> Result:
        started = time.perf_counter()
        values = self.start(start)
        solved = scip.solve(
            cp.Problem(self.objective, self.constraints),
            limits.after(started),
            values,
            branch_first=[self.placement.units],
            bound=len(np.unique(self.requests.call[self.pairs])),
            enough=enough,
        )
        return Result(self.placement.allocation(), solved.status, solved.objective, solved.bound)


def solve(problem: Problem, limits: SolverLimits) -> Result:
    started = time.perf_counter()
    start = starting_allocation(problem)
    if not len(pairs := problem.pairs_in_time):
        return nothing_in_reach(problem, start)
    model = Model(problem, pairs)
    result = model.solve(start, limits.after(started).part(1 - _CLIMB_SHARE))
    details = {"start_objective": int(model.start(start)[model.serve].sum())}
    result = give_credit(replace(result, details=details), problem)
    if result.gap is not None and result.gap <= limits.gap:
        return result
    return _improve_by_climbing(problem, model, result, limits.part(_CLIMB_SHARE))


def _improve_by_climbing(
    problem: Problem, model: Model, solved: Result, limits: SolverLimits
) -> Result:
    """Try hill climbing, since on a large table SCIP may not get past its first relaxation."""
    assert solved.allocation and solved.objective is not None
    budget = Budget.of(limits.time_s)
    scheduler = Scheduler(problem.requests, model.pairs, budget)

    def served(allocation: Allocation) -> float:
        return float(scheduler.served(allocation).sum())

    best = climb(problem, solved.allocation, served, budget, limits.seed)
    if same_allocation(best, solved.allocation) or served(best) <= solved.objective:
        return solved
    status: Status = "optimal" if served(best) == solved.bound else "feasible"
    result = Result(best, status, served(best), solved.bound, found_by=CLIMB)
    return replace(result, details=solved.details, cut_short=budget.out_of_time)
