"""Siting as a study: sample average approximation, with a proposal from each sample."""

from dataclasses import dataclass, replace
from pathlib import Path

from emsplan.calls.history import History
from emsplan.core.strategy import Strategy
from emsplan.evaluation.basis import Resolve
from emsplan.evaluation.candidates import Scores
from emsplan.evaluation.choice import Choice, Criteria, choose
from emsplan.evaluation.splits import Part
from emsplan.evaluation.steps import IN_TURN, Steps
from emsplan.evaluation.study import Findings, Study
from emsplan.progress import log
from emsplan.settings import Settings
from emsplan.siting import proposals
from emsplan.siting.basis import SiteBasis, fit_site_basis
from emsplan.siting.build_order import Opening, build_order
from emsplan.siting.fleet_curve import FleetCurve, fleet_curve
from emsplan.siting.proposals import Proposal
from emsplan.siting.reach import Unreachable, unreachable


@dataclass(frozen=True, eq=False)
class Outlook:
    """What follows from the chosen sites."""

    order: list[Opening]
    curves: list[FleetCurve]
    unreachable: list[Unreachable]


SiteFindings = Findings[Proposal, Outlook]


@dataclass(frozen=True, eq=False)
class SiteStudy(Study[Proposal, Outlook]):
    basis: SiteBasis

    @property
    def criteria(self) -> Criteria:
        return replace(proposals.criteria_of(self.basis), objective=self.basis.settings.objective)

    def propose(self, steps: Steps) -> list[Proposal]:
        """The exact model is given the sample whose proposal did best on validation weeks."""
        basis, wanted = self.basis, self.basis.settings.site
        sampling = [
            steps.submit(f"policy {sample + 1}", proposals.from_sample, basis, sample)
            for sample in range(wanted.policies)
        ]
        placing = [
            steps.submit(f"compare {method}", proposals.plain, basis, method)
            for method in proposals.plain_methods(basis)
        ]
        made = [pending.result() for pending in sampling]
        if wanted.exact_time_limit_s:
            scores = {
                c: found.result() for c, found in self.scoring(steps, made, "validation").items()
            }
            greedy = (
                choose(made, scores, proposals.criteria_of(basis)).candidate if scores else None
            )
            made.append(steps.submit("site-exact", proposals.exact, basis, greedy).result())
        return [*(pending.result() for pending in placing), *made]

    def score(self, strategy: Strategy, part: Part) -> Scores:
        if part == "validation":
            return proposals.validation_scores(self.basis, strategy)
        real = self.basis.score(strategy, "test")
        return Scores(real, real, sampled=self.basis.score(strategy, "fresh"))

    def conclude(self, steps: Steps, choice: Choice[Proposal]) -> Outlook:
        basis, chosen = self.basis, choice.candidate
        order = steps.submit("order sites", build_order, basis, chosen)
        known = {"chosen": (chosen.opened(basis), chosen.allocation(basis))}
        if replanned := choice.best.get("search"):
            known["today"] = basis.existing, replanned.allocation(basis)
        curves = [
            steps.submit(f"fleet curve on {label} sites", fleet_curve, basis, *start, label)
            for label, start in known.items()
        ]
        reach = steps.submit("check reach", unreachable, basis, chosen.opened(basis))
        return Outlook(order.result(), [curve.result() for curve in curves], reach.result())


def prepare(
    history: History, settings: Settings, resolve: Resolve = Path, steps: Steps = IN_TURN
) -> SiteStudy:
    basis = fit_site_basis(history, settings, resolve, steps)
    sites, calls = len(basis.names), basis.calls_per_week
    log.info("Choosing among %d sites, for about %.0f calls a week", sites, calls)
    return SiteStudy(basis)
