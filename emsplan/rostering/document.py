"""Putting roster.json together, and the table beside it."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from emsplan.calls.history import History
from emsplan.core.arrays import Floats
from emsplan.core.comparison import compare
from emsplan.core.intervals import gain, share
from emsplan.core.operations import BLOCKS, block_of
from emsplan.core.outcome import finite
from emsplan.core.requests import WEEK_MIN
from emsplan.core.roster import Roster
from emsplan.core.score import Score
from emsplan.evaluation.candidates import Trial
from emsplan.evaluation.document import Json, common_keys, trial_keys
from emsplan.evaluation.publishing import Files
from emsplan.files.rosters import roster_rows
from emsplan.files.writing import csv_bytes
from emsplan.rostering import sentences
from emsplan.rostering.basis import RosterBasis
from emsplan.rostering.budget import Point, hours_to_match, missed_targets
from emsplan.rostering.rules import HOURS, on_duty, starts_of
from emsplan.rostering.study import FOLLOWING, Proposal, RosterFindings
from emsplan.wording import clock

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def assemble(findings: RosterFindings, history: History) -> Json:
    basis, chosen, baseline = findings.basis, findings.chosen, findings.baseline
    assert isinstance(basis, RosterBasis)
    wanted, roster, test = basis.settings.roster, chosen.strategy.roster, chosen.test.period
    following = next((t for t in findings.best if t.candidate.method == FOLLOWING), None)
    document: Json = common_keys(findings, history, chosen.strategy) | {
        "roster": roster_rows(roster),
        "baseline_roster": roster_rows(baseline.strategy.roster),
        "against_demand_following": following and compare(following.test.period, test).to_json(),
        "hours": findings.conclusion.hours,
        "meet_targets": wanted.meet_targets,
        "changed": basis.rules.changed(roster.crews) if basis.known else None,
        "demand": {
            "calls_per_week": basis.demand.calls_per_week,
            "method": basis.demand.method,
            "errors": basis.demand.errors,
            "growth": wanted.growth,
            "period": wanted.period and [day.isoformat() for day in wanted.period],
        },
        "need_by_hour": _need(findings),
        "by_block": list(_blocks(basis, baseline.test.period, test)),
        "candidates": [_entry(trial, baseline) for trial in findings.best],
        **_curve(findings),
    }
    warnings = [
        *sentences.sacrificed(document),
        *sentences.unspent(document),
        *sentences.vehicles(document, basis.rules.vehicles),
    ]
    if wanted.meet_targets and (missed := missed_targets(test, margin=False).get(1)):
        warnings.insert(0, f"On the test days, {missed}. Allow more hours than these.")
    return document | {
        "summary": sentences.summary(document),
        "hours_summary": sentences.hours_summary(document),
        "warnings": [*warnings, *document["warnings"]],
        "notes": [*sentences.notes(document, wanted.break_min), *document["notes"]],
    }


def files_of(document: Json) -> Files:
    table = pl.DataFrame(document["roster"], infer_schema_length=None)
    reserved = pl.when("reserved").then(pl.lit("yes")).alias("reserved")
    return {"roster.csv": csv_bytes(table.with_columns(reserved))}


def _size(roster: Roster, score: Score) -> Json:
    working = on_duty(roster.crews).sum(axis=0)
    return {
        "hours_worked": 7 * score.cost.unit_hours,
        "hours_rostered": roster.hours_per_week,
        "crews": len(roster.crews),
        "least_on_duty": int(working.min()),
        "most_on_duty": int(working.max()),
        "starts": [clock(start) for start in sorted(starts_of(roster.crews))],
    }


def _entry(trial: Trial[Proposal], baseline: Trial[Proposal]) -> Json:
    solved = trial.candidate.design and trial.candidate.design.solved
    return trial_keys(trial, baseline) | {
        **_size(trial.strategy.roster, trial.test.period),
        "excluded": trial.candidate.excluded,
        "solver": solved
        and {key: getattr(solved, key) for key in ("status", "objective", "bound")},
    }


def _need(findings: RosterFindings) -> list[Json]:
    need, minutes = findings.conclusion.need, np.arange(WEEK_MIN)

    def hourly(trial: Trial[Proposal]) -> Floats:
        working = on_duty(trial.strategy.roster.crews, minutes).sum(axis=0)
        return np.asarray(working.reshape(HOURS, 60).mean(axis=1))

    columns = {
        "calls": need.weeks.calls.sum(axis=0),
        "urgent_calls": need.weeks.urgent.sum(axis=0),
        "busy_units": need.weeks.load.sum(axis=0),
        "crews": hourly(findings.chosen),
        "baseline_crews": hourly(findings.baseline),
        "gain_by_crew": need.places.gain,
    }
    return [
        {"day": _DAYS[hour // 24], "hour": hour % 24}
        | {key: values[hour].round(4).tolist() for key, values in columns.items()}
        for hour in range(HOURS)
    ]


def _blocks(basis: RosterBasis, before: Score, after: Score) -> Iterator[Json]:
    """Priority 1 in each three hours of the test days."""
    block = block_of(basis.worlds["test"].requests.week_min)
    for b in range(BLOCKS):
        old, new = (
            side.outcome.take(block[side.outcome.call] == b).tally(side.targets, side.days)
            for side in (before, after)
        )
        yield {
            "from": clock(b * 1440 / BLOCKS),
            "to": clock((b + 1) * 1440 / BLOCKS),
            "calls": int(old.calls[:, 0].sum()),
            "before": finite(old.share(1)),
            "after": finite(new.share(1)),
            "gain": gain(new, old).to_json(),
        }


def _curve(findings: RosterFindings) -> Json:
    """With the chosen roster among its points. Budgets that buy the same roster count once."""
    chosen, before = findings.chosen, findings.baseline.test.period
    own = Point(chosen.strategy.roster, chosen.test.period)
    by_hours = {round(7 * p.test.cost.unit_hours): p for p in (*findings.conclusion.curve, own)}
    points = [by_hours[hours] for hours in sorted(by_hours)]
    gains = [gain(point.test.tally, before.tally) for point in points]
    hours = [7 * point.test.cost.unit_hours for point in points]
    entries = [
        _size(point.roster, point.test)
        | {
            "chosen": point is own,
            "share": {
                str(p): share(point.test.tally, p).to_json() for p in point.test.kpi.by_priority
            },
            "gain": change.to_json(),
            "meets_targets": not missed_targets(point.test, margin=False),
            "within_limits": not compare(before, point.test).breaches,
        }
        for point, change in zip(points, gains, strict=True)
    ]
    match, worked = hours_to_match(hours, gains), 7 * before.cost.unit_hours
    saved = {"value": match.value, "low": match.high, "high": match.low}
    return {
        "hours_curve": entries,
        "hours_saved": {end: finite(worked - at) for end, at in saved.items()},
    }
