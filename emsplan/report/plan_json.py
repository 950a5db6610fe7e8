"""The files that store a plan: plan.json, and its allocation for spreadsheets and for GIS."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict

import polars as pl

from emsplan.core.comparison import Comparison
from emsplan.core.outcome import finite
from emsplan.ingest.files.rosters import encode_roster_csv
from emsplan.ingest.files.strategies import lists_crews, strategy_json
from emsplan.ingest.files.writing import encode_csv, format_json
from emsplan.report.instructions import describe_table
from emsplan.report.plan import PlanReport
from emsplan.report.study_json import Json, encode_study, encode_table_rows, encode_trial
from emsplan.studies.candidates import Candidate, ScoredCandidate
from emsplan.studies.planning.differences import Move, levers_used
from emsplan.studies.planning.follow_up import TrackRecord
from emsplan.studies.planning.previous import PREVIOUS


def encode_plan(report: PlanReport) -> Json:
    """Give the content of plan.json. `candidates` gave a strategy, and `failed` did not."""
    split, settings, previous = report.split, report.settings, report.previous
    refitted = report.findings.conclusion
    finder = refitted if report.published is refitted.strategy else report.chosen.candidate
    periods = {
        "train": split.fit,
        "validation": split.period("validation"),
        "test": split.period("test"),
    }
    origin = {
        "method": report.method,
        "date": split.date.isoformat(),
        "seen_until": periods["validation"][-1].isoformat(),
    }
    plan = encode_study(report) | {
        "date": split.date.isoformat(),
        "weekday": report.weekday,
        "dispatch_rule": report.dispatch_rule,
        "moves": None if report.moves is None else list(map(_encode_move, report.moves)),
        "found_by": finder.found_by,
        "chosen_on_all_weekdays": settings.plan.choose_on_all_weekdays,
        "all_weekdays": {part: [day.isoformat() for day in days] for part, days in periods.items()},
        "candidates": [_encode_trial(report, trial) for trial in report.findings.scored.values()],
        "failed": [_encode_solve(report, candidate) for candidate in report.failed],
        "levers": list(settings.plan.levers),
        "levers_used": levers_used(report.published, report.baseline.strategy),
        "limits": settings.limits.model_dump(),
        "origin": previous.origin if previous and report.method == PREVIOUS else origin,
        "since_last_plan": previous and {"date": str(previous.date), "changes": report.changes},
        "cover_table": _encode_table(report),
        "track_record": report.track_record and _encode_track_record(report.track_record),
    }
    if report.lever_gains:
        plan["ladder"] = [
            vars(step) | _encode_comparison(step.comparison) | {"adds": step.adds.to_json()}
            for step in report.lever_gains
        ]
    return plan


def encode_plan_tables(report: PlanReport) -> dict[str, bytes]:
    """Give the tables by file name. A plan for the user's own roster gives that roster back."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row.pop("lon"), row.pop("lat")]},
            "properties": row,
        }
        for row in _list_rows(report)
    ]
    files = {
        "plan.csv": encode_csv(pl.DataFrame(list(_list_rows(report)), infer_schema_length=None)),
        "plan.geojson": format_json({"type": "FeatureCollection", "features": features}).encode(),
    }
    if lists_crews(report.published.roster):
        files["roster.csv"] = encode_roster_csv(report.published.roster)
    return files


def _list_rows(report: PlanReport) -> Iterator[Json]:
    """Give a row for every station, and for every shift where there are shifts."""
    sites = report.world.stations.select("name", "lat", "lon").to_dicts()
    for shift, allocation in report.allocations(report.published.roster).items():
        for index, station in enumerate(allocation.stations):
            yield {
                "station": station,
                **allocation.at(index),
                **({} if shift is None else {"shift": shift}),
                **sites[index],
                **({"today": report.units_today[station]} if report.units_today else {}),
            }


def _encode_trial(report: PlanReport, trial: ScoredCandidate[Candidate]) -> Json:
    validation, test, baseline = trial.validation, trial.test, report.baseline
    entry = {
        **_encode_solve(report, trial.candidate),
        **strategy_json(trial.strategy, report.world.names),
        **encode_trial(trial, baseline),
        "excluded": report.why_excluded(trial) or None,
        "breaches": [breach.to_json() for breach in report.breaches(trial)],
        "validation_expected": report.expected_share(trial),
        "validation_all_weekdays": report.share(validation.period).to_json(),
        "test_all_weekdays": test.period.to_json(),
        "share_all_weekdays": report.share(test.period).to_json(),
        "gain_all_weekdays": report.gain(test.period, baseline.test.period).to_json(),
    }
    if validation.coverage and test.coverage:
        entry["coverage"] = {
            "validation": validation.coverage.to_json(),
            "test": test.coverage.to_json(),
            "gain": test.coverage_gain(baseline.test).to_json(),
        }
    return entry


def _encode_solve(report: PlanReport, candidate: Candidate) -> Json:
    """Say how a method ran. Over shifts, objectives and bounds add up and the gap is the widest."""
    results = candidate.results

    def over_shifts(name: str, join: Callable[[Sequence[float]], float]) -> float | None:
        values = [getattr(result, name) for result in results]
        return finite(join(values)) if values and None not in values else None

    prefixes = [f"{shift.name}." for shift in report.settings.shifts] or [""]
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


def _encode_move(move: Move) -> Json:
    entry = {"from": move.origin, "to": move.destination, "units": move.units}
    return entry if move.shift is None else entry | {"shift": move.shift}


def _encode_table(report: PlanReport) -> Json | None:
    tactics = report.published.tactics
    if not (report.on_paper and tactics and tactics.table and tactics.posting):
        return None
    return {
        "rows": encode_table_rows(tactics.table.order),
        "rule": describe_table(tactics.table, tactics.posting),
        **_encode_comparison(report.on_paper),
    }


def _encode_comparison(comparison: Comparison) -> Json:
    return {"comparison": comparison.to_json(), "breaches": [b.text for b in comparison.breaches]}


def _encode_track_record(record: TrackRecord) -> Json:
    sides = {"plan": record.plan, "baseline": record.baseline, "logged": record.logged}
    return {
        "from": record.first.isoformat(),
        "to": record.last.isoformat(),
        **{side: counts and asdict(counts) for side, counts in sides.items()},
        "gain": record.gain.to_json(),
        "logged_in_whole_minutes": record.logged_in_whole_minutes,
    }
