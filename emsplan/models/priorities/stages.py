"""Solves a priority model by decomposition.

The whole program's linear relaxation alone takes SCIP longer than a daily job allows. But most
lower-priority calls find a unit under any good allocation, so they need no variables of their own.

A solve stops at the first stage that closes the gap:

1. A priority that the start misses is solved alone, which may prove the problem infeasible.
2. A relaxation dispatches only some calls, and counts any other as served if a unit is in reach.
3. Its allocation is dispatched on all calls. The dropped ones join the relaxation, and 2 repeats.
4. The climb tries single moves.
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
from emsplan.models.budget import Budget
from emsplan.models.priorities import model, targets
from emsplan.models.priorities.model import Draft, Instance
from emsplan.models.priorities.start import climbed, dispatched
from emsplan.models.problem import GIVEN, SOLVER, Limits, Result
from emsplan.models.solver.scip import NothingFoundError
from emsplan.models.starts import alike, part

_CLIMB_SHARE = 0.1


class _Solve:
    """The best draft so far, and the least bound."""

    def __init__(self, instance: Instance, start: Draft, limits: Limits) -> None:
        self.instance, self.best, self._limits = instance, start, limits
        self._started = time.perf_counter()
        alone = instance.urgent_alone
        self.bound = float(len(np.unique(alone.problem.requests.call[alone.pairs])))

    def left(self, share: float = 1) -> Limits:
        return part(self._limits.after(self._started), share)

    @property
    def finished(self) -> bool:
        allowed = self._limits.gap * abs(self.best.objective) + 1e-6
        return self.best.feasible and self.bound - self.best.objective <= allowed

    def offer(self, draft: Draft) -> Draft:
        if alike(draft.allocation, self.best.allocation):
            draft = replace(draft, found_by=self.best.found_by)
        self.best = max(self.best, draft, key=lambda each: each.rank)
        return draft

    def dispatch_exactly(self, draft: Draft, limits: Limits) -> Draft:
        """The best dispatch of the draft's units: with those fixed, the program is easy."""
        problem = replace(self.instance.problem, capacity=draft.allocation.units)
        fixed = replace(self.instance, problem=problem)
        if len(fixed.pairs) and not self.finished:
            with suppress(NothingFoundError):
                return self.offer(model.solve(fixed, draft, limits, self.bound)[1] or draft)
        return draft

    def decompose(self, limits: Limits) -> bool:
        """Solve relaxations, each with the calls added that crowded the last one's answer.

        False means that one of them, and so the whole program, is infeasible.
        """
        started, instance = time.perf_counter(), self.instance
        requests = instance.problem.requests
        exact, first = requests.priority == 1, True
        while not self.finished and exact[requests.call[instance.pairs]].any():
            share = part(limits.after(started), 0.7)
            try:
                solved, relaxed = model.solve(instance, self.best, share, self.bound, exact)
            except NothingFoundError:
                break
            if relaxed is None:
                return False
            self.bound = self.bound if solved.bound is None else min(self.bound, solved.bound)
            draft = self.offer(dispatched(instance, relaxed.allocation, relaxed.found_by))
            more = _crowded(instance, draft)
            # Until some lower calls are in, the answer is seldom worth an exact dispatch.
            if not first or not (more & ~exact).any():
                draft = self.dispatch_exactly(draft, part(limits.after(started), 0.5))
            more = (more | _crowded(instance, draft)) & ~exact
            if solved.cut_short or not more.any():
                break
            exact, first = exact | more, False
        return True


def solve(
    instance: Instance, start: Allocation, limits: Limits, start_by: str = GIVEN
) -> tuple[Result, Draft | None]:
    run = _Solve(instance, dispatched(instance, start, start_by), limits)
    details = {"start_objective": run.best.objective if run.best.feasible else None}
    if not run.best.feasible:
        found = targets.lower_first(instance, run.best, run.left(0.3))
        if found.allocation is None:
            return found, None
        if not (draft := run.offer(dispatched(instance, found.allocation, SOLVER))).feasible:
            run.dispatch_exactly(draft, run.left(0.3))
    if not len(instance.pairs):
        best = run.best
        result = Result(best.allocation, "feasible" if best.objective else "optimal")
        return replace(result, objective=best.objective, bound=0.0, found_by=best.found_by), best
    final, cut_short = None, False
    if run.decompose(run.left(0.7)):
        if not run.finished:
            budget = Budget.of(part(limits, _CLIMB_SHARE))
            draft = run.offer(climbed(instance, run.best, budget, limits.seed))
            cut_short = budget.out_of_time
            run.dispatch_exactly(draft, run.left(0.6))
        try:
            solved, final = model.solve(instance, run.best, run.left(), run.bound)
        except NothingFoundError:
            raise NothingFoundError(
                f"No allocation that meets the targets was found in {limits.time_s:.3g} s. "
                f"{targets.closest(instance, run.best)} Relax the target, add units, or raise "
                "the time limit."
            ) from None
    if final is None:
        reason = (
            "No allocation meets the lower-priority targets together. "
            f"{targets.closest(instance, run.best)} {targets.remedy(instance)}"
        )
        return Result(None, "infeasible", message=reason), None
    result = Result(final.allocation, solved.status, solved.objective, solved.bound)
    return replace(result, details=details, found_by=final.found_by, cut_short=cut_short), final


def _crowded(instance: Instance, draft: Draft) -> Bools:
    """The calls that had a unit in reach and were dropped, and the jobs that stood in their way."""
    requests, served = instance.problem.requests, draft.assignment.pair
    general = draft.allocation.units - draft.allocation.reserved
    pairs = instance.pairs[general[requests.station[instance.pairs]] > 0]
    jobs, crowded = served[served >= 0], np.zeros(len(requests), bool)
    station, call, release = requests.station[jobs], requests.call[jobs], requests.release[jobs]
    for pair in pairs[served[requests.call[pairs]] < 0].tolist():
        overlaps = (call < requests.release[pair]) & (release > requests.call[pair])
        crowded[call[overlaps & (station == requests.station[pair])]] = True
        crowded[requests.call[pair]] = True
    return crowded
