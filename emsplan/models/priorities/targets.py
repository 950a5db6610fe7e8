"""Finds an allocation that meets a lower priority's target, or explains why none can."""

import time
from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.targets import Targets
from emsplan.models.foresight import tbo
from emsplan.models.priorities.model import Incumbent, Instance
from emsplan.models.problem import Result, SolverLimits
from emsplan.models.starts import select_pairs, share_of_time, starting_allocation
from emsplan.wording import percent


def solve_missed_priorities(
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
        share = share_of_time(limits.after(started), 1 / (len(missed) - done))
        general, found, most = _solve_one_priority(instance, solution.allocation, lower, share)
        calls, needed = instance.calls[lower], instance.needed[lower]
        if most < needed:
            best_found = f" (the best found serves {found:,})" if found < most else ""
            reason = (
                f"Priority {lower} needs {needed:,} of its {calls:,} calls "
                f"({percent(1 - problem.targets.late_share(lower))}) served within "
                f"{problem.targets.threshold(lower):g} minutes, but at most {most:,} "
                f"({percent(most, calls)}) can be, even with foresight{best_found}. "
                f"{describe_remedy(instance)}"
            )
            return Result(None, "infeasible", message=reason)
    assert general
    whole = _with_best_reserve(instance, general, share_of_time(limits, 0.2))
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
    if len(pairs := select_pairs(urgent, urgent.targets.threshold(1))):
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
    pairs = select_pairs(alone, alone.targets.threshold(1))
    if not len(pairs):
        return None, 0, 0
    model = tbo.Model(alone, pairs)
    result = model.solve(starting_allocation(alone), limits, enough=int(instance.needed[lower]))
    assert result.objective is not None and result.bound is not None
    return result.allocation, int(result.objective), int(result.bound)


def describe_remedy(instance: Instance) -> str:
    fewer = "reserve fewer units, " if instance.reserved else ""
    moves = "allow more moves, " if instance.problem.max_moves is not None else ""
    return f"Raise the bound or alpha, {fewer}{moves}or add units or stations."


def describe_closest(instance: Instance, solution: Incumbent) -> str:
    misses = [
        f"{percent(instance.needed[p] - solution.missing[p], instance.calls[p])} of priority {p} "
        f"within {instance.problem.targets.threshold(p):g} minutes, where the target is "
        f"{percent(1 - instance.problem.targets.late_share(p))}"
        for p in np.flatnonzero(solution.missing).tolist()
    ]
    return f"The closest found serves {', and '.join(misses)}."
