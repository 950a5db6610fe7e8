"""The steps of a roster study. Nothing is refitted: the roster published is the one tested."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from emsplan.core.comparison import compare
from emsplan.core.objective import EQUAL_HOURS
from emsplan.core.strategy import Strategy
from emsplan.errors import InfeasibleError
from emsplan.ingest.history import History
from emsplan.progress import log
from emsplan.settings import Settings
from emsplan.studies.candidates import Candidate, Criteria, Scores
from emsplan.studies.evaluate import evaluate
from emsplan.studies.features import Resolve, fit_features
from emsplan.studies.rostering import budget, design
from emsplan.studies.rostering.design import RosterDesign, design_by_need
from emsplan.studies.rostering.features import RosterFeatures, forecast_demand, scale_to_demand
from emsplan.studies.rostering.need import CrewNeed, find_need
from emsplan.studies.rostering.polish import polish_roster
from emsplan.studies.rostering.rules import HOURS, on_duty, starts_of
from emsplan.studies.rostering.weeks import sample_weeks
from emsplan.studies.splits import Part, split_all_days
from emsplan.studies.study import (
    Findings,
    ScoresByStrategy,
    Study,
    check_simulator,
    collect_findings,
    select,
    simulate,
)

FOLLOWING = "demand-following"
CAUTIOUS = "cautious"
_PEAK_OVER_MEAN = 2.5  # need is found for fleets up to this many times the average on duty


@dataclass(frozen=True, eq=False)
class RosterCandidate(Candidate):
    design: RosterDesign | None = None


@dataclass(frozen=True, eq=False)
class HoursCurve:
    """What other numbers of hours would achieve."""

    hours: float  # the budget
    need: CrewNeed
    curve: list[budget.BudgetPoint]


RosterFindings = Findings[RosterCandidate, HoursCurve]


@dataclass(frozen=True, eq=False)
class SettledBudget:
    """The hours to roster, and what was worked out to settle them."""

    hours: float  # worked a week
    need: CrewNeed
    baseline: RosterDesign
    drafted: RosterDesign | None = None  # what the search for the fewest hours ended with


def settle_budget(features: RosterFeatures) -> SettledBudget:
    """Find the need by hour and the hours: those asked for, today's, or the fewest that do."""
    wanted, rules = features.settings.roster, features.rules
    if wanted.meet_targets:
        budget.require_reachable(features)
    weeks = sample_weeks(features)
    baseline = design.design_baseline(features, weeks, wanted.hours)
    if wanted.meet_targets:
        need = find_need(weeks, rules.most_on_duty)
        hours, drafted = budget.fewest_hours(features, need, baseline)
        return SettledBudget(hours, need, design.design_baseline(features, weeks, hours), drafted)
    hours = wanted.hours or baseline.hours
    most = math.ceil(_PEAK_OVER_MEAN * hours / HOURS) + 1
    return SettledBudget(hours, find_need(weeks, most), baseline)


def set_up_study(features: RosterFeatures, settled: SettledBudget) -> "RosterStudy":
    calls = f"{features.demand.calls_per_week:,.0f}"
    log.info("Rostering %s hours for %s calls a week", f"{settled.hours:,.0f}", calls)
    return RosterStudy(features, settled.need, settled.hours, settled.baseline, settled.drafted)


