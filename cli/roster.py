"""emsplan roster"""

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
from emsplan.wording import gain_text, percent

if TYPE_CHECKING:
    from emsplan.core.score import Score
    from emsplan.report.roster import RosterReport
    from emsplan.rostering.figures import RosterSize

_FLAGS = (
    *("hours", "meet_targets", "shifts", "starts", "max_starts", "least_cover", "break_min"),
    *("keep", "max_changed", "growth"),
)
_COLUMNS = ("hours worked", "on duty", "on time", "gain, points")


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
    add_details(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.flows.hosting.launch import run_flow
    from emsplan.rostering.basis import with_flags
    from emsplan.service import Service

    service = Service.open(args.folder)
    options = {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    if args.period:
        options["period"] = [day.isoformat() for day in args.period]
    with_flags(service.settings, options)  # faults in these show before the servers start
    result = run_flow(service, "roster", options=options)
    emit(args, result, lambda _: _show(result.report, args))


def _show(report: "RosterReport", args: argparse.Namespace) -> None:
    opening("Roster", report.answer)
    notes("Before you decide", report.warnings)
    say(f"\n{report.hours_summary}")
    if args.details:
        _show_details(report)
    published(args.folder / "roster", {"report.html": "Report", "roster.csv": "Crews"})


def _show_details(report: "RosterReport") -> None:
    def cells(size: "RosterSize", score: "Score") -> list[str]:
        share, gain = report.share(score), report.gain(score, report.comparison.before)
        hours, on_duty = f"{size.hours_worked:,.0f}", report.describe_on_duty(size)
        return [hours, on_duty, percent(share.value), gain_text(gain)]

    say("\nShifts", bold=True)
    shifts = [(*label, stations.total()) for label, stations in report.shifts.items()]
    table(["start", "days", "", "hours", "crews"], shifts, text=3)
    baseline, best = report.baseline.candidate.method, report.findings.best
    say(f"\nPriority {report.priority} on time on the test days, against {baseline}", bold=True)
    rows = [
        [label_method(t.candidate.method, report.method), *cells(report.size(t), t.test.period)]
        for t in best
    ]
    table(["roster", *_COLUMNS], rows)
    say(f"* is chosen. {report.findings.choice.reason}")
    for trial in best:
        if trial.candidate.excluded:
            say(f"{trial.candidate.method} could not be chosen. {trial.candidate.excluded}")
    say("\nWhat the hours buy", bold=True)
    rows = [
        [
            *cells(budget.size, budget.score),
            "met" if budget.meets_targets else "missed",
            "kept" if budget.within_limits else "broken",
        ]
        for budget in report.budgets
    ]
    table([*_COLUMNS, "all targets", "limits"], rows, text=0)
    notes("Notes", report.notes)
