"""`emsplan check` refreshes the store, and shows what was read, dropped and warned of."""

import argparse
from collections.abc import Iterator, Mapping
from typing import Any

from emsplan.cli import output
from emsplan.wording import count, join_first, minutes, percent

_POSITION_FAULTS = {"missing": "empty", "zero": "at 0,0", "far": "far away"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the service folder")
    parser.add_argument(
        "--accept", action="store_true", help="take new data even if it fails the quality checks"
    )


def run(args: argparse.Namespace) -> None:
    from emsplan.ingest.exports import find_rejected_file
    from emsplan.ingest.store.refresh import refresh
    from emsplan.service import Service

    service = Service.open(args.folder)
    summary = refresh(service, accept=args.accept).summary
    output.emit(args, summary | {"rejected_file": str(find_rejected_file(service.folder))}, _show)


def _show(summary: Mapping[str, Any]) -> None:
    calls = summary["calls"]
    output.say(
        f"{count(calls, 'call')} from {count(summary['rows'], 'row')} in "
        f"{count(summary['files'], 'file')}, {summary['first']} to {summary['last']}",
        bold=True,
    )
    for topic, text in _list_facts(summary):
        output.say(f"{topic:<10} {text}")
    output.say()
    output.print_table(
        ["Priority", "Calls", "Share", "Median response (min)"],
        [
            (rank, f"{n:,}", percent(n, calls), minutes(summary["median_response_min"][rank]))
            for rank, n in summary["by_priority"].items()
        ],
    )
    output.say()
    if summary["rejected"]:
        rows = [
            (why, f"{n:,}", percent(n, summary["rows"])) for why, n in summary["rejected"].items()
        ]
        output.print_table(["Dropped", "Rows", "Share"], rows)
        output.say(f"Their line numbers are in {summary['rejected_file']}")
    else:
        output.say("No row was dropped.")
    output.print_notes("Look at", summary["warnings"])


def _list_facts(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    calls, positions = summary["calls"], summary["positions"]
    if summary["incidents"] > calls:
        yield "Incidents", f"{summary['incidents']:,} medical, of which {calls:,} had an ambulance"
    if further := summary["merged"] - summary["merged_statuses"]:
        yield "Merged", f"{count(further, 'row')} of a further ambulance to the same call"
    if summary["merged_statuses"]:
        yield "Statuses", f"{count(summary['merged_statuses'], 'row')} joined to their unit's job"
    spans = [" to ".join(dict.fromkeys(gap.values())) for gap in summary["gaps"]]
    gaps = f"missing or partial: {join_first(spans, 4)}" if spans else "no gaps"
    yield "Days", f"{summary['days']:,} whole; {gaps}"
    faults = [
        f"{positions[key]:,} {name}" for key, name in _POSITION_FAULTS.items() if positions[key]
    ]
    unusable = f"{percent(summary['unlocated'], calls)} unusable ({', '.join(faults)})"
    turned = f"; {positions['swapped']:,} turned round" if positions["swapped"] else ""
    yield "Positions", (unusable if faults else "all usable") + turned
    blanked = count(sum(summary["impossible_intervals"].values()), "impossible interval")
    times = f"{summary['cancelled']:,} cancelled before arrival; {blanked} left out"
    yield "Job times", times if summary["job_times"] else "none in the log, so the defaults apply"
    stations = count(
        summary["stations"], "proposed site" if summary["proposed_stations"] else "station"
    )
    matched = f"{percent(summary['with_station'], calls)} of calls matched to a station"
    yield "Places", f"{stations}, {count(summary['hospitals'], 'hospital')}; {matched}"
