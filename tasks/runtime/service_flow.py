"""What every flow of a service shares: its turn on the folder, its cache and its workers."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import date, datetime
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar
from uuid import UUID

from prefect import Flow, State, flow, get_client
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound
from prefect.filesystems import LocalFileSystem
from prefect.logging.handlers import APILogHandler
from prefect.results import ResultStore
from prefect.runtime import flow_run
from prefect.states import Crashed

from emsplan.core.time_zones import load_time_zone
from emsplan.errors import InputError
from emsplan.progress import log
from emsplan.service import Service
from emsplan.tasks.runtime.pruning import prune_cache
from emsplan.tasks.runtime.records import tracing
from emsplan.tasks.runtime.workers import workers

P = ParamSpec("P")
R = TypeVar("R")

# What the outermost flow set up. Its subflows share that, and its turn.
_shared: ContextVar[dict[str, Any] | None] = ContextVar("shared", default=None)


def service_flow(function: Callable[P, R], cluster: bool = True) -> Flow[P, R]:
    """Make a Prefect flow whose first parameter is `folder`. Parameters are plain JSON values.

    A flow's task runner and result storage are fixed where it is declared, but ours are settings
    of the service. So they are put into the run's context once the folder is known.
    """

    @wraps(function)
    def in_service(*args: P.args, **kwargs: P.kwargs) -> R:
        context = FlowRunContext.get()
        assert context is not None and context.parameters is not None
        folder = context.parameters["folder"]
        with (
            _turn(folder, context, cluster) as shared,
            context.model_copy(update=shared),
            tracing(),
        ):
            return function(*args, **kwargs)

    name = function.__name__.replace("_", "-")

    def run_name() -> str:
        given = flow_run.parameters
        try:
            service = Service.open(given["folder"])
        except (InputError, OSError):  # the run fails at once, and says why
            return f"{Path(given['folder']).name} {name}"
        today = datetime.now(load_time_zone(service.settings.timezone)).date()
        when = f"{given['first']} to {given['last']}" if "last" in given else given.get("date")
        return f"{service.title} {name} {today if when in (None, 'today') else when}"

    return flow(name=f"emsplan-{name}", flow_run_name=run_name, persist_result=False)(in_service)


def local_flow(function: Callable[P, R]) -> Flow[P, R]:
    """Make a service flow that solves nothing, and so runs even when the Dask cluster is down."""
    return service_flow(function, cluster=False)


def name_plan_run(service: Service, day: date) -> None:
    """Name the run for its date, which a plan may know only once the log is read."""
    client = get_client(sync_client=True)
    client.set_flow_run_name(UUID(flow_run.id), f"{service.title} plan {day}")


@contextmanager
def _turn(folder: str, context: FlowRunContext, cluster: bool) -> Iterator[dict[str, Any]]:
    if shared := _shared.get():
        yield shared
        return
    _show_progress()
    service = Service.open(folder)
    settings, cache = service.settings.run, service.state / "cache"
    with (
        service.lock("run", lambda: log.info("Waiting for another run on %s to end", folder)),
        _noted_as_running(service, context),
        workers(settings.threads, settings.dask if cluster else None) as runner,
    ):
        cache.mkdir(exist_ok=True)
        prune_cache(cache, settings.cache_mb)
        if not settings.cache_mb:
            cache.rmdir()
        store = ResultStore(result_storage=LocalFileSystem(basepath=str(cache)))
        shared = {"task_runner": runner, "result_store": store}
        token = _shared.set(shared)
        try:
            yield shared
        finally:
            _shared.reset(token)


@contextmanager
def _noted_as_running(service: Service, context: FlowRunContext) -> Iterator[None]:
    """A killed process leaves its note, and the next run tells Prefect that it crashed."""
    assert context.flow_run is not None
    note, client = service.state / "running", get_client(sync_client=True)
    with suppress(FileNotFoundError, ValueError, ObjectNotFound):
        killed = client.read_flow_run(UUID(note.read_text()))
        if killed.id != context.flow_run.id and killed.state and not killed.state.is_final():
            crashed: State[Any] = Crashed(message="The process was killed.")
            client.set_flow_run_state(killed.id, crashed, force=True)
    note.write_text(str(context.flow_run.id))
    try:
        yield
    finally:
        note.unlink(missing_ok=True)


def _show_progress() -> None:
    """Log to Prefect and, where a worker runs the flow and not our command, to its output."""
    if not log.handlers:
        terminal = logging.StreamHandler()
        terminal.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
        log.addHandler(terminal)
        log.setLevel(logging.INFO)
        log.propagate = False
    if not any(isinstance(handler, APILogHandler) for handler in log.handlers):
        handler = APILogHandler()
        handler.addFilter(lambda _: FlowRunContext.get() is not None)
        log.addHandler(handler)
