"""Rostering as a study. The roster that is published is the very one that was tested."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from emsplan.calls.history import History
from emsplan.core.comparison import compare
from emsplan.core.strategy import Strategy
from emsplan.errors import InfeasibleError
from emsplan.evaluation.basis import Resolve
from emsplan.evaluation.candidates import Candidate, Scores
from emsplan.evaluation.choice import Choice, Criteria
from emsplan.evaluation.evaluate import evaluate
from emsplan.evaluation.splits import Part
from emsplan.evaluation.steps import IN_TURN, Steps
from emsplan.evaluation.study import Findings, Study
from emsplan.progress import log
from emsplan.rostering import budget, design
from emsplan.rostering.basis import RosterBasis, fit_roster_basis
from emsplan.rostering.design import Design
from emsplan.rostering.need import Need, find_need
from emsplan.rostering.polish import polished
from emsplan.rostering.rules import HOURS, on_duty, starts_of
from emsplan.rostering.weeks import sample_weeks
from emsplan.settings import Settings

FOLLOWING = "demand-following"
SAME_HOURS = 0.01
_PEAK_OVER_MEAN = 2.5  # need is found for fleets up to this many times the average on duty


@dataclass(frozen=True, eq=False)
class Proposal(Candidate):
    design: Design | None = None


@dataclass(frozen=True, eq=False)
class Outlook:
    hours: float  # the budget
    need: Need
    curve: list[budget.Point]


RosterFindings = Findings[Proposal, Outlook]


@dataclass(frozen=True, eq=False)
class RosterStudy(Study[Proposal, Outlook]):
    basis: RosterBasis
    need: Need
    hours: float  # worked a week
    baseline: Design
    drafted: Design | None  # by the search for the fewest hours

    @property
    def criteria(self) -> Criteria:
        return Criteria(
            # A roster that breaks a limit has been excluded already, with the reason.
            self.basis.settings.objective.without_limits(),
            "Raise the hours, or loosen [limits] or [roster].",
            whole_period=True,
            incumbent="current",
            standing="the baseline is kept",
        )

    def propose(self, steps: Steps) -> list[Proposal]:
        basis, need, hours, against = self.basis, self.need, self.hours, self.baseline
        following = steps.submit("follow calls per hour", _following, basis, need, hours)
        drafted = (
            self.drafted
            or steps.submit("pick shifts", design.by_need, basis, need, hours, against).result()
        )
        better = steps.submit("polish", polished, basis, need, drafted, hours, against).result()
        made = {"current" if basis.known else "proportional": against, "program": drafted}
        made |= {"polished": better} if better.crews != drafted.crews else {}
        made |= {FOLLOWING: found} if (found := following.result()) else {}
        proposals = self._judged(steps, made)
        if all(p.excluded for p in proposals if p.method in ("program", "polished")):
            wary, starts = _with_half_the_limits(basis), starts_of(drafted.crews)
            made["cautious"] = steps.submit(
                "pick shifts with care", design.by_need, wary, need, hours, against, starts
            ).result()
            proposals = self._judged(steps, made)
        return proposals

    def score(self, strategy: Strategy, part: Part) -> Scores:
        score = evaluate(strategy, self.basis.worlds[part])
        return Scores(score, score)

    def conclude(self, steps: Steps, choice: Choice[Proposal]) -> Outlook:
        drafted = choice.best["program"].design
        assert drafted
        shared = self.baseline, starts_of(drafted.crews)
        points = [
            steps.submit(
                f"roster for {part:.0%} of the hours",
                budget.point_at,
                *(self.basis, self.need, part * self.hours, *shared),
            )
            for part in budget.CURVE
        ]
        return Outlook(self.hours, self.need, [p for each in points if (p := each.result())])

    def _judged(self, steps: Steps, made: dict[str, Design]) -> list[Proposal]:
        """The first is the baseline. Each says why it may not be chosen, if it may not."""
        proposals = [
            Proposal(
                method,
                "feasible",
                Strategy(design.roster_of(self.basis, self.need.weeks, each.crews)),
                design=each,
            )
            for method, each in made.items()
        ]
        scores = [each.result() for each in self.scoring(steps, proposals, "validation").values()]
        return [
            replace(proposal, excluded=self._objection(proposal, own, scores[0]))
            for proposal, own in zip(proposals, scores, strict=True)
        ]

    def _objection(self, proposal: Proposal, scores: Scores, baseline: Scores) -> str:
        assert proposal.design
        settings, crews = self.basis.settings, proposal.design.crews
        if proposal.method == "current":
            if abs(proposal.design.hours / self.hours - 1) > SAME_HOURS:
                return "Its hours are not those asked for."
            if on_duty(crews).sum(axis=0).min() < (settings.roster.least_cover or 0):
                return "It falls below the least cover."
        elif fault := self.basis.rules.for_hours(self.hours).broken(crews):
            return f"It breaks a rule: {fault}."
        if settings.roster.meet_targets and (missed := budget.missed_targets(scores.period)):
            return f"On validation days, {'; '.join(missed.values())}."
        over = compare(baseline.period, scores.period).breaches
        return " ".join(f"{breach.text[:-1]} (limits.{breach.limit})." for breach in over)


def prepare(
    history: History, settings: Settings, resolve: Resolve = Path, steps: Steps = IN_TURN
) -> RosterStudy:
    """Settles the demand, the need by hour, the budget and the baseline."""
    basis = fit_roster_basis(history, settings, resolve, steps)
    wanted, rules = basis.settings.roster, basis.rules
    if wanted.meet_targets:
        steps.run("check reach", budget.require_reachable, basis)
    weeks = steps.run("sample weeks", sample_weeks, basis)
    baseline = steps.run("baseline", design.baseline, basis, weeks, wanted.hours)
    hours, drafted = wanted.hours or baseline.hours, None
    most = math.ceil(_PEAK_OVER_MEAN * hours / HOURS) + 1
    most = rules.most_on_duty if wanted.meet_targets else most
    need = steps.submit("need by hour", find_need, weeks, rules, most).result()
    if wanted.meet_targets:
        search = steps.submit("fewest hours", budget.fewest_hours, basis, need, baseline)
        hours, drafted = search.result()
        baseline = steps.run("baseline", design.baseline, basis, weeks, hours)
    calls = f"{basis.demand.calls_per_week:,.0f}"
    log.info("Rostering %s hours for %s calls a week", f"{hours:,.0f}", calls)
    return RosterStudy(basis, need, hours, baseline, drafted)


def _following(basis: RosterBasis, need: Need, hours: float) -> Design | None:
    try:
        return design.by_calls(basis, need.weeks, hours)
    except InfeasibleError:
        return None


def _with_half_the_limits(basis: RosterBasis) -> RosterBasis:
    limits = basis.settings.limits
    settings = basis.settings.model_copy(update={"limits": limits.halved(dict(limits))})
    return replace(basis, settings=settings)
