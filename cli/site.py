"""`emsplan site` chooses stations, and shows what another unit buys."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from emsplan.cli import arguments, output
from emsplan.cli.output import say
from emsplan.wording import position_text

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
    output.add_details(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.flows.hosting.launch import run_flow
    from emsplan.ingest.places import read_stations
    from emsplan.service import Service
    from emsplan.studies.siting.sites import with_flags

    service = Service.open(args.folder)
    options = {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    # Faults that show at once are reported before the servers start.
    if args.candidates:
        read_stations(args.candidates)
        options["candidates"] = str(args.candidates.resolve())
    with_flags(service.settings, options)
    result = run_flow(service, "site", options=options)
    output.emit(args, result, lambda _: _show(result.report, args))


def _show(report: "SiteReport", args: argparse.Namespace) -> None:
    output.print_answer("Stations and fleet", report.answer)
    output.print_notes("Before you decide", report.warnings)
    names, wanted = report.site_names, report.settings.site
    new = {names[station]: report.sites[station] for station in report.opened}
    lines = [f"{name}, at {position_text(row.lat, row.lon)}" for name, row in new.items()]
    output.print_notes("New stations of this set, in build order", lines)
    say(f"\n{report.fleet_summaries[0]}")
    if args.details:
        output.show_rows("Build order", report.tabulate_order())
        say("The model's gain is with foresight. The last two columns are replayed.")
        if report.emptied:
            say(f"Not needed by this plan: {', '.join(names[each] for each in report.emptied)}.")
        if wanted.budget is not None:
            say(f"Cost: {report.cost:,.10g} of a budget of {wanted.budget:,.10g}.")
        title = f"Priority {report.priority} on time, and the gain over {report.versus}"
        output.show_rows(title, report.tabulate_methods())
        say("The choice is on validation weeks. search places the units anew at today's stations.")
        say("greedy may use any site, without the cap or the budget.")
        curves = report.findings.conclusion.curves
        for curve, summary in zip(curves, report.fleet_summaries, strict=True):
            output.show_rows("Fleet curve", report.tabulate_fleets(curve))
            say(summary)
        output.print_notes("Notes", report.notes)
    output.print_published(args.folder / "site", {"report.html": "Report", "site.csv": "Stations"})
