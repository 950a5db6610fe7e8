"""emsplan site"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from emsplan.cli import arguments
from emsplan.cli.output import (
    add_details,
    emit,
    label_method,
    notes,
    opening,
    published,
    say,
    table,
)
from emsplan.wording import gain_text, minutes, percent, position_text, share_text

if TYPE_CHECKING:
    from emsplan.report.site import SiteReport

_FLAGS = ("max_stations", "keep", "budget", "propose", "objective", "method", "epsilon", "growth")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the service folder")
    add("--candidates", type=Path, metavar="F", help="possible new sites, as a stations file")
    add("--propose", type=arguments.whole, metavar="N", help="new sites to propose; 0 for none")
    add("--max-stations", type=arguments.count, metavar="K", help="most stations, kept included")
    add("--keep", type=arguments.names, metavar="a,b", help="stations that stay open, or all")
    add("--budget", type=arguments.not_negative, metavar="B", help="most that the sites may cost")
    add("--objective", choices=("time", "risk"), help="calls on time, or the α-response time")
    add("--method", choices=("site-lazy", "site-greedy"), help="makes the policies")
    add("--epsilon", type=arguments.not_negative, metavar="E", help="least gain worth a station")
    add("--growth", type=arguments.positive, metavar="G", help="scales demand: 1.2 adds a fifth")
    add_details(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.calls.places import read_stations
    from emsplan.flows.hosting.launch import run_flow
    from emsplan.service import Service
    from emsplan.siting.sites import with_flags

    service = Service.open(args.folder)
    options = {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    # Faults that show at once are reported before the servers start.
    if args.candidates:
        read_stations(args.candidates)
        options["candidates"] = str(args.candidates.resolve())
    with_flags(service.settings, options)
    result = run_flow(service, "site", options=options)
    emit(args, result, lambda _: _show(result.report, args))


def _show(report: "SiteReport", args: argparse.Namespace) -> None:
    opening("Stations and fleet", report.answer)
    notes("Before you decide", report.warnings)
    new = {_name(report, station): report.sites[station] for station in report.opened}
    lines = [f"{name}, at {position_text(row.lat, row.lon)}" for name, row in new.items()]
    notes("New stations of this set, in build order", lines)
    say(f"\n{report.fleet_summaries[0]}")
    if args.details:
        _show_order(report)
        _show_methods(report)
        _show_fleets(report)
        notes("Notes", report.notes)
    published(args.folder / "site", {"report.html": "Report", "site.csv": "Stations"})


def _show_order(report: "SiteReport") -> None:
    wanted, rows = report.settings.site, []
    unit, digits = ("minutes", 2) if wanted.objective == "risk" else ("calls a week", 1)
    for number, step in enumerate(report.findings.conclusion.order, 1):
        site = report.sites[step.station]
        figures = [
            "–" if step.model_gain is None else f"{step.model_gain:.{digits}f}",
            percent(step.share.value) if step.share else "–",
            gain_text(step.share_gain) if step.share_gain else "–",
        ]
        name = _name(report, step.station)
        rows.append([number, name, site.status, site.units, site.reserved, *figures])
    say("\nBuild order", bold=True)
    header = ["", "station", "", "units", "reserved", "model gain", "on time so far", "gain"]
    table(header, rows, text=3)
    say(f"The model's gain is in {unit}, with foresight. The last two columns are replayed.")
    if unused := [_name(report, station) for station in report.emptied]:
        say(f"Not needed by this plan: {', '.join(unused)}.")
    if wanted.budget is not None:
        say(f"Cost: {report.cost:,.10g} of a budget of {wanted.budget:,.10g}.")


def _show_methods(report: "SiteReport") -> None:
    rows = []
    for trial in report.findings.best:
        candidate, gains = trial.candidate, report.test_gains(trial, report.baseline)
        size = report.count_stations(trial), candidate.allocation(report.basis).fleet
        row = [label_method(candidate.method, report.method), *size]
        for part, score in report.test_scores(trial).items():
            row += [percent(report.share(score).value), gain_text(gains[part])]
        rows.append(row)
    title = f"Priority {report.priority} on time, and the gain over {report.versus} in points"
    say(f"\n{title}", bold=True)
    table(["method", "stations", "units", "sampled weeks", "gain", "real test days", "gain"], rows)
    say("* is chosen on validation weeks. search places the units anew at today's stations.")
    say("greedy may use any site, without the cap or the budget.")


def _show_fleets(report: "SiteReport") -> None:
    from emsplan.report.site import SITE_SETS

    priority, within = report.priority, f"{100 * report.target.share:g}% within, min"
    curves, planned = report.findings.conclusion.curves, report.settings.fleet.units
    for curve, summary in zip(curves, report.fleet_summaries, strict=True):
        say(f"\nFleet curve on {SITE_SETS[curve.sites]}, in sampled weeks", bold=True)
        rows = [
            [
                point.allocation.fleet,
                share_text(point.share[priority]) if priority in point.share else "–",
                "" if point.allocation.fleet == planned else gain_text(point.gain),
                minutes(point.alpha_response_min.get(priority)),
                "met" if point.meets_targets else "missed",
            ]
            for point in curve.points
        ]
        header = ["units", f"priority {priority} on time", "gain", within, "all targets"]
        table(header, rows, text=0)
        say(summary)


def _name(report: "SiteReport", station: str) -> str:
    name = report.sites[station].name
    return name if station in name.split() else f"{station} {name}"
