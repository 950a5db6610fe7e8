"""`emsplan replay` scores an allocation on a request table."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emsplan.cli import arguments
from emsplan.cli.output import emit, print_notes, print_table
from emsplan.wording import minutes, percent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, help="a request table")
    parser.add_argument(
        "--allocation",
        type=Path,
        required=True,
        metavar="F",
        help="an allocation, a roster table or a published JSON file",
    )
    arguments.add_targets(parser, required=True)


def run(args: argparse.Namespace) -> None:
    from emsplan.api import replay

    emit(args, replay(args.table, args.allocation, within=args.within, bound=args.bound), _show)


def _show(kpi: Mapping[str, Any]) -> None:
    rows = [
        (
            name,
            f"{figures['calls']:,}",
            f"{figures['on_time']:,}",
            percent(figures["on_time"], figures["calls"]),
            f"{figures['lost']:,}",
            minutes(figures["mean_min"]),
            minutes(figures["p90_min"]),
        )
        for name, figures in [*kpi["by_priority"].items(), ("all", kpi)]
    ]
    print_table(["Priority", "Calls", "On time", "Share", "Lost", "Mean min", "90th pct min"], rows)
    print_notes("Warnings", kpi.get("warnings", ()))
