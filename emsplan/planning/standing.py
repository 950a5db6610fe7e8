"""The parts of plan.json that tell how the choice stands: limits, levers and the last plan."""

from emsplan.core.intervals import share
from emsplan.core.strategy import Strategy
from emsplan.evaluation.document import Json
from emsplan.planning.levers import levers_used
from emsplan.planning.previous import PREVIOUS, Previous, changes, origin_of
from emsplan.planning.study import PlanFindings, published_strategy


def with_standing(plan: Json, findings: PlanFindings, previous: Previous | None) -> Json:
    basis, strategy = findings.basis, published_strategy(findings)
    settings, passed = basis.settings, findings.choice.breaches
    entries = []
    for entry, (candidate, trial) in zip(plan["candidates"], findings.trials.items(), strict=True):
        on_time, calls = trial.validation.period.expected
        text = " ".join(breach.text for breach in passed.get(candidate, ()))
        barred = text and candidate is not findings.choice.candidate
        added = {
            "validation_expected": float(on_time.sum() / calls.sum()) if calls.any() else None,
            "share_all_weekdays": share(trial.test.period.tally).to_json(),
            "breaches": [breach.to_json() for breach in passed.get(candidate, ())],
            "excluded": entry["excluded"] or (f"It breaks a limit. {text}" if barred else None),
        }
        entries.append(entry | added)
    kept = previous if plan["method"] == PREVIOUS else None
    return plan | {
        "candidates": entries,
        "levers": list(settings.plan.levers),
        "levers_used": levers_used(strategy, findings.baseline.strategy),
        "limits": settings.limits.model_dump(),
        "origin": kept.origin if kept else origin_of(plan),
        "since_last_plan": previous
        and {
            "date": previous.date.isoformat(),
            "changes": list(changes(previous.published, strategy, basis.world)),
        },
        "warnings": [*plan["warnings"], *_posts_warning(strategy)],
    }


def _posts_warning(strategy: Strategy) -> list[str]:
    if not (strategy.tactics and any(post.proposed for post in strategy.tactics.posts)):
        return []
    return [
        "The standby posts were proposed from the calls, and no one has checked that a vehicle can "
        "wait there. List the real ones in a file, and name it in plan.posts."
    ]
