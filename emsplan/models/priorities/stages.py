"""Solves a priority model by decomposition.

The whole program's linear relaxation alone takes SCIP longer than a daily job allows. But most
lower-priority calls find a unit under any good allocation, so they need no variables of their own.

A solve stops at the first stage that closes the gap:

1. A priority that the start misses is solved alone, which may prove the problem infeasible.
2. A relaxation dispatches only some calls, and counts any other as served if a unit is in reach.
3. Its allocation is dispatched on all calls. The dropped ones join the relaxation, and 2 repeats.
4. Hill climbing tries single moves.
5. SCIP gets the whole program.

Where a target is at the edge of what the fleet can do, the relaxation grows to most of the calls,
and a solve of a few thousand ends at its time limit.
"""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.models.priorities import model, targets
from emsplan.models.priorities.model import Incumbent, Instance
from emsplan.models.priorities.start import climbed, dispatched
from emsplan.models.problem import GIVEN, SOLVER, Result, SolverLimits
from emsplan.models.solver.scip import NothingFoundError
from emsplan.models.starts import same_allocation, share_of_time
from emsplan.search.budget import Budget

_CLIMB_SHARE = 0.1


class _Decomposition:
    """Holds the best solution and the least upper bound found so far."""

    def __init__(self, instance: Instance, start: Incumbent, limits: SolverLimits) -> None:
        self.instance, self.best, self._limits = instance, start, limits
        self._started = time.perf_counter()
        alone = instance.urgent_alone
        self.bound = float(len(np.unique(alone.problem.requests.call[alone.pairs])))

    def left(self, share: float = 1) -> SolverLimits:
        return share_of_time(self._limits.after(self._started), share)

    @property
    def finished(self) -> bool:
        allowed = self._limits.gap * abs(self.best.objective) + 1e-6
        return self.best.feasible and self.bound - self.best.objective <= allowed

    def offer(self, solution: Incumbent) -> Incumbent:
        if same_allocation(solution.allocation, self.best.allocation):
            solution = replace(solution, found_by=self.best.found_by)
        self.best = max(self.best, solution, key=lambda each: each.rank)
        return solution

    def dispatch_exactly(self, solution: Incumbent, limits: SolverLimits) -> Incumbent:
        """Find the best dispatch for these units. With them fixed, the program is easy."""
        problem = replace(self.instance.problem, capacity=solution.allocation.units)
        fixed = replace(self.instance, problem=problem)
        if len(fixed.pairs) and not self.finished:
            with suppress(NothingFoundError):
                return self.offer(model.solve(fixed, solution, limits, self.bound)[1] or solution)
        return solution

    def decompose(self, limits: SolverLimits) -> bool:
        """Solve relaxations, each time adding the calls that conflicted in the last answer.

        Return False if one of them, and so the whole program, is infeasible.
        """
        started, instance = time.perf_counter(), self.instance
        requests = instance.problem.requests
        exact, first = requests.priority == 1, True
        while not self.finished and exact[requests.call[instance.pairs]].any():
            share = share_of_time(limits.after(started), 0.7)
            try:
                solved, relaxed = model.solve(instance, self.best, share, self.bound, exact)
            except NothingFoundError:
                break
            if relaxed is None:
                return False
            self.bound = self.bound if solved.bound is None else min(self.bound, solved.bound)
            solution = self.offer(dispatched(instance, relaxed.allocation, relaxed.found_by))
            more = _find_conflicts(instance, solution)
            # An exact dispatch seldom helps until the relaxation has some lower priorities' calls.
            if not first or not (more & ~exact).any():
                solution = self.dispatch_exactly(
                    solution, share_of_time(limits.after(started), 0.5)
                )
            more = (more | _find_conflicts(instance, solution)) & ~exact
            if solved.cut_short or not more.any():
                break
            exact, first = exact | more, False
        return True


def solve(
    instance: Instance, start: Allocation, limits: SolverLimits, start_by: str = GIVEN
) -> tuple[Result, Incumbent | None]:
    run = _Decomposition(instance, dispatched(instance, start, start_by), limits)
    details = {"start_objective": run.best.objective if run.best.feasible else None}
    if not run.best.feasible:
        found = targets.solve_missed_priorities(instance, run.best, run.left(0.3))
        if found.allocation is None:
            return found, None
        if not (solution := run.offer(dispatched(instance, found.allocation, SOLVER))).feasible:
            run.dispatch_exactly(solution, run.left(0.3))
    if not len(instance.pairs):
        best = run.best
        result = Result(best.allocation, "feasible" if best.objective else "optimal")
        return replace(result, objective=best.objective, bound=0.0, found_by=best.found_by), best
    final, cut_short = None, False
    if run.decompose(run.left(0.7)):
        if not run.finished:
            budget = Budget.of(share_of_time(limits, _CLIMB_SHARE).time_s)
            solution = run.offer(climbed(instance, run.best, budget, limits.seed))
            cut_short = budget.out_of_time
            run.dispatch_exactly(solution, run.left(0.6))
        try:
            solved, final = model.solve(instance, run.best, run.left(), run.bound)
        except NothingFoundError:
            raise NothingFoundError(
                f"No allocation that meets the targets was found in {limits.time_s:.3g} s. "
                f"{targets.describe_closest(instance, run.best)} Relax the target, add units, or "
                "raise the time limit."
            ) from None
    if final is None:
        reason = (
            "No allocation meets the lower-priority targets together. "
            f"{targets.describe_closest(instance, run.best)} {targets.describe_remedy(instance)}"
        )
        return Result(None, "infeasible", message=reason), None
    result = Result(final.allocation, solved.status, solved.objective, solved.bound)
    return replace(result, details=details, found_by=final.found_by, cut_short=cut_short), final


def _find_conflicts(instance: Instance, solution: Incumbent) -> Bools:
    """Mark the calls dropped with a unit in reach, and the jobs that held those units."""
    requests, served = instance.problem.requests, solution.assignment.pair
    general = solution.allocation.units - solution.allocation.reserved
    pairs = instance.pairs[general[requests.station[instance.pairs]] > 0]
    jobs, conflicts = served[served >= 0], np.zeros(len(requests), bool)
    station, call, release = requests.station[jobs], requests.call[jobs], requests.release[jobs]
    for pair in pairs[served[requests.call[pairs]] < 0].tolist():
        overlaps = (call < requests.release[pair]) & (release > requests.call[pair])
        conflicts[call[overlaps & (station == requests.station[pair])]] = True
        conflicts[requests.call[pair]] = True
    return conflicts
