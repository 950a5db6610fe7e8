"""The three siting methods: `site-greedy`, `site-lazy` and `site-exact`.

The first two open sites one at a time (Ghosh and Varakantham 2016, algorithms 1 and 2). Both stop
on the marginal gain, where algorithm 1 prints the total. The objective is not submodular once the
fleet is finite and units are busy, so lazy and plain greedy can differ. With a budget, one run goes
by gain and one by gain per cost, since either alone can be far from the best.
"""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.outcome import finite
from emsplan.models.foresight import risk, tbo
from emsplan.models.problem import SOLVER, Problem, Result, SolverLimits, Status
from emsplan.models.siting.rules import SiteRules
from emsplan.models.siting.value import BoundedRisk, BoundedTime, Evaluation, OutOfTimeError
from emsplan.models.solver.matrix_form import Start
from emsplan.models.solver.scip import NothingFoundError
from emsplan.models.starts import complete_allocation, nothing_in_reach, same_allocation


@dataclass
class _GreedyRun:
    """The state of one greedy run."""

    problem: Problem
    rules: SiteRules
    value: BoundedTime | BoundedRisk
    opened: Bools
    current: Evaluation  # of the open sites
    gain: Floats  # each site's last known gain
    steps: list[dict[str, Any]] = field(default_factory=list)
    solves: int = 0

    @property
    def unfinished(self) -> bool:
        """Whether another site is needed, however little it gains."""
        return self.current.objective == math.inf or not self.rules.holds_fleet(self.opened)

    def run(self, price: Floats, lazy: bool, open_all: bool) -> None:
        """Open the kept sites, the best first, and then others while they gain enough."""
        rules = self.rules
        while (waiting := rules.keep & ~self.opened).any():
            self._open(*self._choose_site(waiting, np.ones_like(price), lazy))
        waiting = ~self.opened & (rules.capacity > 0)
        while True:
            for site in np.flatnonzero(waiting).tolist():
                waiting[site] = rules.complete(self._opened_with(site)) is not None
            if not waiting.any():
                return
            site, evaluation = self._choose_site(waiting, price, lazy)
            if self.gain[site] <= rules.epsilon and not (self.unfinished or open_all):
                return
            self._open(site, evaluation)
            waiting[site] = False

    def _choose_site(self, among: Bools, price: Floats, lazy: bool) -> tuple[int, Evaluation]:
        """Find the best site. If `lazy`, old gains are bounds, and only the leader is solved.

        A site's linear relaxation is solved first, and its integer program only if it still leads.
        """
        fresh: dict[int, Evaluation] = {}
        bounded = np.zeros_like(among)
        epsilon = self.rules.epsilon
        while True:
            optimistic = self.gain
            if self.current.objective == math.inf:  # a finite δ outranks any number of calls
                optimistic = np.where(optimistic >= -self.current.score, np.inf, optimistic)
            optimistic = np.where(bounded, self.gain, optimistic if lazy else np.inf)
            rank = np.where(optimistic > epsilon, optimistic / price, optimistic - epsilon)
            site = int(np.argmax(np.where(among, rank, -np.inf)))
            if site in fresh:
                return site, fresh[site]
            if bounded[site]:
                fresh[site] = self.value.evaluate(self._opened_with(site), self.current)
                score = fresh[site].score
            else:
                score = self.value.score_bound(self._opened_with(site), self.current)
                bounded[site] = True
                self.solves += 1
            self.gain[site] = round(score - self.current.score, 9)

    def _open(self, site: int, evaluation: Evaluation) -> None:
        gain: float | None = float(self.gain[site])
        if self.current.objective == math.inf:
            gain = None
            if evaluation.objective < math.inf:
                self.gain[:] = np.inf  # gains so far were in calls, and from now on are in minutes
        self.opened, self.current = self._opened_with(site), evaluation
        self.steps.append(
            {
                "station": self.problem.stations[site],
                "kept": bool(self.rules.keep[site]),
                "gain": gain,
                "objective": finite(evaluation.objective),
                "served": evaluation.served,
            }
        )

    def _opened_with(self, site: int) -> Bools:
        return np.asarray(self.opened | (np.arange(len(self.opened)) == site))

    def online_bound(self) -> float | None:
        """Apply proposition 2 to as many sites as are allowed. It assumes submodularity."""
        rules, closed = self.rules, ~self.opened & (self.rules.capacity > 0)
        gain, cost = self.gain[closed].clip(0), rules.cost[closed]
        if not np.isfinite(gain).all():
            return None
        more = float(np.sort(gain)[::-1][: rules.max_stations - rules.keep.sum()].sum())
        if rules.budget < math.inf:
            order = np.argsort(cost / np.maximum(gain, 1e-12))
            spent, gained = np.cumsum([0, *cost[order]]), np.cumsum([0, *gain[order]])
            more = min(more, float(np.interp(rules.money_left(rules.keep), spent, gained)))
        if rules.objective == "risk":
            return max(self.current.objective - more, 0.0)
        return self.current.objective + more


