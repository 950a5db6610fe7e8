"""`emsplan init` recognises a dispatch export and writes emsplan.toml."""

import argparse
from collections.abc import Mapping
from typing import Any

from emsplan.cli import output
from emsplan.ingest.recognise.nemsis import describe_code
from emsplan.settings.fleet import STANDARDS
from emsplan.wording import count, quote_for_shell

_FLAGS = (
    *("stations", "hospitals", "areas", "responders", "name", "fleet", "bls", "als", "standard"),
    *("timezone", "date_order", "epsg", "encoding", "all_calls", "utc_is_local", "force"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="the service folder to make")
    add("--calls", required=True, metavar="F", help="the dispatch export, or a folder of them")
    add("--stations", metavar="F", help="the stations; with none, sites are proposed")
    add("--hospitals", metavar="F", help="the hospitals")
    add("--areas", metavar="F", help="the districts, as polygons in a GIS file")
    add("--responders", metavar="F", help="the first responders' stations")
    add("--name", help="the service's name in reports")
    add("--fleet", type=int, metavar="N", help="ambulances on duty (default: found from the log)")
    add("--bls", type=int, metavar="N", help="basic units among them")
    add("--als", type=int, metavar="N", help="advanced units among them")
    add("--within", type=float, metavar="MIN", help="the priority 1 threshold (default: 8)")
    add("--standard", choices=list(STANDARDS), help="take the targets of a published standard")
    add("--timezone", metavar="Z", help="such as Europe/London; with none it is guessed")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="where the dates do not show it")
    add("--epsg", type=int, metavar="CODE", help="the EPSG or ESRI code of the positions")
    add("--encoding", metavar="NAME", help="the code page, if not Unicode or Windows-1252")
    add(
        "--column",
        action="append",
        default=[],
        type=_parse_column,
        metavar="KIND=NAME",
        help="name a column of the log yourself, as in time=Received; may be repeated",
    )
    add("--all-calls", action="store_true", help="count every type of call as medical")
    add("--utc-is-local", action="store_true", help="times marked as UTC are really local")
    add("--force", action="store_true", help="replace an existing emsplan.toml")


def run(args: argparse.Namespace) -> None:
    from emsplan.onboarding import init_service

    flags = {name: getattr(args, name) for name in _FLAGS}
    setup = init_service(
        args.folder, args.calls, within_min=args.within, columns=dict(args.column), **flags
    )
    calls = setup.settings.calls
    result = {
        "settings": str(setup.path),
        "calls": setup.summary["calls"],
        "columns": calls.columns.model_dump(exclude_none=True),
        "priorities": calls.priorities,
        "assumed": setup.assumed,
        "warnings": setup.warnings,
    }
    output.emit(args, result, _show)
    if not args.json:
        output.say(f"\nNext: emsplan check {quote_for_shell(args.folder)}")


def _parse_column(text: str) -> tuple[str, str]:
    kind, _, name = text.partition("=")
    if not name:
        raise argparse.ArgumentTypeError("give KIND=NAME, as in time=Received")
    return kind.strip(), name.strip()


def _show(result: Mapping[str, Any]) -> None:
    output.say(f"Wrote {result['settings']}, and read {count(result['calls'], 'call')}.", bold=True)
    output.say()
    output.print_table(["Read as", "Column"], result["columns"].items(), text=2)
    classes: dict[int, list[str]] = {}
    for value, rank in result["priorities"].items():
        classes.setdefault(rank, []).append(value)
    if classes:
        output.say()
        rows = [(rank, ", ".join(map(describe_code, classes[rank]))) for rank in sorted(classes)]
        output.print_table(["Priority (1 is the most urgent)", "In the log"], rows, text=2)
    output.print_notes("Assumed", result["assumed"])
    output.print_notes("Look at", result["warnings"])
