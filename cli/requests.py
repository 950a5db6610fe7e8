"""`emsplan requests` writes the log as the request table that `solve` and `replay` read."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emsplan.cli import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the service folder")
    parser.add_argument("--out", required=True, type=Path, metavar="FILE", help="the CSV to write")


def run(args: argparse.Namespace) -> None:
    from emsplan.fit.build import build_world
    from emsplan.fit.model import fit_service
    from emsplan.ingest.files.writing import encode_csv, write_atomically
    from emsplan.ingest.store.refresh import refresh_and_load_history
    from emsplan.service import Service
    from emsplan.studies.splits import next_day, split_days

    service = Service.open(args.folder)
    history = refresh_and_load_history(service)
    split = split_days(history.days, next_day(history), service.settings.plan)
    model = fit_service(history, service.settings, split.fit, service.resolve)
    table = build_world(history.calls, history.stations, model).request_table()
    write_atomically(args.out, encode_csv(table, excel=False))
    result = {
        "path": str(args.out),
        "requests": history.calls.height,
        "rows": table.height,
        "notes": list(model.notes),
    }
    output.emit(args, result, _show)


def _show(result: Mapping[str, Any]) -> None:
    output.say(
        f"Wrote {result['requests']:,} requests in {result['rows']:,} rows to {result['path']}"
    )
    output.print_notes("How the times were made", result["notes"])
