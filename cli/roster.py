"""emsplan roster"""

import argparse
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emsplan.cli import arguments
from emsplan.cli.output import add_details, emit, notes, opening, published, say, table
from emsplan.wording import gain_text, percent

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
    emit(args, run_flow(service, "roster", options=options), lambda r: _show(r, args))


def _show(study: Mapping[str, Any], args: argparse.Namespace) -> None:
    from emsplan.report.roster import answer

    opening("Roster", answer(study))
    notes("Before you decide", study["warnings"])
    say(f"\n{study['hours_summary']}")
    if args.details:
        _show_details(study)
    published(args.folder / "roster", {"report.html": "Report", "roster.csv": "Crews"})


def _show_details(study: Mapping[str, Any]) -> None:
    say("\nShifts", bold=True)
    shifts = Counter(
        (row["start"], row["days"] or "every day", row["type"] or "", f"{row['hours']:g}")
        for row in study["roster"]
    )
    table(["start", "days", "", "hours", "crews"], [(*s, n) for s, n in shifts.items()], text=3)
    say(f"\nPriority 1 on time on the test days, against {study['baseline']}", bold=True)
    table(
        ["roster", *_COLUMNS],
        [
            [c["method"] + " *" * (c["method"] == study["method"]), *_cells(c, c["gain"].get("1"))]
            for c in study["candidates"]
        ],
    )
    say(f"* is chosen. {study['reason']}")
    for entry in study["candidates"]:
        if entry["excluded"]:
            say(f"{entry['method']} could not be chosen. {entry['excluded']}")
    say("\nWhat the hours buy", bold=True)
    table(
        [*_COLUMNS, "all targets", "limits"],
        [
            [
                *_cells(point, point["gain"]),
                "met" if point["meets_targets"] else "missed",
                "kept" if point["within_limits"] else "broken",
            ]
            for point in study["hours_curve"]
        ],
        text=0,
    )
    notes("Notes", study["notes"])


_COLUMNS = ("hours worked", "on duty", "on time", "gain, points")


def _cells(entry: Mapping[str, Any], gain: Mapping[str, Any] | None) -> list[str]:
    from emsplan.rostering.sentences import on_duty_text

    return [
        f"{entry['hours_worked']:,.0f}",
        on_duty_text(dict(entry)),
        percent(entry["share"].get("1", {}).get("value")),
        gain_text(gain) if gain else "–",
    ]
