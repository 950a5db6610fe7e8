"""Placing a fleet on given sites, by a method of the daily plan."""

from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.evaluation.evaluate import simulator_for
from emsplan.models import registry
from emsplan.models.problem import Limits, Problem, Result
from emsplan.models.starts import completed
from emsplan.siting.basis import SiteBasis

_SEARCH_CALLS = 40_000
_EFFORT = 0.2  # of the daily plan's search, as a study places dozens of fleets


def place(
    basis: SiteBasis, method: str, sites: Bools, fleet: int, start: Allocation | None = None
) -> Result:
    """Place the fleet on `sites`, which must hold it. The answer lists all the study's sites."""
    settings, plan = basis.settings, basis.settings.plan
    calls = basis.sample("placing", basis.weeks_for(_SEARCH_CALLS))
    world = basis.world_of(calls, sites)
    pooled = world.requests
    problem = Problem(
        pooled.take(np.arange(len(pooled)) < plan.model_calls),
        fleet,
        basis.capacity[sites],
        settings.response_targets,
        options={"effort": _EFFORT} if method == "search" else {},
        pooled=pooled,
        simulator=simulator_for(world) if plan.simulator != "loss" else None,
    )
    if start:
        problem = replace(problem, start=completed(problem, start.units[sites]))
    if method == "greedy":  # it does not look at `pooled`
        problem = replace(problem, requests=pooled)
    result = registry.run(method, problem, Limits(plan.time_limit_s, plan.gap, plan.seed))
    if result.allocation is None:
        return result
    return replace(
        result, allocation=Allocation.from_json(result.allocation.to_json(), basis.names)
    )
