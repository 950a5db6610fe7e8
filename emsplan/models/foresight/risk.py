"""`risk`: the least α-response time, with foresight (Ghosh and Varakantham 2016, table 2).

The paper's big-M constraints are not needed: this bisects the response times, and asks `tbo`
whether enough calls can be served within each.

The objective is δ, where the paper has M − δ, so that it reads in minutes. If too few calls can be
served at all it is infeasible, since the paper's δ would then be its arbitrary penalty.
"""

import time
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints
from emsplan.core.targets import allowed_late
from emsplan.models.foresight import tbo
from emsplan.models.foresight.start import Scheduler
from emsplan.models.problem import Problem, Result, SolverLimits, Status
from emsplan.models.solver.scip import NothingFoundError
from emsplan.models.starts import give_credit, mark_replayed, starting_allocation


def solve(problem: Problem, limits: SolverLimits, model: type[tbo.Model] = tbo.Model) -> Result:
    """`model` may add constraints to `tbo`'s; the problem's start must then satisfy them."""
    started = time.perf_counter()
    requests, needed = problem.requests, calls_needed(problem)
    pairs = problem.select_pairs()
    _, nearest = np.unique(requests.call[pairs], return_index=True)
    if len(nearest) < needed:
        return report_too_few_served(problem, len(nearest))
    times = np.unique(requests.response_min[pairs])

    def quantile_index(served: Ints) -> int:
        """Find these pairs' α-response time in `times`. It is past the end if infinite."""
        if len(served) < needed:
            return len(times)
        return int(np.searchsorted(times, np.sort(requests.response_min[served])[needed - 1]))

    def scheduled_index(allocation: Allocation) -> int:
        """Find the same under the heuristic dispatch, or return `reached` if that is lower."""

        def suffices(at: int) -> bool:
            scheduler = Scheduler(requests, problem.select_pairs(times[at]))
            return bool(scheduler.served(allocation).sum() >= needed)

        at = bisect_left(range(reached), True, proven, key=suffices)
        return at if at < reached and suffices(at) else reached

    best = latest = starting_allocation(problem)
    reached = quantile_index(pairs[mark_replayed(requests, pairs, best)])
    details = {"start_objective": float(times[reached]) if reached < len(times) else None}
    proven = low = quantile_index(pairs[nearest])  # nothing below `proven` can be reached
    first, stuck = True, False
    while proven < reached and (left := limits.after(started)).time_s > 0:
        if low >= reached:  # use the time that is left on the undecided response times
            low = proven
        # The shortest time has the smallest program, and its allocation suits longer times too. So
        # it is tried first, and solved to the end whenever a larger one was left undecided.
        middle, first = proven if first or stuck else (low + reached - 1) // 2, False
        program = model(problem, problem.select_pairs(times[middle]))
        share = replace(left, time_s=max(left.time_s / 3, min(left.time_s, 1)), gap=0)
        result = program.solve(latest, share, enough=None if stuck else needed)
        assert result.allocation and result.objective is not None and result.bound is not None
        latest, stuck = result.allocation, not stuck and result.objective < needed <= result.bound
        if result.objective >= needed:
            best, reached = latest, quantile_index(program.pairs[program.serve.value > 0.5])
        else:
            low = max(low, middle + 1)
            proven = middle + 1 if result.bound < needed else proven
            if (sooner := scheduled_index(latest)) < reached:
                best, reached = latest, sooner
        if proven == len(times):
            return report_too_few_served(problem, int(result.bound))
        if reached < len(times) and times[reached] <= times[proven] * (1 + limits.gap):
            break
    if reached == len(times):
        raise NothingFoundError(
            f"No allocation that serves {needed:,} of the {len(requests):,} calls was found in "
            f"{limits.time_s:.3g} s. Raise the time limit, alpha or the fleet."
        )
    status: Status = "optimal" if proven == reached else "feasible"
    result = Result(best, status, float(times[reached]), float(times[proven]), details=details)
    return give_credit(result, problem)


def calls_needed(problem: Problem) -> int:
    """Count the calls that must be served within the α-response time."""
    calls = len(problem.requests)
    return max(calls - allowed_late(calls, problem.targets.alpha[0]), 1)


def report_too_few_served(problem: Problem, most: int | None = None) -> Result:
    """Say that alpha cannot be met. `most` is a bound on the calls served, if one is known."""
    shortage = f"and a fleet of {problem.fleet} cannot serve that many even with every site open"
    if most is not None:
        shortage = f"but a fleet of {problem.fleet} can serve at most {most:,}, however late"
    message = (
        f"alpha = {problem.targets.alpha[0]:g} needs {calls_needed(problem):,} of the "
        f"{len(problem.requests):,} calls served, {shortage}. Raise alpha or the fleet."
    )
    return Result(None, "infeasible", message=message)
