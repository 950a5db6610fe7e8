"""What a siting study proposes: the sites chosen on each sample, and plain uses of today's.

The model has one class of call, so every call of a sample counts as priority 1. `search` then
places the fleet anew on the chosen sites, since the model's own allocation rests on foresight.
"""

from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.core.strategy import Strategy
from emsplan.errors import SolverError
from emsplan.models import registry
from emsplan.models.problem import Result, SolverLimits
from emsplan.models.solver.scip import NothingFoundError
from emsplan.progress import log
from emsplan.studies.candidates import Candidate, Scores
from emsplan.studies.choice import Criteria, sort_key
from emsplan.studies.siting.features import SiteFeatures
from emsplan.studies.siting.placing import place
from emsplan.wording import count, percent


@dataclass(frozen=True, eq=False)
class SiteCandidate(Candidate):
    """Sites, and crews at them. The paper calls one that was made on a sample a policy."""

    sample: int | None = None  # which sample a siting method saw

    @property
    def label(self) -> str:
        return self.method + ("" if self.sample is None else f" of sample {self.sample + 1}")

    def allocation(self, features: SiteFeatures) -> Allocation:
        assert self.strategy
        return replace(self.strategy.roster.at_peak(features.names), als=None)

    def opened(self, features: SiteFeatures) -> Bools:
        assert self.strategy
        return np.isin(features.names, self.strategy.roster.stations) | features.kept


def criteria_of(features: SiteFeatures) -> Criteria:
    risk = features.settings.site.objective == "risk"
    remedy = "Raise site.time_limit_s, or loosen the rules under [site]."
    return Criteria(
        features.settings.objective.without_limits(),
        remedy,
        "alpha_response" if risk else "on_time",
    )


def validation_scores(features: SiteFeatures, strategy: Strategy) -> Scores:
    score = features.score(strategy, "validation")
    return Scores(score, score)


def from_sample(features: SiteFeatures, sample: int) -> SiteCandidate:
    wanted = features.settings.site
    label = f"Policy {sample + 1} of {wanted.policies}"
    return _solved(features, wanted.method, sample, wanted.time_limit_s, label)


def exact(features: SiteFeatures, greedy: SiteCandidate | None) -> SiteCandidate:
    """The best sites for the greedy proposal's own sample; without a budget, at most as many."""
    wanted, cap = features.settings.site, features.settings.site.max_stations
    if greedy and wanted.budget is None:
        cap = int(greedy.opened(features).sum())
    sample = (greedy and greedy.sample) or 0
    return _solved(features, "site-exact", sample, wanted.exact_time_limit_s, "site-exact", cap)


def plain_methods(features: SiteFeatures) -> list[str]:
    """The baseline comes first: today's allocation, unless its fleet differs."""
    current, fleet = features.current, features.settings.fleet.units
    if fleet > features.capacity[features.existing].sum():
        return ["greedy"] + ["current"] * bool(current)
    baseline = [] if current and current.fleet == fleet else ["proportional"]
    return [*baseline, *["current"] * bool(current), "uniform", "search", "greedy"]


def plain(features: SiteFeatures, method: str) -> SiteCandidate:
    """`greedy` may use any site, as in the paper, and the others only today's stations."""
    log.info("Placing the fleet by %s, to compare with", method)
    current = features.current and replace(features.current, als=None)
    current = current and Allocation.from_json(current.to_json(), features.names)
    result = Result(current, "feasible")
    if method != "current":
        sites, start = (
            features.existing | (method == "greedy"),
            current if method == "search" else None,
        )
        result = place(features, method, sites, features.settings.fleet.units, start)
    assert result.allocation
    as_is = method == "current" and features.roster
    strategy = Strategy(as_is) if as_is else features.strategy(result.allocation)
    return replace(_proposal(method, strategy, result), excluded="It is only for comparison.")


def _solved(
    features: SiteFeatures,
    method: str,
    sample: int,
    time_s: float,
    label: str,
    cap: int | None = None,
) -> SiteCandidate:
    problem, plan = features.problem(sample), features.settings.plan
    if cap:
        problem = problem.with_options(max_stations=cap)
    try:
        result = registry.run(method, problem, SolverLimits(time_s, 0.0, plan.seed))
    except SolverError as error:
        timed_out = isinstance(error, NothingFoundError)
        result = Result(None, "infeasible", message=str(error), cut_short=timed_out)
    if result.allocation is None:
        log.info("%s: %s", label, result.message)
        return _proposal(method, None, result, sample)
    # The model places units with foresight on a few weeks. Its sites hold up better than that.
    ordered = [step["station"] for step in result.details.get("build_order", [])]
    sites = np.isin(features.names, ordered) | (result.allocation.units > 0) | features.kept
    searched = place(features, "search", sites, problem.fleet, result.allocation)
    rivals = [
        features.strategy(units) for units in (result.allocation, searched.allocation) if units
    ]
    scores = {strategy: validation_scores(features, strategy) for strategy in rivals}
    best = max(rivals, key=lambda strategy: sort_key(scores[strategy], criteria_of(features)))
    stations = count(len(best.roster.stations), "station")
    share = percent(np.nan_to_num(scores[best].days.tally.share(1)))
    log.info("%s: %s, %s of priority 1 on time in validation weeks", label, stations, share)
    result = replace(
        result,
        found_by=result.found_by if best is rivals[0] else searched.found_by,
        cut_short=result.cut_short or searched.cut_short,
    )
    return _proposal(method, best, result, sample)


def _proposal(
    method: str, strategy: Strategy | None, result: Result, sample: int | None = None
) -> SiteCandidate:
    return SiteCandidate(
        method, result.status, strategy, result.seconds, result.message, (result,), sample=sample
    )
