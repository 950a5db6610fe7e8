"""Choosing the method to publish, from validation days alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from emsplan.errors import InfeasibleError
from emsplan.planning.candidates import Candidate
from emsplan.planning.lineup import baseline_of
from emsplan.planning.scoring import Score
from emsplan.planning.study import Study
from emsplan.wording import count, gain_text


@dataclass(frozen=True)
class Choice:
    method: str
    baseline: str
    reason: str
    excluded: Mapping[str, str]  # methods that were scored but may not be published, and why


def choose(
    study: Study, candidates: Sequence[Candidate], validation: Sequence[Score | None]
) -> Choice:
    targets, baseline = study.settings.response_targets, baseline_of(study)
    scored = [(c, score) for c, score in zip(candidates, validation, strict=True) if score]
    excluded = {c.method: why for c, _ in scored if (why := objection(study, c))}
    scores = {c.method: score for c, score in scored if c.method not in excluded}
    if not scores:
        causes = "; ".join(f"{c.method}: {excluded.get(c.method, c.message)}" for c in candidates)
        raise InfeasibleError(
            f"No method gave an allocation that may be published ({causes}). Add search to the "
            "methods, or raise plan.max_moves or plan.time_limit_s. Earlier plans are untouched."
        )
    # The baseline stands first, so it wins a tie.
    best = max(scores, key=lambda method: scores[method].rank(targets))
    measure = "coverage" if study.typed else "priority 1 on time"
    if scores[best].tally.shortfalls(targets):
        reason = f"No method met every lower target on validation days, and {best} came closest."
    elif scores[best].tally.calls.shape[1] > 1:
        reason = f"{best} had the best {measure} on validation days, with the other targets met."
    else:
        reason = f"{best} had the best {measure} on validation days."

    if study.settings.plan.keep_current and best != "current" and "current" in scores:
        today, gain = scores["current"], scores[best].gain_over(scores["current"])
        # A change that puts a missed target right needs no gain on priority 1.
        repairs = set(today.tally.shortfalls(targets)) - set(scores[best].tally.shortfalls(targets))
        if not gain.low > 0 and not repairs:
            days = count(len(today.wide.days), "day")
            unit = "points of coverage weight an incident" if study.typed else "points"
            verdict = "is inside the noise" if gain.inside_noise else "is a loss"
            reason += (
                f" Over the {days} of the validation period, its gain of "
                f"{gain_text(gain.to_json())} {unit} {verdict}, so today's allocation is kept."
            )
            best = "current"
    return Choice(best, baseline, reason, excluded)


def objection(study: Study, candidate: Candidate) -> str:
    """Why a candidate may not be published, or nothing."""
    if candidate.deployment is None:
        return candidate.message or candidate.status
    current, cap = study.current, study.settings.plan.max_moves
    for placed, fleet in zip(candidate.deployment.allocations, study.settings.fleets, strict=True):
        if placed.fleet != fleet.units:
            return f"It has {count(placed.fleet, 'unit')}, and the fleet has {fleet.units}."
        if placed.als is not None and placed.als.sum() != fleet.als:
            return f"It has {placed.als.sum()} advanced units, and the fleet has {fleet.als}."
        if current and cap is not None and (moves := placed.moves_from(current)) > cap:
            return f"It moves {count(moves, 'unit')}, and plan.max_moves is {cap}."
    return ""
