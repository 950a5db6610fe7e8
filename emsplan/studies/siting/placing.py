"""Placing a fleet on given sites, by a method of the daily plan."""

from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.models import registry
from emsplan.models.problem import Problem, Result, SolverLimits
from emsplan.models.starts import complete_allocation
from emsplan.studies.evaluate import simulator_for
from emsplan.studies.siting.features import SiteFeatures

_SEARCH_CALLS = 40_000
_EFFORT = 0.2  # of the daily plan's search, as a study places dozens of fleets


def place(
    features: SiteFeatures, method: str, sites: Bools, fleet: int, start: Allocation | None = None
) -> Result:
    """Place the fleet on `sites`, which must hold it. The answer lists all the study's sites."""
    settings, plan = features.settings, features.settings.plan
    calls = features.sample("placing", features.weeks_for(_SEARCH_CALLS))
    world = features.world_of(calls, sites)
    pooled = world.requests
    problem = Problem(
        pooled.take(np.arange(len(pooled)) < plan.model_calls),
        fleet,
        features.capacity[sites],
        settings.response_targets,
        options={"effort": _EFFORT} if method == "search" else {},
        pooled=pooled,
        simulator=simulator_for(world) if plan.simulator != "loss" else None,
    )
    if start:
        problem = replace(problem, start=complete_allocation(problem, start.units[sites]))
    if method == "greedy":  # it does not look at `pooled`
        problem = replace(problem, requests=pooled)
    result = registry.run(method, problem, SolverLimits(plan.time_limit_s, plan.gap, plan.seed))
    if result.allocation is None:
        return result
    return replace(
        result, allocation=Allocation.from_json(result.allocation.to_json(), features.names)
    )
