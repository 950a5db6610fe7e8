"""`emsplan relocation` tunes and back-tests the relocation policies."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from emsplan.cli import output
from emsplan.wording import count

if TYPE_CHECKING:
    from emsplan.report.relocation import RelocationReport


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the service folder")
    output.add_details(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.flows.hosting.launch import run_flow
    from emsplan.service import Service

    result = run_flow(Service.open(args.folder), "relocation")
    output.emit(args, result, lambda _: _show(result.report, args))


def _show(report: "RelocationReport", args: argparse.Namespace) -> None:
    output.print_answer("Relocation", report.answer)
    output.print_notes("Before you decide", report.warnings)
    if args.details:
        days = count(len(report.split.test), "test day")
        for start in report.sweeps:
            title = f"Every setting from the {start} start, on {days}"
            output.show_rows(title, report.tabulate_sweep(start))
        title = f"Each policy as tuned on validation days, on {days}"
        output.show_rows(title, report.tabulate_methods())
        output.say(report.findings.choice.reason)
        if parameters := report.chosen.candidate.parameters:
            values = ", ".join(f"{key} = {value:g}" for key, value in parameters.items())
            output.say(f"Its parameters: {values}.")
        output.print_notes("Notes", report.notes)
    output.print_published(
        args.folder / "relocation", {"report.html": "Report", "policy.json": "Policy"}
    )
