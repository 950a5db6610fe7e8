"""Putting site.json together, and the table beside it."""

from dataclasses import asdict

import polars as pl

from emsplan.calls.history import History
from emsplan.core.intervals import gain, share
from emsplan.core.outcome import finite
from emsplan.core.score import Score
from emsplan.evaluation.candidates import Trial
from emsplan.evaluation.document import Json, common_keys, trial_keys
from emsplan.evaluation.publishing import Files
from emsplan.files.strategies import strategy_json
from emsplan.files.writing import csv_bytes
from emsplan.siting import sentences
from emsplan.siting.basis import SiteBasis
from emsplan.siting.build_order import Opening
from emsplan.siting.fleet_curve import FleetCurve
from emsplan.siting.proposals import Proposal
from emsplan.siting.study import SiteFindings


def assemble(findings: SiteFindings, history: History) -> Json:
    basis, chosen, outlook = findings.basis, findings.chosen, findings.conclusion
    assert isinstance(basis, SiteBasis)
    wanted, allocation = basis.settings.site, chosen.candidate.allocation(basis)
    site = common_keys(findings, history, chosen.strategy)
    sites = basis.sites.select(
        *("station", "name", "lat", "lon", "capacity", "cost", "new", "proposed", "kept"),
        today=pl.Series(
            [site["stations"].get(s, {}).get("today") for s in basis.names], dtype=pl.Int64
        ),
        open=chosen.candidate.opened(basis),
        units=allocation.units,
        reserved=allocation.reserved,
    )
    replanned = findings.choice.best.get("search")
    site |= {
        "objective": wanted.objective,
        "fleet": basis.settings.fleet.units,
        "growth": wanted.growth,
        "max_stations": wanted.max_stations,
        "budget": wanted.budget,
        "cost": sites.filter("open")["cost"].sum() if wanted.budget is not None else None,
        "weeks": {
            "policy": basis.policy_weeks,
            "validation": wanted.validation_weeks,
            "fresh": wanted.fresh_weeks,
            "calls_per_week": round(basis.calls_per_week, 1),
        },
        "stations": {row.pop("station"): row for row in sites.to_dicts()},
        "build_order": [
            _opening(step) | allocation.at(basis.names.index(step.station))
            for step in outlook.order
        ],
        "candidates": [_entry(basis, trial, findings.baseline) for trial in findings.best],
        "gain_over_search": replanned and _gains(chosen, findings.trials[replanned]),
        "policies": [_policy(findings, c) for c in findings.candidates if c.sample is not None],
        "fleet_curves": [_curve(curve) for curve in outlook.curves],
        "unreachable": [asdict(target) for target in outlook.unreachable],
    }
    return site | {
        "summary": sentences.summary(site),
        "fleet_summary": [sentences.fleet_verdict(site, curve) for curve in site["fleet_curves"]],
        "warnings": [*sentences.unrouted(basis), *site["warnings"], *sentences.warnings(site)],
        "notes": [*sentences.notes(basis), *site["notes"]],
    }


def files_of(site: Json) -> Files:
    order = {step["station"]: number for number, step in enumerate(site["build_order"], 1)}
    rows = [{"station": s, "order": order.get(s), **row} for s, row in site["stations"].items()]
    table = pl.DataFrame(rows, infer_schema_length=None).sort("order", "station", nulls_last=True)
    return {"site.csv": csv_bytes(table)}


def _entry(basis: SiteBasis, trial: Trial[Proposal], baseline: Trial[Proposal]) -> Json:
    proposal, parts = trial.candidate, _parts(trial)
    result, sited = proposal.results[0], proposal.sample is not None
    return trial_keys(trial, baseline) | {
        **strategy_json(trial.strategy, basis.names),
        "units": proposal.allocation(basis).fleet,
        "stations": int(proposal.opened(basis).sum())
        if sited
        else len(trial.strategy.roster.stations),
        "status": result.status,
        "found_by": proposal.found_by,
        "cut_short": proposal.cut_short,
        "objective": finite(result.objective) if sited else None,
        "bound": finite(result.bound) if sited else None,
        "online_bound": result.details.get("online_bound"),
        "solves": result.details.get("solves"),
        "seconds": round(result.seconds, 2),
        "message": result.message,
        "fresh": parts["fresh"].kpi.to_json(),
        # Of priority 1 alone, and by part.
        "share": {part: share(score.tally).to_json() for part, score in parts.items()},
        "gain": _gains(trial, baseline),
        "alpha_response_min": {part: finite(score.alpha_min(1)) for part, score in parts.items()},
    }


def _parts(trial: Trial[Proposal]) -> dict[str, Score]:
    assert trial.test.sampled
    return {"fresh": trial.test.sampled, "test": trial.test.days}


def _gains(trial: Trial[Proposal], other: Trial[Proposal]) -> Json:
    ours, theirs = _parts(trial), _parts(other)
    return {part: gain(ours[part].tally, theirs[part].tally).to_json() for part in ours}


def _policy(findings: SiteFindings, proposal: Proposal) -> Json:
    trial = findings.trials.get(proposal)
    return {
        "method": trial and proposal.method,
        "stations": list(trial.strategy.roster.stations) if trial else [],
        "validation_share": trial and finite(trial.validation.days.tally.share(1)),
        "message": proposal.message,
    }


def _opening(step: Opening) -> Json:
    intervals = {"share": step.share, "share_gain": step.share_gain}
    return vars(step) | {key: found and found.to_json() for key, found in intervals.items()}


def _curve(curve: FleetCurve) -> Json:
    points = [
        {
            "units": point.allocation.fleet,
            "share": {str(p): found.to_json() for p, found in point.share.items()},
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
