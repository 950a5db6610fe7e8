"""`risk`: the least α-response time, with foresight (Ghosh and Varakantham 2016, table 2).

It needs no big coefficient: bisect the response times, and ask `tbo` whether enough calls can be
served within each.

The objective is δ, where the paper has M − δ, so that it reads in minutes. Where too few calls can
be served at all it is infeasible, since the paper's δ would then be its arbitrary penalty.
"""

import time
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints
from emsplan.core.targets import allowed_late
from emsplan.models.foresight import tbo
from emsplan.models.foresight.start import Scheduler
from emsplan.models.problem import Limits, Problem, Result, Status
from emsplan.models.solver.scip import NothingFoundError
from emsplan.models.starts import credited, replayed, starter, starting_allocation, useful_pairs


def solve(problem: Problem, limits: Limits, model: type[tbo.Model] = tbo.Model) -> Result:
    """`model` may add constraints to `tbo`'s; the problem's start must then satisfy them."""
    started = time.perf_counter()
    requests, alpha = problem.requests, problem.targets.alpha[0]
    needed = max(len(requests) - allowed_late(len(requests), alpha), 1)
    pairs = useful_pairs(problem)
    _, nearest = np.unique(requests.call[pairs], return_index=True)
    if len(nearest) < needed:
        return _infeasible(problem, needed, len(nearest))
    times = np.unique(requests.response_min[pairs])

    def place(served: Ints) -> int:
        """Where in `times` the α-response time of these pairs is; past the end if infinite."""
        return _place(times, requests.response_min[served], needed)

    def scheduled(allocation: Allocation) -> int:
        """The same for these units under a quick dispatch with foresight, if below `reached`."""

        def suffices(at: int) -> bool:
            scheduler = Scheduler(requests, useful_pairs(problem, times[at]))
            return bool(scheduler.served(allocation).sum() >= needed)

        at = bisect_left(range(reached), True, proven, key=suffices)
        return at if at < reached and suffices(at) else reached

    start = best = trial = starting_allocation(problem)
    reached = place(pairs[replayed(requests, pairs, best)])
    details = {"start_objective": float(times[reached]) if reached < len(times) else None}
    proven = low = place(pairs[nearest])  # nothing below `proven` can be reached
    first, stuck = True, False
    while proven < reached and (left := limits.after(started)).time_s > 0:
        if low >= reached:  # come back, with the time that is left, to what was undecided
            low = proven
        # The shortest time has the smallest program, whose units suit longer times too. So it
        # comes first, and is solved to the end after a program that was too large to decide.
        middle, first = proven if first or stuck else (low + reached - 1) // 2, False
        step = model(problem, useful_pairs(problem, times[middle]))
        share = replace(left, time_s=max(left.time_s / 3, min(left.time_s, 1)), gap=0)
        result = step.solve(trial, share, enough=None if stuck else needed)
        assert result.allocation and result.objective is not None and result.bound is not None
        trial, stuck = result.allocation, not stuck and result.objective < needed <= result.bound
        if result.objective >= needed:
            best, reached = trial, place(step.pairs[step.serve.value > 0.5])
        else:
            low = max(low, middle + 1)
            proven = middle + 1 if result.bound < needed else proven
            if (sooner := scheduled(trial)) < reached:
                best, reached = trial, sooner
        if proven == len(times):
            return _infeasible(problem, needed, int(result.bound))
        if reached < len(times) and times[reached] <= times[proven] * (1 + limits.gap):
            break
    if reached == len(times):
        raise NothingFoundError(
            f"No allocation that serves {needed:,} of the {len(requests):,} calls was found in "
            f"{limits.time_s:.3g} s. Raise the time limit, alpha or the fleet."
        )
    status: Status = "optimal" if proven == reached else "feasible"
    result = Result(best, status, float(times[reached]), float(times[proven]), details=details)
    return credited(result, start, starter(problem))


def _place(times: Floats, response_min: Floats, needed: int) -> int:
    if len(response_min) < needed:
        return len(times)
    return int(np.searchsorted(times, np.sort(response_min)[needed - 1]))


def _infeasible(problem: Problem, needed: int, most: int) -> Result:
    message = (
        f"alpha = {problem.targets.alpha[0]:g} needs {needed:,} of the {len(problem.requests):,} "
        f"calls served, but a fleet of {problem.fleet} can serve at most {most:,}, however late. "
        "Raise alpha or the fleet."
    )
    return Result(None, "infeasible", message=message)
