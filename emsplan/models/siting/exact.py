"""`site-exact`: `tbo` or `risk` with a binary per site, warm-started from `site-lazy`."""

import time
from dataclasses import replace

import cvxpy as cp
import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints
from emsplan.models.foresight import risk, tbo
from emsplan.models.problem import Problem, Result, SolverLimits
from emsplan.models.siting.opening import open_sites, place_fleet
from emsplan.models.siting.rules import SiteRules
from emsplan.models.solver.matrix_form import Start
from emsplan.models.solver.scip import NothingFoundError
from emsplan.models.starts import give_credit, select_pairs, share_of_time


class _SitingModel(tbo.Model):
    """`tbo` with y[s] = 1 where site s is open, and y[s] = 1 for every site that is kept.

    Σ y[s] ≤ most stations      Σ cost[s] y[s] ≤ budget      a[s] ≤ C[s] y[s]
    """

    def __init__(self, problem: Problem, pairs: Ints) -> None:
        super().__init__(problem, pairs)
        self._rules = rules = SiteRules.of(problem)
        self._opened = opened = cp.Variable(len(rules.keep), boolean=True)
        self.constraints += [
            opened >= rules.keep.astype(float),
            cp.sum(opened) <= rules.max_stations,
            self.placement.units <= cp.multiply(self.placement.capacity, opened),
            # Whole solutions imply this. It tightens the relaxation, in which a third of a site
            # could otherwise hold a whole unit.
            self.serve <= opened[problem.requests.station[pairs]],
        ]
        if 0 < rules.cost.sum() > rules.budget:
            scale = rules.budget or rules.cost[rules.cost > 0].min()
            self.constraints.append(rules.cost / scale @ opened <= rules.budget / scale)

    def start(self, allocation: Allocation) -> Start:
        opened = self._rules.keep | (allocation.units > 0)
        return {**super().start(allocation), self._opened: opened}


def solve(problem: Problem, limits: SolverLimits) -> Result:
    started = time.perf_counter()
    rules = SiteRules.of(problem)
    try:
        lazy = open_sites(problem, share_of_time(limits, 0.5), lazy=True)
    except NothingFoundError:  # greedy can miss a set that serves enough calls
        allocation = place_fleet(problem, rules, rules.keep, np.zeros_like(rules.capacity))
        lazy = Result(allocation, "feasible", found_by="proportional")
    if lazy.status != "feasible":
        return _with_order(lazy, lazy)
    assert lazy.allocation
    # Putting the answer in build order takes no longer than the lazy run did.
    reserve_s = min(time.perf_counter() - started, limits.time_s / 4)
    left = replace(limits, time_s=limits.time_s - reserve_s).after(started)
    try:
        if rules.objective == "risk":
            exact = risk.solve(replace(problem, start=lazy.allocation), left, _SitingModel)
        else:
            pairs = select_pairs(problem, problem.targets.threshold(1))
            exact = _SitingModel(problem, pairs).solve(lazy.allocation, left)
    except NothingFoundError:
        if lazy.objective is None:
            raise
        return _with_order(lazy, lazy)
    if exact.allocation is None:
        return replace(exact, message=f"Within the limits on sites, {exact.message}")
    sign = -1 if rules.objective == "risk" else 1
    bound = sign * min(sign * found.bound for found in (exact, lazy) if found.bound is not None)
    assert exact.objective is not None
    if lazy.objective is not None and sign * lazy.objective >= sign * exact.objective:
        best = _with_order(replace(lazy, message=""), lazy)
    else:
        exact = give_credit(exact, lazy.allocation, lazy.found_by or "site-lazy")
        best = _in_build_order(problem, rules, exact, limits.after(started))
    return replace(best, bound=bound, status="optimal" if bound == best.objective else "feasible")


def _in_build_order(
    problem: Problem, rules: SiteRules, exact: Result, limits: SolverLimits
) -> Result:
    assert exact.allocation
    sites = rules.keep | (exact.allocation.units > 0)
    chosen = replace(problem, capacity=np.where(sites, problem.capacity, 0))
    try:
        return _with_order(exact, open_sites(chosen, limits, lazy=True, open_all=True))
    except NothingFoundError:
        return exact


def _with_order(result: Result, greedy: Result) -> Result:
    """Attach the greedy run's build order, unless it was cut short and lacks some sites."""
    order = [] if greedy.message else greedy.details.get("build_order", [])
    details = {"build_order": order} if order else {}
    return replace(result, details=details, cut_short=result.cut_short or greedy.cut_short)
