"""What a study proposes, how each proposal did, and choosing one on validation scores alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, Literal, TypeVar

import numpy as np

from emsplan.core.comparison import Breach, compare
from emsplan.core.intervals import Interval, difference, gain, ratio
from emsplan.core.objective import Objective
from emsplan.core.score import Score
from emsplan.core.strategy import Strategy
from emsplan.errors import InfeasibleError
from emsplan.models.problem import Result
from emsplan.wording import count, gain_text

if TYPE_CHECKING:
    from emsplan.models.two_types.dispatch import CoverageScore
_MEASURES = {
    "on_time": "priority {} on time",
    "expected": "chance of priority {} on time",
    "alpha_response": "α-response time",
    "coverage": "coverage",
}
LEAST_GAIN = 0.005  # for which the last plan's strategy is given up


@dataclass(frozen=True, eq=False)
class Candidate:
    """A method's answer. It has no strategy if the method failed or found none."""

    method: str
    status: str  # a result's status, or "failed"
    strategy: Strategy | None
    seconds: float = 0.0
    message: str = ""
    results: tuple[Result, ...] = ()  # the method's own answers: one a shift
    excluded: str = ""  # why it is scored but may not be chosen

    @property
    def label(self) -> str:
        """A name that no other candidate of the study has."""
        return self.method

    @property
    def found_by(self) -> str | None:
        """The solver, or the heuristic that placed the units. Shifts that differ are all named."""
        if self.strategy is None:
            return None
        finders = [result.found_by or self.method for result in self.results] or [self.method]
        return ", ".join(dict.fromkeys(finders))

    @property
    def cut_short(self) -> bool:
        """Whether a time limit ended the search early. Such an answer is not cached."""
        return any(result.cut_short for result in self.results)


C = TypeVar("C", bound=Candidate)


@dataclass(frozen=True, eq=False)
class Scores:
    """A strategy's scores on the validation days or on the test days."""

    days: Score
    period: Score  # on every weekday of those weeks: more calls, so less noise
    sampled: Score | None = None  # on weeks drawn from the rates, where a study draws some
    coverage: "CoverageScore | None" = None  # for two vehicle types, on the period

    def coverage_gain(self, other: "Scores") -> Interval:
        """Give the gain over `other`, in coverage weight per incident."""
        if self.coverage is None or other.coverage is None:
            raise ValueError("Only a fleet of two types is scored on coverage.")
        return ratio(self.coverage.objective - other.coverage.objective, self.coverage.incidents)


@dataclass(frozen=True, eq=False)
class ScoredCandidate(Generic[C]):
    """A candidate that gave a strategy, with its scores."""

    candidate: C
    strategy: Strategy
    validation: Scores
    test: Scores


@dataclass(frozen=True)
class Criteria:
    """How a study applies the objective to its candidates' validation scores."""

    objective: Objective  # Its limits are held against the first candidate.
    remedy: str  # what to do when nothing can be published
    # "expected" is the share on time, by the low-noise measure of `Score.expected`.
    measure: Literal["on_time", "expected", "alpha_response", "coverage"] = "on_time"
    whole_period: bool = False  # decide on every weekday, and not on the planned one alone
    # Whether nearing a missed lower target comes first. If not, it need only be missed no worse.
    mend_targets: bool = True
    incumbent: str | None = None  # the method that stands unless another clearly beats it
    standing: str = ""  # what that means, as in "today's allocation is kept"
    previous: str | None = None  # the method that stands for the last plan, before the incumbent

    def deciding(self, scores: Scores) -> Score:
        return scores.period if self.whole_period else scores.days

    def expected(self, scores: Scores) -> float:
        """Over the whole period, the days of the planned weekday count twice."""
        on_time, calls = np.hstack([self.deciding(scores).expected, scores.days.expected]).sum(1)
        return float(on_time / calls) if calls else 0.0

    def measured(self, scores: Scores) -> float:
        """Give the study's measure of the aim. Higher is better."""
        score = self.deciding(scores)
        if self.measure == "expected":
            return self.expected(scores)
        if self.measure == "alpha_response":
            minutes = score.alpha_min(self.objective.priority)
            return -float(np.nan_to_num(minutes, nan=np.inf, posinf=np.inf))
        if self.measure == "coverage" and scores.coverage:
            return float(scores.coverage.objective.mean())
        return float(np.nan_to_num(self.objective.share(score.tally)))


def sort_key(
    scores: Scores, criteria: Criteria, baseline: Scores | None = None
) -> tuple[float, ...]:
    """Rank by the objective. Ties go to fewer moves, and then to the whole period's figures."""
    objective, score, period = criteria.objective, criteria.deciding(scores), scores.period.tally
    held = criteria.deciding(baseline).tally if baseline and not criteria.mend_targets else None
    return (
        *objective.rank(score.tally, criteria.measured(scores), held),
        -score.cost.moves,
        *objective.without_limits().rank(period),
        int(period.on_time.sum()),
    )


