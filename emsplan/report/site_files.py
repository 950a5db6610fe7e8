"""The files that a siting study publishes: site.json, the table of sites and the page."""

import math
from dataclasses import asdict
from functools import partial

import polars as pl

from emsplan.core.intervals import Interval
from emsplan.core.outcome import finite
from emsplan.ingest.files.strategies import strategy_json
from emsplan.ingest.files.writing import encode_csv
from emsplan.report import charts
from emsplan.report.backdrop import Backdrop
from emsplan.report.charts import BLUE, GREEN, GREY, Chart
from emsplan.report.maps import MapBase, Marker, draw_map
from emsplan.report.page import render_study
from emsplan.report.site import SiteReport, SiteRow
from emsplan.report.study_json import Json, encode_intervals, encode_study, encode_trial
from emsplan.studies.candidates import ScoredCandidate
from emsplan.studies.siting.analysis import FleetCurve, Opening
from emsplan.studies.siting.study import SiteCandidate
from emsplan.wording import count, natural_sort_key

_CURVES = {
    "chosen": ("Chosen sites", BLUE, "solid", "circle"),
    "today": ("Today’s stations", GREY, "dash", "diamond"),
}
_KINDS = {"gains": "New station", "loses": "Left empty", "stays": "Stays", "empty": "Not chosen"}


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
        "gain_over_search": report.gains_over_search and encode_intervals(report.gains_over_search),
        "policies": [_encode_sample(report, each) for each in report.sampled],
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
        "gain": encode_intervals(report.test_gains(trial, report.baseline)),
        "alpha_response_min": {
            part: finite(score.alpha_min(report.priority)) for part, score in scores.items()
        },
    }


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
            "share": encode_intervals(point.share),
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


def render_site(report: SiteReport, under: Backdrop | None = None) -> dict[str, bytes]:
    world, names = report.features.world, report.site_names
    base = MapBase.of(world, report.features.sites, len(world.days), under)
    markers = [_mark_site(station, names[station], row) for station, row in report.sites.items()]
    return render_study(
        "site.html",
        report,
        base.under,
        names=names,
        emptied=sorted((names[station] for station in report.emptied), key=natural_sort_key),
        map=draw_map("The stations, their units, and where the calls are", base, markers, _KINDS),
        order_charts=[_draw_order_shares(report), _draw_order_gains(report)],
        fleet_charts=_draw_fleet_curves(report),
    )


def _mark_site(station: str, name: str, row: SiteRow) -> Marker:
    if_open, if_closed = ("gains", "empty") if row.new else ("stays", "loses")
    kind = if_open if row.open else if_closed
    facts = [_KINDS[kind].lower(), count(row.units, "unit")]
    if row.reserved:
        facts.append(f"{row.reserved} reserved")
    if row.proposed:
        facts.append("a proposed site")
    return Marker(station, kind, name, "" if kind == "empty" else str(row.units), ", ".join(facts))


def _draw_order_shares(report: SiteReport) -> Chart | None:
    steps = enumerate(report.findings.conclusion.order, 1)
    shares = {number: step.share for number, step in steps if step.share}
    if len(shares) < 2:
        return None
    hover, values = "%{x} stations: %{y:.1f}%", list(shares.values())
    trace = charts.line("Simulated", shares, charts.percents(values), BLUE, hover, symbol="circle")
    target = charts.target_share_line(report.target.share, min(shares), max(shares))
    return Chart(
        f"Priority {report.priority} calls on time as stations open",
        [charts.with_intervals(trace, values, "y"), target],
        charts.count_axis("Stations open", list(shares)),
        charts.percent_axis("Calls on time"),
        note="On some sampled weeks, from the first step at which the sites hold the fleet.",
    )


def _draw_order_gains(report: SiteReport) -> Chart | None:
    steps, data = dict(enumerate(report.findings.conclusion.order, 1)), []
    for name, new, colour in (("Today’s", False, "#b7c0ca"), ("New", True, GREEN)):
        shown = {
            number: step
            for number, step in steps.items()
            if step.model_gain is not None and report.sites[step.station].new == new
        }
        gains = charts.rounded(step.model_gain for step in shown.values())
        hover = [charts.escaped(report.site_names[step.station]) for step in shown.values()]
        if shown:
            data.append(
                charts.bars(name, shown, gains, colour, hovertext=hover, hoverinfo="y+text")
            )
    unit = "Calls on time a week" if report.settings.site.objective == "time" else "Minutes saved"
    note = "By the siting model, which dispatches with foresight and so is optimistic."
    if not data:
        return None
    x_axis = charts.count_axis("Step", list(steps))
    return Chart("What each station adds", data, x_axis, charts.axis(unit), note=note)


def _draw_fleet_curves(report: SiteReport) -> list[Chart]:
    """Draw the share on time, and the time to reach the target share, against the fleet."""
    curves, priority, target = report.findings.conclusion.curves, report.priority, report.target
    fleets = [point.allocation.fleet for curve in curves for point in curve.points]
    on_time, minutes, unknown = [], [], Interval(math.nan, math.nan, math.nan)
    for curve in curves:
        name, colour, dash, symbol = _CURVES[curve.sites]
        units = [point.allocation.fleet for point in curve.points]
        draw = partial(charts.line, name, units, colour=colour, dash=dash, symbol=symbol)
        shares = [point.share.get(priority, unknown) for point in curve.points]
        line = draw(charts.percents(shares), hover="%{x} units: %{y:.1f}%")
        on_time.append(charts.with_intervals(line, shares, "y"))
        times = [point.alpha_response_min.get(priority) for point in curve.points]
        minutes.append(draw(times, hover="%{x} units: %{y:.1f} min"))
    ends, x_axis = [min(fleets), max(fleets)], charts.count_axis("Units in the fleet", fleets)
    on_time.append(charts.target_share_line(target.share, *ends))
    minutes.append(charts.target_line(f"{target.within_min:g} min", ends, [target.within_min] * 2))
    share_title = f"Priority {priority} calls on time"
    time_title = f"Time to reach {100 * target.share:g}% of priority {priority} calls"
    return [
        Chart(share_title, on_time, x_axis, charts.percent_axis("Calls on time")),
        Chart(time_title, minutes, x_axis, charts.axis("Minutes from call to scene")),
    ]
