"""Choosing what to publish, from validation scores alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Literal

import numpy as np

from emsplan.core.comparison import Breach, compare
from emsplan.core.intervals import Interval, difference, gain
from emsplan.core.objective import Objective
from emsplan.core.score import Score
from emsplan.errors import InfeasibleError
from emsplan.studies.candidates import C, Candidate, Scores
from emsplan.wording import count, gain_text

_MEASURES = {
    "on_time": "priority {} on time",
    "expected": "chance of priority {} on time",
    "alpha_response": "α-response time",
    "coverage": "coverage",
}
LEAST_GAIN = 0.005  # for which the last plan's strategy is given up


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
        """The study's measure of the aim. Higher is better."""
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
    """The first candidate is the baseline, and wins a tie.

    One that passes a limit is chosen only if every other does too, or is excluded.
    """
    scored = [candidate for candidate in candidates if candidate in validation]
    if all(candidate.excluded for candidate in scored):
        causes = dict.fromkeys(f"{c.method}: {c.excluded or c.message}" for c in candidates)
        raise InfeasibleError(
            f"No method gave an answer that may be published ({'; '.join(causes)}). "
            f"{criteria.remedy}"
        )
    baseline, passed = validation.get(candidates[0]), {}
    if baseline:
        objective = criteria.objective
        passed = {
            c: compare(baseline.period, validation[c].period, objective).breaches for c in scored
        }

    def rank(candidate: C, limited: bool = True) -> tuple[float, ...]:
        found = sort_key(validation[candidate], criteria, baseline)
        return not candidate.excluded, not (limited and passed.get(candidate)), *found

    best = {
        method: max((candidate for candidate in scored if candidate.method == method), key=rank)
        for method in dict.fromkeys(candidate.method for candidate in scored)
    }
    chosen = winner = max(scored, key=rank)
    said = [_reason(winner, validation[winner], criteria)]
    for method in (criteria.previous, criteria.incumbent):
        holder = best.get(method or "")
        if holder is winner:
            break
        if holder and not holder.excluded and not passed.get(holder):
            last = method == criteria.previous
            if objection := _objection(validation[winner], validation[holder], criteria, last):
                chosen, said = holder, [*said, objection]
                break
    boldest = max(scored, key=lambda candidate: rank(candidate, limited=False))
    more = _change(validation[boldest], validation[winner], criteria)
    if boldest is not winner and more.value > 0:
        said.append(
            f"The limits cost {gain_text(more)} points, which {boldest.method} would "
            f"add. {' '.join(breach.text for breach in passed[boldest])}"
        )
    return Choice(chosen, " ".join(said), best, passed)


def _reason(winner: Candidate, scores: Scores, criteria: Criteria) -> str:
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


def _change(new: Scores, old: Scores, criteria: Criteria) -> Interval:
    """Over the whole period."""
    if criteria.measure == "coverage":
        return new.coverage_gain(old)
    if criteria.measure == "expected":
        return difference(*new.period.expected, *old.period.expected)
    return gain(new.period.tally, old.period.tally, criteria.objective.priority)


def _objection(winner: Scores, incumbent: Scores, criteria: Criteria, last: bool) -> str:
    """Why a change is not worth making, or nothing. `last` is for the last plan's strategy."""
    new, old, objective = winner.period.tally, incumbent.period.tally, criteria.objective
    change = _change(winner, incumbent, criteria)
    # A change that meets a missed target, or clearly nears it, needs no gain on the aim.
    still_missed = objective.shortfalls(criteria.deciding(winner).tally)
    missed = objective.shortfalls(old)
    met = {priority for priority in missed if priority not in still_missed}
    neared = {priority for priority in missed if gain(new, old, priority).low > 0}
    mends = criteria.mend_targets and (met & neared if last else met | neared)
    if (change.low > 0 and change.value >= LEAST_GAIN * last) or mends:
        return ""
    unit = "points of coverage weight an incident" if criteria.measure == "coverage" else "points"
    verdict = "is inside the noise" if change.inside_noise else "is a loss"
    verdict = f"is under {100 * LEAST_GAIN:g}" if change.low > 0 else verdict
    return (
        f"Over the {count(len(old.days), 'day')} of the validation period, its gain of "
        f"{gain_text(change)} {unit} {verdict}, so "
        f"{'the last plan stands' if last else criteria.standing}."
    )
