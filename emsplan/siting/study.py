"""The steps of a siting study: sample average approximation, with a candidate a sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.core.strategy import Strategy
from emsplan.evaluation.basis import Basis, Resolve
from emsplan.evaluation.candidates import Scores
from emsplan.evaluation.choice import Choice, Criteria, choose
from emsplan.evaluation.splits import Part
from emsplan.evaluation.study import Findings, ScoresByStrategy, Study
from emsplan.progress import log
from emsplan.siting import proposals
from emsplan.siting.basis import SiteBasis, add_sites
from emsplan.siting.build_order import Opening
from emsplan.siting.fleet_curve import FleetCurve
from emsplan.siting.proposals import Proposal
from emsplan.siting.reach import Unreachable


@dataclass(frozen=True, eq=False)
class Outlook:
    """For the chosen sites: the order to open them in, what more units buy, and the gaps left."""

    order: list[Opening]
    curves: list[FleetCurve]
    unreachable: list[Unreachable]


SiteFindings = Findings[Proposal, Outlook]


@dataclass(frozen=True, eq=False)
class SiteStudy(Study[Proposal]):
    basis: SiteBasis

    @property
    def criteria(self) -> Criteria:
        return replace(proposals.criteria_of(self.basis), objective=self.basis.settings.objective)

    def best_of_samples(
        self, candidates: Sequence[Proposal], validation: ScoresByStrategy
    ) -> Proposal | None:
        """Pick the samples' best candidate, whose sample the exact model is then given."""
        sampled = [c for c in candidates if c.sample is not None]
        scores = {c: validation[c.strategy] for c in sampled if c.strategy}
        if not scores:
            return None
        return choose(sampled, scores, proposals.criteria_of(self.basis)).candidate

    def score(self, strategy: Strategy, part: Part) -> Scores:
        if part == "validation":
            return proposals.validation_scores(self.basis, strategy)
        real = self.basis.score(strategy, "test")
        return Scores(real, real, sampled=self.basis.score(strategy, "fresh"))

    def curve_starts(self, choice: Choice[Proposal]) -> dict[str, tuple[Bools, Allocation]]:
        """Give the sites and units from which to vary the fleet: the chosen ones, and today's."""
        basis, chosen = self.basis, choice.candidate
        starts = {"chosen": (chosen.opened(basis), chosen.allocation(basis))}
        if replanned := choice.best.get("search"):
            starts["today"] = basis.existing, replanned.allocation(basis)
        return starts


def set_up_study(basis: Basis, resolve: Resolve = Path) -> SiteStudy:
    with_sites = add_sites(basis, resolve)
    sites, calls = len(with_sites.names), with_sites.calls_per_week
    log.info("Choosing among %d sites, for about %.0f calls a week", sites, calls)
    return SiteStudy(with_sites)
