"""`emsplan ui` opens the service's runs in the MLflow UI."""

import argparse
import sys

from emsplan.cli.arguments import port
from emsplan.cli.output import emit, say
from emsplan.flows.hosting.serving import serve_runs
from emsplan.service import Service


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the service folder")
    parser.add_argument("--port", type=port, default=5000, help="default 5000; 0 takes a free one")


def run(args: argparse.Namespace) -> None:
    def ready(link: str, comparisons: dict[str, str], started: bool) -> None:
        emit(args, {"mlflow": link}, lambda _: _show({"Runs": link, **comparisons}))
        sys.stdout.flush()
        if started:
            print("Ctrl-C stops the server.", file=sys.stderr)

    serve_runs(Service.open(args.folder), args.port, ready)


def _show(links: dict[str, str]) -> None:
    for title, link in links.items():
        say(f"{title}: {link}")
