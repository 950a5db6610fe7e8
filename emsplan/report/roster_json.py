"""The files that store a roster study: roster.json, and the roster table."""

import polars as pl

from emsplan.core.outcome import finite
from emsplan.ingest.files.rosters import format_roster_rows
from emsplan.ingest.files.writing import encode_csv
from emsplan.report.roster import WEEKDAYS, RosterReport
from emsplan.report.study_json import Json, encode_shares, encode_study, encode_trial
from emsplan.studies.candidates import ScoredCandidate
from emsplan.studies.rostering.figures import RosterSize, sum_by_hour
from emsplan.studies.rostering.rules import HOURS
from emsplan.studies.rostering.study import RosterCandidate
from emsplan.wording import clock


def encode_roster(report: RosterReport) -> Json:
    wanted, demand, need = (
        report.settings.roster,
        report.features.demand,
        sum_by_hour(report.findings),
    )
    return encode_study(report) | {
        "roster": format_roster_rows(report.published.roster),
        "baseline_roster": format_roster_rows(report.baseline.strategy.roster),
        "against_demand_following": report.against_following and report.against_following.to_json(),
        "hours": report.findings.conclusion.hours,
        "meet_targets": wanted.meet_targets,
        "changed": report.crews_changed,
        "demand": {
            "calls_per_week": demand.calls_per_week,
            "method": demand.method,
            "errors": demand.errors,
            "growth": wanted.growth,
            "period": wanted.period and [day.isoformat() for day in wanted.period],
        },
        "need_by_hour": [
            {"day": WEEKDAYS[hour // 24], "hour": hour % 24}
            | {key: values[hour].round(4).tolist() for key, values in vars(need).items()}
            for hour in range(HOURS)
        ],
        "by_block": [
            {
                "from": clock(each.start_min),
                "to": clock(each.end_min),
                "calls": each.calls,
                "before": finite(each.before),
                "after": finite(each.after),
                "gain": each.gain.to_json(),
            }
            for each in report.times_of_day
        ],
        "candidates": [_encode_trial(report, trial) for trial in report.findings.best],
        "hours_curve": [
            {
                **_encode_size(budget.size),
                "chosen": budget.chosen,
                "share": encode_shares(budget.score),
                "gain": budget.gain.to_json(),
                "meets_targets": budget.meets_targets,
                "within_limits": budget.within_limits,
            }
            for budget in report.budgets
        ],
        "hours_saved": report.hours_saved.to_json(),
        "hours_summary": report.hours_summary,
    }


def encode_roster_tables(report: RosterReport) -> dict[str, bytes]:
    table = pl.DataFrame(format_roster_rows(report.published.roster), infer_schema_length=None)
    reserved = pl.when("reserved").then(pl.lit("yes")).alias("reserved")
    return {"roster.csv": encode_csv(table.with_columns(reserved))}


def _encode_trial(report: RosterReport, trial: ScoredCandidate[RosterCandidate]) -> Json:
    solved = trial.candidate.design and trial.candidate.design.solved
    solver = solved and {key: getattr(solved, key) for key in ("status", "objective", "bound")}
    return {
        **encode_trial(trial, report.baseline),
        **_encode_size(report.size(trial)),
        "excluded": trial.candidate.excluded,
        "solver": solver,
    }


def _encode_size(size: RosterSize) -> Json:
    return vars(size) | {"starts": [clock(start) for start in size.starts]}