def solve_lazy(problem: Problem, limits: SolverLimits) -> Result:
    """Solve `site-lazy`, which evaluates a site again only while its last gain leads."""
    return open_sites(problem, limits, lazy=True)


def open_sites(
    problem: Problem, limits: SolverLimits, *, lazy: bool = False, open_all: bool = False
) -> Result:
    """Solve `site-greedy`: evaluate every closed site, open the best, and repeat.

    `open_all` ignores small gains, to put given sites in order.
    """
    deadline = time.perf_counter() + limits.time_s
    rules = SiteRules.of(problem)
    if infeasible := rules.explain_infeasibility():
        return infeasible
    by_risk, none = rules.objective == "risk", np.zeros_like(rules.keep)
    if not len(problem.select_pairs(math.inf if by_risk else problem.targets.threshold(1))):
        if by_risk:
            return Result(None, "infeasible", message="No site with room reaches any call.")
        start = _place_fleet(problem, rules, rules.keep, none.astype(int))
        return nothing_in_reach(problem, start)
    value = BoundedRisk(problem, deadline) if by_risk else BoundedTime(problem, deadline)
    missing = value.needed if isinstance(value, BoundedRisk) else 0
    nothing = Evaluation(-missing, math.inf if by_risk else 0.0, 0, none.astype(np.int64))
    # No site gains more calls than it reaches, so most need no solve in the first round.
    reach = np.bincount(problem.requests.station[value.pairs], minlength=len(none))
    prices = [np.ones(len(none))]
    if not rules.allows(~none) and rules.budget < math.inf:  # either can fail badly by itself
        prices.append(np.maximum(rules.cost, 1e-9 * (rules.cost.max() or 1)))
    runs = [_GreedyRun(problem, rules, value, none, nothing, reach.astype(float)) for _ in prices]
    bound, message = None, ""
    try:
        bound = value.bound(~none)
        if bound == math.inf:
            return risk.report_too_few_served(problem)
        for run, price in zip(runs, prices, strict=True):
            run.run(price, lazy, open_all)
    except OutOfTimeError:
        message = (
            f"The time limit of {limits.time_s:.3g} s ended the search for sites early. Raise it."
        )
    best = max(runs, key=lambda run: run.current.score)
    if best.current.objective == math.inf:
        raise NothingFoundError(
            f"The {len(best.steps)} site(s) chosen serve {best.current.served:,} calls, and alpha "
            f"needs {missing:,}. {message or 'Allow more sites, raise alpha, or try site-exact.'}"
        )
    details = {
        "build_order": best.steps,
        "online_bound": None if message else best.online_bound(),
        "solves": sum(run.solves for run in runs),
    }
    allocation = _place_fleet(problem, rules, best.opened | rules.keep, best.current.units)
    status: Status = "optimal" if best.current.objective == bound else "feasible"
    result = Result(allocation, status, best.current.objective, bound, message=message)
    found_by = "site-lazy" if lazy else "site-greedy"
    return replace(result, details=details, found_by=found_by, cut_short=bool(message))


def _place_fleet(problem: Problem, rules: SiteRules, opened: Bools, units: Ints) -> Allocation:
    """Add the rest of the fleet to these units, opening more sites if the open ones are full."""
    sites = rules.complete(opened)
    assert sites is not None
    return complete_allocation(replace(problem, capacity=problem.capacity * sites), units)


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


def solve_exact(problem: Problem, limits: SolverLimits) -> Result:
    """Solve `site-exact`: `tbo` or `risk` with a binary per site, started from `site-lazy`."""
    started = time.perf_counter()
    rules = SiteRules.of(problem)
    try:
        lazy = open_sites(problem, limits.part(0.5), lazy=True)
    except NothingFoundError:  # greedy can miss a set that serves enough calls
        allocation = _place_fleet(problem, rules, rules.keep, np.zeros_like(rules.capacity))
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
            exact = _SitingModel(problem, problem.pairs_in_time).solve(lazy.allocation, left)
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
        kept = same_allocation(exact.allocation, lazy.allocation)
        exact = replace(exact, found_by=lazy.found_by if kept else SOLVER)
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
