"""The files that store a siting study: site.json, and the table of sites."""

from collections.abc import Mapping
from dataclasses import asdict

import polars as pl

from emsplan.core.intervals import Interval
from emsplan.core.outcome import finite
from emsplan.ingest.files.strategies import strategy_json
from emsplan.ingest.files.writing import encode_csv
from emsplan.report.site import SiteReport
from emsplan.report.study_json import Json, encode_study, encode_trial
from emsplan.studies.candidates import ScoredCandidate
from emsplan.studies.siting.analysis import FleetCurve, Opening
from emsplan.studies.siting.study import SiteCandidate


def encode_site(report: SiteReport) -> Json:
    features, findings, wanted = report.features, report.findings, report.settings.site
    outlook, allocation = findings.conclusion, report.chosen.candidate.allocation(features)
    return encode_study(report) | {
        "objective": wanted.objective,
        "fleet": report.settings.fleet.units,
        "growth": wanted.growth,
        "max_stations": wanted.max_stations,
        "budget": wanted.budget,
        "cost": report.cost,
        "weeks": {
            "policy": features.policy_weeks,
            "validation": wanted.validation_weeks,
            "fresh": wanted.fresh_weeks,
            "calls_per_week": round(features.calls_per_week, 1),
        },
        "stations": {station: asdict(row) for station, row in report.sites.items()},
        "build_order": [
            _encode_opening(step) | allocation.at(features.names.index(step.station))
            for step in outlook.order
        ],
        "candidates": [_encode_trial(report, trial) for trial in findings.best],
        "gain_over_search": report.gains_over_search and _encode_each(report.gains_over_search),
        "policies": [
            _encode_sample(report, c) for c in findings.candidates if c.sample is not None
        ],
        "fleet_curves": [_encode_curve(curve) for curve in outlook.curves],
        "fleet_summary": report.fleet_summaries,
        "unreachable": [asdict(target) for target in outlook.unreachable],
    }


def encode_site_tables(report: SiteReport) -> dict[str, bytes]:
    order = {step.station: n for n, step in enumerate(report.findings.conclusion.order, 1)}
    rows = [{"station": s, "order": order.get(s), **vars(row)} for s, row in report.sites.items()]
    table = pl.DataFrame(rows, infer_schema_length=None).sort("order", "station", nulls_last=True)
    return {"site.csv": encode_csv(table)}


def _encode_trial(report: SiteReport, trial: ScoredCandidate[SiteCandidate]) -> Json:
    proposal, scores = trial.candidate, report.test_scores(trial)
    result, sited = proposal.results[0], proposal.sample is not None
    return encode_trial(trial, report.baseline) | {
        **strategy_json(trial.strategy, report.features.names),
        "units": proposal.allocation(report.features).fleet,
        "stations": report.count_stations(trial),
        "status": result.status,
        "found_by": proposal.found_by,
        "cut_short": proposal.cut_short,
        "objective": finite(result.objective) if sited else None,
        "bound": finite(result.bound) if sited else None,
        "online_bound": result.details.get("online_bound"),
        "solves": result.details.get("solves"),
        "seconds": round(result.seconds, 2),
        "message": result.message,
        "fresh": scores["fresh"].kpi.to_json(),
        # Unlike other studies', these are by kind of day, and for the objective's priority alone.
        "share": {part: report.share(score).to_json() for part, score in scores.items()},
        "gain": _encode_each(report.test_gains(trial, report.baseline)),
        "alpha_response_min": {
            part: finite(score.alpha_min(report.priority)) for part, score in scores.items()
        },
    }


def _encode_each(intervals: Mapping[str, Interval] | Mapping[int, Interval]) -> Json:
    return {str(key): interval.to_json() for key, interval in intervals.items()}


def _encode_sample(report: SiteReport, proposal: SiteCandidate) -> Json:
    trial = report.findings.scored.get(proposal)
    return {
        "method": trial and proposal.method,
        "stations": list(trial.strategy.roster.stations) if trial else [],
        "validation_share": trial and finite(trial.validation.days.tally.share(report.priority)),
        "message": proposal.message,
    }


def _encode_opening(step: Opening) -> Json:
    intervals = {"share": step.share, "share_gain": step.share_gain}
    return vars(step) | {key: found and found.to_json() for key, found in intervals.items()}


def _encode_curve(curve: FleetCurve) -> Json:
    points = [
        {
            "units": point.allocation.fleet,
            "share": _encode_each(point.share),
            "gain": point.gain.to_json(),
            "alpha_response_min": {
                str(p): finite(at) for p, at in point.alpha_response_min.items()
            },
            "meets_targets": point.meets_targets,
            "test_share": point.test_share.to_json(),
            "allocation": point.allocation.to_json(),
        }
        for point in curve.points
    ]
    return vars(curve) | {"points": points}
