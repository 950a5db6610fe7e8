"""The steps of a siting study: sample average approximation, with a candidate a sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.core.strategy import Strategy
from emsplan.progress import log
from emsplan.studies.candidates import Scores
from emsplan.studies.choice import Choice, Criteria, choose
from emsplan.studies.features import Features, Resolve
from emsplan.studies.siting import proposals
from emsplan.studies.siting.build_order import Opening
from emsplan.studies.siting.features import SiteFeatures, add_sites
from emsplan.studies.siting.fleet_curve import FleetCurve
from emsplan.studies.siting.proposals import SiteCandidate
from emsplan.studies.siting.reach import Unreachable
from emsplan.studies.splits import Part
from emsplan.studies.study import Findings, ScoresByStrategy, Study


@dataclass(frozen=True, eq=False)
class SiteAnalysis:
    """For the chosen sites: the order to open them in, what more units buy, and the gaps left."""

    order: list[Opening]
    curves: list[FleetCurve]
    unreachable: list[Unreachable]


SiteFindings = Findings[SiteCandidate, SiteAnalysis]


@dataclass(frozen=True, eq=False)
class SiteStudy(Study[SiteCandidate]):
    features: SiteFeatures

    @property
    def criteria(self) -> Criteria:
        return replace(
            proposals.criteria_of(self.features), objective=self.features.settings.objective
        )

    def best_of_samples(
        self, candidates: Sequence[SiteCandidate], validation: ScoresByStrategy
    ) -> SiteCandidate | None:
        """Pick the samples' best candidate, whose sample the exact model is then given."""
        sampled = [c for c in candidates if c.sample is not None]
        scores = {c: validation[c.strategy] for c in sampled if c.strategy}
        if not scores:
            return None
        return choose(sampled, scores, proposals.criteria_of(self.features)).candidate

    def score(self, strategy: Strategy, part: Part) -> Scores:
        if part == "validation":
            return proposals.validation_scores(self.features, strategy)
        real = self.features.score(strategy, "test")
        return Scores(real, real, sampled=self.features.score(strategy, "fresh"))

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
