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
from emsplan.core.targets import Targets
from emsplan.models.foresight import tbo
from emsplan.models.priorities import model
from emsplan.models.priorities.model import Incumbent, Instance
from emsplan.models.priorities.start import climb_objective, schedule_calls
from emsplan.models.problem import GIVEN, SOLVER, Result, SolverLimits
from emsplan.models.solver.scip import NothingFoundError
from emsplan.models.starts import same_allocation, starting_allocation
from emsplan.search.budget import Budget
from emsplan.wording import percent

_CLIMB_SHARE = 0.1


class _Decomposition:
    """Holds the best solution and the least upper bound found so far."""

    def __init__(self, instance: Instance, start: Incumbent, limits: SolverLimits) -> None:
        self.instance, self.best, self._limits = instance, start, limits
        self._started = time.perf_counter()
        alone = instance.urgent_alone
        self.bound = float(len(np.unique(alone.problem.requests.call[alone.pairs])))

    def left(self, share: float = 1) -> SolverLimits:
        return self._limits.after(self._started).part(share)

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
            share = limits.after(started).part(0.7)
            try:
                solved, relaxed = model.solve(instance, self.best, share, self.bound, exact)
            except NothingFoundError:
                break
            if relaxed is None:
                return False
            self.bound = self.bound if solved.bound is None else min(self.bound, solved.bound)
            solution = self.offer(schedule_calls(instance, relaxed.allocation, relaxed.found_by))
            more = _find_conflicts(instance, solution)
            # An exact dispatch seldom helps until the relaxation has some lower priorities' calls.
            if not first or not (more & ~exact).any():
                solution = self.dispatch_exactly(solution, limits.after(started).part(0.5))
            more = (more | _find_conflicts(instance, solution)) & ~exact
            if solved.cut_short or not more.any():
                break
            exact, first = exact | more, False
        return True


def solve(
    instance: Instance, start: Allocation, limits: SolverLimits, start_by: str = GIVEN
) -> tuple[Result, Incumbent | None]:
    run = _Decomposition(instance, schedule_calls(instance, start, start_by), limits)
    details = {"start_objective": run.best.objective if run.best.feasible else None}
    if not run.best.feasible:
        found = _solve_missed_priorities(instance, run.best, run.left(0.3))
        if found.allocation is None:
            return found, None
        if not (solution := run.offer(schedule_calls(instance, found.allocation, SOLVER))).feasible:
            run.dispatch_exactly(solution, run.left(0.3))
    if not len(instance.pairs):
        best = run.best
        result = Result(best.allocation, "feasible" if best.objective else "optimal")
        return replace(result, objective=best.objective, bound=0.0, found_by=best.found_by), best
    final, cut_short = None, False
    if run.decompose(run.left(0.7)):
        if not run.finished:
            budget = Budget.of(limits.part(_CLIMB_SHARE).time_s)
            solution = run.offer(climb_objective(instance, run.best, budget, limits.seed))
            cut_short = budget.out_of_time
            run.dispatch_exactly(solution, run.left(0.6))
        try:
            solved, final = model.solve(instance, run.best, run.left(), run.bound)
        except NothingFoundError:
            raise NothingFoundError(
                f"No allocation that meets the targets was found in {limits.time_s:.3g} s. "
                f"{_describe_closest(instance, run.best)} Relax the target, add units, or "
                "raise the time limit."
            ) from None
    if final is None:
        reason = (
            "No allocation meets the lower-priority targets together. "
            f"{_describe_closest(instance, run.best)} {_describe_remedy(instance)}"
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


def _solve_missed_priorities(
    instance: Instance, solution: Incumbent, limits: SolverLimits
) -> Result:
    """Solve for each missed priority alone, with every unreserved unit, the worst one last.

    The result is infeasible if that proves a target out of reach. Otherwise it has the units that
    suit the worst missed priority, with the reserve where it serves most urgent calls.
    """
    started = time.perf_counter()
    problem, general = instance.problem, None
    missed = sorted(np.flatnonzero(solution.missing).tolist(), key=lambda p: solution.missing[p])
    for done, lower in enumerate(missed):
        share = limits.after(started).part(1 / (len(missed) - done))
        general, found, most = _solve_one_priority(instance, solution.allocation, lower, share)
        calls, needed = instance.calls[lower], instance.needed[lower]
        if most < needed:
            best_found = f" (the best found serves {found:,})" if found < most else ""
            reason = (
                f"Priority {lower} needs {needed:,} of its {calls:,} calls "
                f"({percent(1 - problem.targets.late_share(lower))}) served within "
                f"{problem.targets.threshold(lower):g} minutes, but at most {most:,} "
                f"({percent(most, calls)}) can be, even with foresight{best_found}. "
                f"{_describe_remedy(instance)}"
            )
            return Result(None, "infeasible", message=reason)
    assert general
    whole = _with_best_reserve(instance, general, limits.part(0.2))
    return Result(whole if problem.allows(whole) else solution.allocation, "feasible")


def _with_best_reserve(instance: Instance, general: Allocation, limits: SolverLimits) -> Allocation:
    if not instance.reserved:
        return general
    urgent = replace(
        instance.urgent_alone.problem,
        fleet=instance.reserved,
        capacity=instance.problem.capacity - general.units,
        start=None,
        max_moves=None,
    )
    reserve = starting_allocation(urgent)
    if len(pairs := urgent.pairs_in_time):
        reserve = tbo.Model(urgent, pairs).solve(reserve, limits).allocation or reserve
    return Allocation.of(general.stations, general.units + reserve.units, reserve.units)


def _solve_one_priority(
    instance: Instance, start: Allocation, lower: int, limits: SolverLimits
) -> tuple[Allocation | None, int, int]:
    """Serve only this priority. Return the units, the calls served in time, and a bound."""
    problem, requests = instance.problem, instance.problem.requests
    if instance.reserved == problem.fleet:
        return None, 0, 0
    alone = replace(
        problem,
        requests=requests.take(requests.priority == lower),
        fleet=problem.fleet - instance.reserved,
        targets=Targets((problem.targets.threshold(lower),)),
        max_moves=None if problem.max_moves is None else problem.max_moves + instance.reserved,
        start=Allocation.of(problem.stations, start.units - start.reserved),
    )
    pairs = alone.pairs_in_time
    if not len(pairs):
        return None, 0, 0
    model = tbo.Model(alone, pairs)
    result = model.solve(starting_allocation(alone), limits, enough=int(instance.needed[lower]))
    assert result.objective is not None and result.bound is not None
    return result.allocation, int(result.objective), int(result.bound)


def _describe_remedy(instance: Instance) -> str:
    fewer = "reserve fewer units, " if instance.reserved else ""
    moves = "allow more moves, " if instance.problem.max_moves is not None else ""
    return f"Raise the bound or alpha, {fewer}{moves}or add units or stations."


def _describe_closest(instance: Instance, solution: Incumbent) -> str:
    misses = [
        f"{percent(instance.needed[p] - solution.missing[p], instance.calls[p])} of priority {p} "
        f"within {instance.problem.targets.threshold(p):g} minutes, where the target is "
        f"{percent(1 - instance.problem.targets.late_share(p))}"
        for p in np.flatnonzero(solution.missing).tolist()
    ]
    return f"The closest found serves {', and '.join(misses)}."
