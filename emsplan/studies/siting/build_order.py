"""The chosen sites in the order to open them, with what each one adds."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.intervals import Interval, gain, share
from emsplan.core.outcome import finite
from emsplan.errors import SolverError
from emsplan.models.problem import SolverLimits
from emsplan.models.siting.opening import open_sites
from emsplan.progress import log
from emsplan.studies.siting.features import SiteFeatures
from emsplan.studies.siting.placing import place
from emsplan.studies.siting.proposals import SiteCandidate

_REPLAYED_CALLS = 60_000


@dataclass(frozen=True)
class Opening:
    station: str
    # The model's own figures, with foresight: calls a week, or minutes.
    model_gain: float | None
    model_objective: float | None
    # These are of the objective's priority, replayed once the sites so far hold the fleet.
    share: Interval | None = None
    share_gain: Interval | None = None
    alpha_response_min: float | None = None


def build_order(features: SiteFeatures, chosen: SiteCandidate) -> list[Opening]:
    """For the replays, the fleet is placed anew on the sites opened so far.

    Kept sites come first, and are replayed only together.
    """
    steps, fleet = _steps(features, chosen), features.settings.fleet.units
    priority = features.settings.objective.priority
    weeks = min(features.weeks_for(_REPLAYED_CALLS), features.settings.site.fresh_weeks)
    opened, allocation, before = np.zeros(len(features.names), bool), None, None
    for i, step in enumerate(steps):
        opened[features.names.index(step.station)] = True
        if features.capacity[opened].sum() < fleet or (features.kept & ~opened).any():
            continue
        log.info("Build order: replaying step %d of %d", i + 1, len(steps))
        strategy = chosen.strategy
        if step is not steps[-1]:
            allocation = place(features, "search", opened, fleet, allocation).allocation
            strategy = features.strategy(allocation) if allocation else None
        assert strategy
        now = features.score(strategy, "fresh", weeks)
        steps[i] = replace(
            step,
            share=share(now.tally, priority),
            share_gain=gain(now.tally, before.tally, priority) if before else None,
            alpha_response_min=finite(now.alpha_min(priority)),
        )
        before = now
    return steps


def _steps(features: SiteFeatures, chosen: SiteCandidate) -> list[Opening]:
    """The model's order, made again where a site that it opened was left with no unit."""
    problem, opened = features.problem(chosen.sample or 0), chosen.opened(features)
    names = features.sites["station"].filter(opened).to_list()
    steps = chosen.results[0].details.get("build_order", [])
    if sorted(step["station"] for step in steps) != names:
        only = replace(problem, capacity=problem.capacity * opened)
        limits, steps = SolverLimits(features.settings.site.time_limit_s), []
        with suppress(SolverError):
            steps = open_sites(only, limits, lazy=True, open_all=True).details.get(
                "build_order", []
            )
    listed = {step["station"] for step in steps}
    scale = features.policy_weeks if features.settings.site.objective == "time" else 1
    return [
        Opening(
            step["station"],
            *(
                None if step.get(key) is None else step[key] / scale
                for key in ("gain", "objective")
            ),
        )
        for step in [*steps, *({"station": name} for name in names if name not in listed)]
    ]