@dataclass(frozen=True, eq=False)
class RosterStudy(Study[RosterCandidate]):
    features: RosterFeatures
    need: CrewNeed
    hours: float
    baseline: RosterDesign
    drafted: RosterDesign | None

    @property
    def criteria(self) -> Criteria:
        return Criteria(
            # A roster that breaks a limit has been excluded already, with the reason.
            self.features.settings.objective.without_limits(),
            "Raise the hours, or loosen [limits] or [roster].",
            whole_period=True,
            incumbent="current",
            standing="the baseline is kept",
        )

    def pick_shifts(self) -> RosterDesign:
        """Solve the integer program that covers the need by hour."""
        return self.drafted or design_by_need(self.features, self.need, self.hours, self.baseline)

    def pick_shifts_cautiously(self, picked: RosterDesign) -> RosterDesign:
        """Solve it again with the same start times, under half of every limit."""
        starts = starts_of(picked.crews)
        features = self.features.halve_limits(dict(self.features.settings.limits))
        return design_by_need(features, self.need, self.hours, self.baseline, starts)

    def polish(self, picked: RosterDesign) -> RosterDesign | None:
        """Improve the roster by local search. The result is None if no change helps."""
        better = polish_roster(self.features, self.need, picked, self.hours, self.baseline)
        return better if better.crews != picked.crews else None

    def follow_demand(self) -> RosterDesign | None:
        """Staff each hour in proportion to its calls, for comparison, if the rules allow it."""
        try:
            return design.design_by_calls(self.features, self.need.weeks, self.hours)
        except InfeasibleError:
            return None

    def list_candidates(
        self, picked: RosterDesign, better: RosterDesign | None, following: RosterDesign | None
    ) -> list[RosterCandidate]:
        designs = {"current" if self.features.known else "proportional": self.baseline}
        made = designs | {"program": picked, "polished": better, FOLLOWING: following}
        return [self.propose(method, each) for method, each in made.items() if each]

    def propose(self, method: str, made: RosterDesign) -> RosterCandidate:
        return RosterCandidate(method, "feasible", Strategy(made.roster), design=made)

    def needs_caution(
        self, candidates: Sequence[RosterCandidate], validation: ScoresByStrategy
    ) -> bool:
        """Tell whether the validation days rule out both the program's roster and its polish."""
        optimised = [c for c in candidates if c.method in ("program", "polished")]
        return all(self.screen(c, candidates[0], validation) for c in optimised)

    def score(self, strategy: Strategy, part: Part) -> Scores:
        score = evaluate(strategy, self.features.worlds[part])
        return Scores(score, score)

    def screen(
        self, candidate: RosterCandidate, baseline: RosterCandidate, validation: ScoresByStrategy
    ) -> str:
        assert candidate.design and candidate.strategy and baseline.strategy
        settings, crews = self.features.settings, candidate.design.crews
        if candidate.method == "current":
            if abs(candidate.design.hours / self.hours - 1) > EQUAL_HOURS:
                return "Its hours are not those asked for."
            if on_duty(crews).sum(axis=0).min() < (settings.roster.least_cover or 0):
                return "It falls below the least cover."
        elif fault := self.features.rules.for_hours(self.hours).broken(crews):
            return f"It breaks a rule: {fault}."
        score = validation[candidate.strategy].period
        if settings.roster.meet_targets and (missed := budget.missed_targets(score)):
            return f"On validation days, {'; '.join(missed.values())}."
        over = compare(validation[baseline.strategy].period, score).breaches
        return " ".join(f"{breach.text[:-1]} (limits.{breach.limit})." for breach in over)

    def try_hours(self, picked: RosterDesign, share: float) -> budget.BudgetPoint | None:
        """Roster a share of the hours with the same start times, and score it on the test days."""
        features, hours, starts = self.features, share * self.hours, starts_of(picked.crews)
        try:
            made = design_by_need(features, self.need, hours, self.baseline, starts)
        except InfeasibleError:  # The rules allow no roster of these hours.
            return None
        return budget.BudgetPoint(made.roster, self.score(Strategy(made.roster), "test").days)

    def join_curve(self, points: Iterable[budget.BudgetPoint | None]) -> HoursCurve:
        return HoursCurve(self.hours, self.need, [point for point in points if point])


def fit_roster_features(
    history: History, settings: Settings, resolve: Resolve = Path
) -> RosterFeatures:
    """Fit for the operations simulator, which alone knows queues, types and kilometres."""
    split, settings = split_all_days(history, settings), settings.with_plan(simulator="operations")
    demand = forecast_demand(history, settings, split)
    return scale_to_demand(fit_features(history, settings, split, resolve), demand)


def find_roster(features: RosterFeatures) -> RosterFindings:
    """Take the steps of `flows/roster.py` without Prefect, for `emsplan.api.roster`."""
    study = set_up_study(features, settle_budget(features))
    picked = study.pick_shifts()
    candidates = study.list_candidates(picked, study.polish(picked), study.follow_demand())
    validation = simulate(study, candidates, "validation")
    if study.needs_caution(candidates, validation):
        candidates.append(study.propose(CAUTIOUS, study.pick_shifts_cautiously(picked)))
        validation |= simulate(study, candidates[-1:], "validation")
    selection = select(study, candidates, validation)

    test = simulate(study, candidates, "test")
    curve = study.join_curve(study.try_hours(picked, share) for share in budget.CURVE)
    return collect_findings(study, selection, test, curve, check_simulator(features))
