"""Keeping a service's servers up until they are stopped, for `emsplan serve` and `emsplan ui`."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from filelock import FileLock, Timeout

from emsplan.errors import InputError
from emsplan.flows.hosting import servers
from emsplan.flows.hosting.launch import configure_prefect, own_api
from emsplan.flows.hosting.processes import child, until_stopped
from emsplan.flows.hosting.servers import SERVING_FILE, Server, prefect_server
from emsplan.ingest.files.writing import write_atomically
from emsplan.progress import log
from emsplan.service import Service
from emsplan.studies.publishing import last_plan
from emsplan.tasks.tracking import store
from emsplan.tasks.tracking.views import comparison_links, runs_link, save_views


def serve(
    service: Service, prefect_port: int, mlflow_port: int, ready: Callable[[dict[str, str]], None]
) -> int:
    """Run both servers and the scheduler, and give the exit code. `ready` gets their links."""
    with until_stopped(), _only_serve(service), ExitStack() as stack:
        prefect = None
        if not own_api():
            waiting = partial(log.info, "Waiting for a run on %s to end", service.folder)
            stack.enter_context(service.lock("prefect", waiting))
            prefect = stack.enter_context(prefect_server(service, prefect_port, serving=True))
        log.info("Starting Prefect and MLflow")
        runs, mlflow = stack.enter_context(_runs_table(service, mlflow_port, "--mlflow-port"))
        if prefect:
            prefect.wait_until_ready()
        configure_prefect(service, prefect.port if prefect else None)
        scheduler = stack.enter_context(child(f"{__package__}.scheduler", [str(service.folder)]))
        assert scheduler.stdout is not None
        if not scheduler.stdout.readline():
            return scheduler.wait() or 1  # it has said why
        api = store.without_password(str(own_api()))
        links = {"prefect": api.rstrip("/").removesuffix("/api"), "mlflow": runs}
        note = links | {"prefect_port": prefect and prefect.port}
        write_atomically(service.state / SERVING_FILE, json.dumps(note))
        ready(links)
        while scheduler.poll() is None:
            for server in filter(None, (prefect, mlflow)):
                server.check()
            time.sleep(0.5)
        log.error("The scheduler stopped. Start emsplan serve again.")
        return 1
    return 0


def serve_runs(
    service: Service, port: int, ready: Callable[[str, dict[str, str], bool], None]
) -> None:
    """`ready` gets links to the runs table and its comparisons, and whether a server started."""
    with until_stopped(), ExitStack() as stack:
        link, server = servers.read_serving(service).get("mlflow"), None
        if link:
            _experiment(service)  # a back-test may have moved its view of the last plan
        else:
            link, server = stack.enter_context(_runs_table(service, port, "--port"))
        ready(link, comparison_links(link, last_plan(service)), server is not None)
        while server:
            server.check()
            time.sleep(0.5)


@contextmanager
def _only_serve(service: Service) -> Iterator[None]:
    lock, note = FileLock(service.state / "serve.lock"), service.state / SERVING_FILE
    try:
        lock.acquire(timeout=1)  # `read_serving` takes it for a moment, to look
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


@contextmanager
def _runs_table(service: Service, port: int, flag: str) -> Iterator[tuple[str, Server | None]]:
    """Give a link to the runs table, and the server behind it unless the user has their own."""
    uri = store.own_uri() or ""
    if uri.startswith("http"):
        yield runs_link(store.without_password(uri).rstrip("/"), _experiment(service)), None
        return
    with servers.mlflow_server(service, port, flag) as server:
        experiment = _experiment(service)
        server.wait_until_ready()
        yield runs_link(server.url, experiment), server


def _experiment(service: Service) -> str:
    try:
        client, experiment = store.open_experiment(service)
        save_views(client, experiment, last_plan(service))
        return experiment
    except Exception as error:  # MLflow passes on whatever its stores and HTTP client raise
        remedy = "Start it, or unset MLFLOW_TRACKING_URI."
        if not store.own_uri():
            remedy = "Restore that file, or move it aside to start an empty one."
        where = store.without_password(store.tracking_uri(service))
        raise InputError(
            f"MLflow at {where} cannot be opened: {store.root_cause(error)}. {remedy}"
        ) from error
