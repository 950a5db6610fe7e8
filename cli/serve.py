"""`emsplan serve`: plans on a schedule and on new data, on one machine, with both web UIs."""

import argparse
import json
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from filelock import FileLock, Timeout

from emsplan.cli.launch import configure_prefect, own_api
from emsplan.cli.output import emit, say
from emsplan.cli.servers import SERVING_FILE, child, prefect_server, until_stopped
from emsplan.cli.ui import port, runs_table
from emsplan.errors import InputError
from emsplan.progress import log
from emsplan.service import Service
from emsplan.tasks.mlflow_store import without_password
from emsplan.writing import write_whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the service folder")
    for name, default in (("prefect", 4200), ("mlflow", 5000)):
        parser.add_argument(
            f"--{name}-port",
            type=port,
            default=default,
            metavar="PORT",
            help=f"default {default}; 0 takes a free one",
        )


def run(args: argparse.Namespace) -> int:
    service = Service.open(args.folder)
    with until_stopped(), _only_serve(service), ExitStack() as stack:
        prefect = None
        if not own_api():
            waiting = partial(log.info, "Waiting for a run on %s to end", service.folder)
            stack.enter_context(service.turn("prefect", waiting))
            prefect = stack.enter_context(prefect_server(service, args.prefect_port, serving=True))
        log.info("Starting Prefect and MLflow")
        runs, mlflow = stack.enter_context(runs_table(service, args.mlflow_port, "--mlflow-port"))
        if prefect:
            prefect.wait_until_ready()
        configure_prefect(service, prefect.port if prefect else None)
        scheduler = stack.enter_context(child("emsplan.cli.scheduler", [str(service.folder)]))
        assert scheduler.stdout is not None
        if not scheduler.stdout.readline():
            return scheduler.wait() or 1  # it has said why
        api = without_password(str(own_api()))
        links = {"prefect": api.rstrip("/").removesuffix("/api"), "mlflow": runs}
        note = links | {"prefect_port": prefect and prefect.port}
        write_whole(service.state / SERVING_FILE, json.dumps(note))
        emit(args, links, lambda _: _show(service, links))
        sys.stdout.flush()
        while scheduler.poll() is None:
            for server in filter(None, (prefect, mlflow)):
                server.check()
            time.sleep(0.5)
        log.error("The scheduler stopped. Start emsplan serve again.")
        return 1
    return 0


def _show(service: Service, links: dict[str, str]) -> None:
    settings = service.settings
    say(f"Prefect: {links['prefect']}")
    say(f"MLflow:  {links['mlflow']}")
    say(
        f"Planning daily at {settings.run.daily_at} {settings.timezone}, and whenever the input "
        "files change. Ctrl-C stops."
    )


@contextmanager
def _only_serve(service: Service) -> Iterator[None]:
    lock, note = FileLock(service.state / "serve.lock"), service.state / SERVING_FILE
    try:
        lock.acquire(timeout=1)  # `serving` takes it for a moment, to look
    except Timeout:
        raise InputError(
            f"emsplan serve is already running on {service.folder}. Use that one, or stop it first."
        ) from None
    try:
        note.unlink(missing_ok=True)  # left by one that was killed
        yield
    finally:
        note.unlink(missing_ok=True)
        lock.release()
