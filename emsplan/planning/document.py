"""Putting plan.json together."""

import calendar
from collections.abc import Callable, Sequence

import numpy as np

from emsplan.calls.history import History
from emsplan.core.geometry import km_table, points
from emsplan.core.intervals import gain, share
from emsplan.core.outcome import finite
from emsplan.core.roster import Roster
from emsplan.evaluation.basis import Basis
from emsplan.evaluation.candidates import Candidate, Trial
from emsplan.evaluation.document import Json, common_keys, trial_keys
from emsplan.files.strategies import strategy_json
from emsplan.planning import sentences
from emsplan.planning.levers import levers_used
from emsplan.planning.previous import PREVIOUS, LastPlan, describe_changes, origin_of
from emsplan.planning.study import PlanFindings, published_strategy
from emsplan.wording import count


def assemble(
    findings: PlanFindings,
    history: History,
    last: LastPlan | None,
    cover_table: Json | None,
    lever_gains: list[Json] | None,
    warnings: Sequence[str],
) -> Json:
    """`candidates` lists the methods that gave a strategy, and `failed` the rest."""
    basis, chosen, refitted = findings.basis, findings.chosen, findings.conclusion
    split, names = basis.split, basis.world.stations["name"].to_list()
    published = published_strategy(findings)
    entries = {c: _entry(findings, trial) for c, trial in findings.trials.items()}
    periods = {
        "train": split.fit,
        "validation": split.period("validation"),
        "test": split.period("test"),
    }
    plan: Json = common_keys(findings, history, published) | {
        "date": split.date.isoformat(),
        "weekday": calendar.day_name[split.date.weekday()],
        "dispatch_rule": sentences.dispatch_rule(published, split.date.weekday(), names),
        "moves": _moves(basis, published.roster),
        "found_by": (refitted if published is refitted.strategy else chosen.candidate).found_by,
        "chosen_on_all_weekdays": basis.settings.plan.choose_on_all_weekdays,
        "all_weekdays": {part: [day.isoformat() for day in days] for part, days in periods.items()},
        "candidates": list(entries.values()),
        "failed": [_solver_keys(basis, c) for c in findings.candidates if c not in entries],
        "levers": list(basis.settings.plan.levers),
        "levers_used": levers_used(published, findings.baseline.strategy),
        "limits": basis.settings.limits.model_dump(),
        "since_last_plan": None,
        "cover_table": cover_table,
    }
    plan["origin"] = last.origin if last and plan["method"] == PREVIOUS else origin_of(plan)
    if last:
        changes = list(describe_changes(last.published, published, basis.world))
        plan["since_last_plan"] = {"date": last.date.isoformat(), "changes": changes}
    if lever_gains:
        plan["ladder"] = lever_gains
    plan["warnings"][:0] = warnings
    if basis.current and plan["baseline"] != "current":
        plan["warnings"].append(
            f"Today's allocation ({count(basis.current.fleet, 'unit')}) differs from the fleet "
            "planned for, so gains are measured against the planned fleet spread in proportion "
            "to demand."
        )
    if published.tactics and any(post.proposed for post in published.tactics.posts):
        plan["warnings"].append(
            "The standby posts were proposed from the calls, and no one has checked that a vehicle "
            "can wait there. List the real ones in a file, and name it in plan.posts."
        )
    plan["notes"][:0] = _refit_note(
        basis, chosen.strategy.roster, published.roster, refitted.excluded
    )
    return plan | {"summary": sentences.headline(plan, entries[chosen.candidate])}


def _entry(findings: PlanFindings, trial: Trial[Candidate]) -> Json:
    basis, baseline = findings.basis, findings.baseline
    validation, test, excluded = trial.validation, trial.test, trial.candidate.excluded
    breaches = findings.choice.breaches.get(trial.candidate, ())
    if breaches and not excluded and trial is not findings.chosen:
        excluded = " ".join(["It breaks a limit.", *(breach.text for breach in breaches)])
    on_time, calls = validation.period.expected
    entry = {
        **_solver_keys(basis, trial.candidate),
        **strategy_json(trial.strategy, basis.world.names),
        **trial_keys(trial, baseline),
        "excluded": excluded or None,
        "breaches": [breach.to_json() for breach in breaches],
        "validation_expected": float(on_time.sum() / calls.sum()) if calls.any() else None,
        "share_all_weekdays": share(test.period.tally).to_json(),
        "validation_all_weekdays": share(validation.period.tally).to_json(),
        "test_all_weekdays": test.period.to_json(),
        "gain_all_weekdays": gain(test.period.tally, baseline.test.period.tally).to_json(),
    }
    if validation.coverage and test.coverage:
        entry["coverage"] = {
            "validation": validation.coverage.to_json(),
            "test": test.coverage.to_json(),
            "gain": test.coverage_gain(baseline.test).to_json(),
        }
    return entry


def _solver_keys(basis: Basis, candidate: Candidate) -> Json:
    """With shifts, objectives and bounds are summed and the gap is the widest."""
    results = candidate.results

    def over_shifts(name: str, join: Callable[[Sequence[float]], float]) -> float | None:
        values = [getattr(result, name) for result in results]
        return finite(join(values)) if values and None not in values else None

    prefixes = [f"{shift.name}." for shift in basis.settings.shifts] or [""]
    is_time = candidate.method == "risk"  # whose objective cannot be added up
    return {
        "method": candidate.method,
        "status": candidate.status,
        "found_by": candidate.found_by,
        "cut_short": candidate.cut_short,
        "objective": over_shifts("objective", max if is_time else sum),
        "bound": over_shifts("bound", max if is_time else sum),
        "gap": over_shifts("gap", max),
        "seconds": round(candidate.seconds, 2),
        "message": candidate.message,
        "options": {
            prefix + key: value
            for prefix, result in zip(prefixes, results, strict=False)  # a failure has no results
            for key, value in result.options.items()
        },
    }


def _moves(basis: Basis, roster: Roster) -> list[Json] | None:
    if (current := basis.current) is None:
        return None
    sites = points(basis.world.stations)
    labels = [{"shift": shift.name} for shift in roster.shifts] or [{}]
    return [
        move | label
        for allocation, label in zip(roster.by_shift(current.stations), labels, strict=True)
        for move in sentences.moves(allocation, current, km_table(sites, sites))
    ]


def _refit_note(basis: Basis, tested: Roster, published: Roster, fault: str) -> list[str]:
    if fault:
        return [f"The refit on all history failed, so the tested allocation stands. {fault}"]
    if tested == published:
        return []
    names = basis.world.names
    pairs = list(zip(published.by_shift(names), tested.by_shift(names), strict=True))
    change = "changed the types" if basis.typed else "changed some crews' stations"
    if moved := max(new.moves_from(old) for new, old in pairs):
        change = f"moved {count(moved, 'unit')}"
    elif any(not np.array_equal(new.reserved, old.reserved) for new, old in pairs):
        change = "changed the reserve"
    return [
        f"The refit on all history {change}. The test figures are for the allocation before it, "
        "since no unseen days remain to score the published one."
    ]