@dataclass(frozen=True, eq=False)
class Choice(Generic[C]):
    candidate: C
    reason: str
    best: Mapping[str, C]  # of each method
    breaches: Mapping[C, Sequence[Breach]] = field(default_factory=dict)  # on validation days


def choose(
    candidates: Sequence[C], validation: Mapping[C, Scores], criteria: Criteria
) -> Choice[C]:
    """Choose a candidate, and say why. The first is the baseline, and wins a tie.

    One that breaks a limit is chosen only if every other does too, or is excluded.
    """
    scored = [candidate for candidate in candidates if candidate in validation]
    if all(candidate.excluded for candidate in scored):
        causes = dict.fromkeys(f"{c.method}: {c.excluded or c.message}" for c in candidates)
        raise InfeasibleError(
            f"No method gave an answer that may be published ({'; '.join(causes)}). "
            f"{criteria.remedy}"
        )
    baseline, breaches = validation.get(candidates[0]), {}
    if baseline:
        objective = criteria.objective
        breaches = {
            c: compare(baseline.period, validation[c].period, objective).breaches for c in scored
        }

    def rank(candidate: C, limited: bool = True) -> tuple[float, ...]:
        found = sort_key(validation[candidate], criteria, baseline)
        return not candidate.excluded, not (limited and breaches.get(candidate)), *found

    best = {
        method: max((candidate for candidate in scored if candidate.method == method), key=rank)
        for method in dict.fromkeys(candidate.method for candidate in scored)
    }
    chosen = winner = max(scored, key=rank)
    said = [_explain_win(winner, validation[winner], criteria)]
    for method in (criteria.previous, criteria.incumbent):
        holder = best.get(method or "")
        if holder is winner:
            break
        if holder and not holder.excluded and not breaches.get(holder):
            last = method == criteria.previous
            if objection := _find_objection(validation[winner], validation[holder], criteria, last):
                chosen, said = holder, [*said, objection]
                break
    boldest = max(scored, key=lambda candidate: rank(candidate, limited=False))
    more = _measure_gain(validation[boldest], validation[winner], criteria)
    if boldest is not winner and more.value > 0:
        said.append(
            f"The limits cost {gain_text(more)} points, which {boldest.method} would "
            f"add. {' '.join(breach.text for breach in breaches[boldest])}"
        )
    return Choice(chosen, " ".join(said), best, breaches)


def _explain_win(winner: Candidate, scores: Scores, criteria: Criteria) -> str:
    score, objective = criteria.deciding(scores), criteria.objective
    measure = _MEASURES[criteria.measure].format(objective.priority)
    best = f"{winner.method} had the best {measure} on validation days"
    if score.tally.calls.shape[1] == 1:
        return f"{best}."
    if not criteria.mend_targets:
        return f"{best}, with no harm to a lower target."
    if not objective.shortfalls(score.tally):
        return f"{best}, with the other targets met."
    if objective.limits.lower_priority_mean < math.inf:
        return f"{best}. No method within the limits met every lower target."
    return f"No method met every lower target on validation days, and {winner.method} came closest."


def _measure_gain(new: Scores, old: Scores, criteria: Criteria) -> Interval:
    """Give the gain in the study's measure, over the whole period."""
    if criteria.measure == "coverage":
        return new.coverage_gain(old)
    if criteria.measure == "expected":
        return difference(*new.period.expected, *old.period.expected)
    return gain(new.period.tally, old.period.tally, criteria.objective.priority)


def _find_objection(winner: Scores, incumbent: Scores, criteria: Criteria, last: bool) -> str:
    """Say why a change is not worth making, if it is not. `last` means from the last plan."""
    new, old, objective = winner.period.tally, incumbent.period.tally, criteria.objective
    change = _measure_gain(winner, incumbent, criteria)
    # A change that meets a missed target, or clearly nears it, needs no gain on the aim.
    still_missed = objective.shortfalls(criteria.deciding(winner).tally)
    missed = objective.shortfalls(old)
    met = {priority for priority in missed if priority not in still_missed}
    neared = {priority for priority in missed if gain(new, old, priority).low > 0}
    least_gain = LEAST_GAIN if last else 0
    mends = criteria.mend_targets and (met & neared if last else met | neared)
    if (change.low > 0 and change.value >= least_gain) or mends:
        return ""
    unit = "points of coverage weight an incident" if criteria.measure == "coverage" else "points"
    verdict = "is inside the noise" if change.inside_noise else "is a loss"
    verdict = f"is under {100 * LEAST_GAIN:g}" if change.low > 0 else verdict
    return (
        f"Over the {count(len(old.days), 'day')} of the validation period, its gain of "
        f"{gain_text(change)} {unit} {verdict}, so "
        f"{'the last plan stands' if last else criteria.standing}."
    )
