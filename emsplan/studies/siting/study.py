"""The steps of a siting study: sample average approximation, with a candidate a sample.

The model has one class of call, so every call of a sample counts as priority 1. `search` then
places the fleet anew on the chosen sites, since the model's own allocation rests on foresight.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.core.strategy import Strategy
from emsplan.errors import SolverError
from emsplan.models import registry
from emsplan.models.problem import Result, SolverLimits
from emsplan.models.solver.scip import NothingFoundError
from emsplan.progress import log
from emsplan.studies.candidates import Candidate, Choice, Criteria, Scores, choose, sort_key
from emsplan.studies.features import Features, Resolve
from emsplan.studies.siting.features import SiteFeatures, add_sites, place_fleet
from emsplan.studies.splits import Part
from emsplan.studies.study import ScoresByStrategy, Study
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


def solve_sample(features: SiteFeatures, sample: int) -> SiteCandidate:
    wanted = features.settings.site
    label = f"Policy {sample + 1} of {wanted.policies}"
    return _choose_sites(features, wanted.method, sample, wanted.time_limit_s, label)


def solve_exactly(features: SiteFeatures, greedy: SiteCandidate | None) -> SiteCandidate:
    """Find the best sites for the greedy candidate's sample; with no budget, at most as many."""
    wanted, cap = features.settings.site, features.settings.site.max_stations
    if greedy and wanted.budget is None:
        cap = int(greedy.opened(features).sum())
    sample = (greedy and greedy.sample) or 0
    return _choose_sites(
        features, "site-exact", sample, wanted.exact_time_limit_s, "site-exact", cap
    )


def list_plain_methods(features: SiteFeatures) -> list[str]:
    """List the methods to compare with. Today's allocation is first, unless its fleet differs."""
    current, fleet = features.current, features.settings.fleet.units
    today = ["current"] if current else []
    if fleet > features.capacity[features.existing].sum():
        return ["greedy", *today]
    baseline = [] if current and current.fleet == fleet else ["proportional"]
    return [*baseline, *today, "uniform", "search", "greedy"]


def place_plainly(features: SiteFeatures, method: str) -> SiteCandidate:
    """Place the fleet by a plain method. As in the paper, only `greedy` may use new sites."""
    log.info("Placing the fleet by %s, to compare with", method)
    current = features.current and replace(features.current, als=None)
    current = current and Allocation.from_json(current.to_json(), features.names)
    result = Result(current, "feasible")
    if method != "current":
        sites = features.existing | (method == "greedy")
        start = current if method == "search" else None
        result = place_fleet(features, method, sites, features.settings.fleet.units, start)
    assert result.allocation
    as_is = method == "current" and features.roster
    strategy = Strategy(as_is) if as_is else features.strategy(result.allocation)
    return replace(_make_candidate(method, strategy, result), excluded="It is only for comparison.")


def _choose_sites(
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
        return _make_candidate(method, None, result, sample)
    # The model places units with foresight on a few weeks. Its sites hold up better than that.
    ordered = [step["station"] for step in result.details.get("build_order", [])]
    sites = np.isin(features.names, ordered) | (result.allocation.units > 0) | features.kept
    searched = place_fleet(features, "search", sites, problem.fleet, result.allocation)
    rivals = [
        features.strategy(units) for units in (result.allocation, searched.allocation) if units
    ]
    study, priority = SiteStudy(features), features.settings.objective.priority
    scores = {strategy: study.score(strategy, "validation") for strategy in rivals}
    best = max(rivals, key=lambda strategy: sort_key(scores[strategy], study.unlimited))
    stations = count(len(best.roster.stations), "station")
    share = percent(np.nan_to_num(scores[best].days.tally.share(priority)))
    log.info(
        "%s: %s, %s of priority %d on time in validation weeks", label, stations, share, priority
    )
    result = replace(
        result,
        found_by=result.found_by if best is rivals[0] else searched.found_by,
        cut_short=result.cut_short or searched.cut_short,
    )
    return _make_candidate(method, best, result, sample)


def _make_candidate(
    method: str, strategy: Strategy | None, result: Result, sample: int | None = None
) -> SiteCandidate:
    return SiteCandidate(
        method, result.status, strategy, result.seconds, result.message, (result,), sample=sample
    )


@dataclass(frozen=True, eq=False)
class SiteStudy(Study[SiteCandidate]):
    features: SiteFeatures

    @property
    def criteria(self) -> Criteria:
        settings = self.features.settings
        return Criteria(
            settings.objective,
            "Raise site.time_limit_s, or loosen the rules under [site].",
            "alpha_response" if settings.site.objective == "risk" else "on_time",
        )

    @property
    def unlimited(self) -> Criteria:
        """The criteria between candidates that have no baseline to hold the limits against."""
        return replace(self.criteria, objective=self.criteria.objective.without_limits())

    def best_of_samples(
        self, candidates: Sequence[SiteCandidate], validation: ScoresByStrategy
    ) -> SiteCandidate | None:
        """Pick the samples' best candidate, whose sample the exact model is then given."""
        sampled = [c for c in candidates if c.sample is not None]
        scores = {c: validation[c.strategy] for c in sampled if c.strategy}
        if not scores:
            return None
        return choose(sampled, scores, self.unlimited).candidate

    def score(self, strategy: Strategy, part: Part) -> Scores:
        score = self.features.score(strategy, part)
        fresh = self.features.score(strategy, "fresh") if part == "test" else None
        return Scores(score, score, sampled=fresh)

    def curve_starts(self, choice: Choice[SiteCandidate]) -> dict[str, tuple[Bools, Allocation]]:
        """Give the sites and units from which to vary the fleet: the chosen ones, and today's."""
        features, chosen = self.features, choice.candidate
        starts = {"chosen": (chosen.opened(features), chosen.allocation(features))}
        if replanned := choice.best.get("search"):
            starts["today"] = features.existing, replanned.allocation(features)
        return starts


def set_up_study(features: Features, resolve: Resolve = Path) -> SiteStudy:
    with_sites = add_sites(features, resolve)
    sites, calls = len(with_sites.names), with_sites.calls_per_week
    log.info("Choosing among %d sites, for about %.0f calls a week", sites, calls)
    return SiteStudy(with_sites)
