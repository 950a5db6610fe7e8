"""`emsplan ui`: the service's runs in the MLflow UI."""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from emsplan.cli import arguments
from emsplan.cli.output import emit, say
from emsplan.cli.servers import Server, mlflow_server, serving, until_stopped
from emsplan.errors import InputError
from emsplan.service import Service
from emsplan.tasks.mlflow_store import (
    open_experiment,
    own_uri,
    root_cause,
    tracking_uri,
    without_password,
)
from emsplan.tasks.mlflow_views import runs_link, save_views


def port(text: str) -> int:
    number = int(arguments.whole(text))
    if number > 65535:
        raise argparse.ArgumentTypeError(f"give a port up to 65535, not {text!r}")
    return number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the service folder")
    parser.add_argument("--port", type=port, default=5000, help="default 5000; 0 takes a free one")


def run(args: argparse.Namespace) -> None:
    service = Service.open(args.folder)
    with until_stopped(), ExitStack() as stack:
        link, server = serving(service).get("mlflow"), None
        if not link:
            link, server = stack.enter_context(runs_table(service, args.port, "--port"))
        emit(args, {"mlflow": link}, lambda _: say(f"Runs: {link}"))
        sys.stdout.flush()
        if server:
            print("Ctrl-C stops the server.", file=sys.stderr)
        while server:
            server.check()
            time.sleep(0.5)


@contextmanager
def runs_table(service: Service, port: int, flag: str) -> Iterator[tuple[str, Server | None]]:
    """A link to the runs table, and the server behind it unless the user has their own."""
    uri = own_uri() or ""
    if uri.startswith("http"):
        yield runs_link(without_password(uri).rstrip("/"), _experiment(service)), None
        return
    with mlflow_server(service, port, flag) as server:
        experiment = _experiment(service)
        server.wait_until_ready()
        yield runs_link(server.url, experiment), server


def _experiment(service: Service) -> str:
    try:
        client, experiment = open_experiment(service)
        save_views(client, experiment)
        return experiment
    except Exception as error:  # MLflow passes on whatever its stores and HTTP client raise
        remedy = "Start it, or unset MLFLOW_TRACKING_URI."
        if not own_uri():
            remedy = "Restore that file, or move it aside to start an empty one."
        where = without_password(tracking_uri(service))
        raise InputError(
            f"MLflow at {where} cannot be opened: {root_cause(error)}. {remedy}"
        ) from error
