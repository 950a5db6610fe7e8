"""`emsplan roster` designs the shifts for the hours that are paid."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from emsplan.cli import arguments, output
from emsplan.cli.output import say

if TYPE_CHECKING:
    from emsplan.report.roster import RosterReport

_FLAGS = (
    *("hours", "meet_targets", "shifts", "starts", "max_starts", "least_cover", "break_min"),
    *("keep", "max_changed", "growth"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, budget = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("folder", type=Path, metavar="DIR", help="the service folder")
    budget("--hours", type=arguments.positive, metavar="H", help="hours worked a week")
    budget("--meet-targets", action="store_const", const=True, help="the fewest hours that do")
    add("--shifts", type=arguments.several(arguments.positive), metavar="8,10,12", help="in hours")
    add("--starts", type=arguments.names, metavar="HH:MM,...", help="or a range: 06:00-22:00")
    add("--max-starts", type=arguments.count, metavar="N", help="most distinct start times")
    add("--least-cover", type=arguments.count, metavar="N", help="fewest crews ever on duty")
    add("--break-min", type=arguments.whole, metavar="MIN", help="a meal break in each shift")
    add("--keep", type=arguments.names, metavar="a,b", help="crews that stay as they are")
    add("--max-changed", type=arguments.whole, metavar="N", help="most of today's crews changed")
    add("--growth", type=arguments.positive, metavar="G", help="scales demand: 1.2 adds a fifth")
    add("--period", type=arguments.day, nargs=2, metavar=("FROM", "TO"), help="days to forecast")
    output.add_details(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.flows.hosting.launch import run_flow
    from emsplan.service import Service
    from emsplan.studies.rostering.features import with_flags

    service = Service.open(args.folder)
    options = {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    if args.period:
        options["period"] = [day.isoformat() for day in args.period]
    with_flags(service.settings, options)  # faults in these show before the servers start
    result = run_flow(service, "roster", options=options)
    output.emit(args, result, lambda _: _show(result.report, args))


def _show(report: "RosterReport", args: argparse.Namespace) -> None:
    output.print_answer("Roster", report.answer)
    output.print_notes("Before you decide", report.warnings)
    say(f"\n{report.hours_summary}")
    if args.details:
        output.show_rows("Shifts", report.tabulate_shifts())
        output.show_rows(f"The rosters compared with {report.versus}", report.tabulate_methods())
        say(report.findings.choice.reason)
        for candidate in report.findings.choice.best.values():
            if candidate.excluded:
                say(f"{candidate.method} could not be chosen. {candidate.excluded}")
        output.show_rows("What the hours buy", report.tabulate_budgets())
        output.print_notes("Notes", report.notes)
    output.print_published(args.folder / "roster", {"report.html": "Report", "roster.csv": "Crews"})
