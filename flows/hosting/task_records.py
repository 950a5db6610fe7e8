"""Seeing that a run's task records reach Prefect before its server stops.

Tasks report by events, which the server stores in its own time.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import TaskRunFilter
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

from emsplan.tasks.runtime.task import ENDED

_WAIT_S = 30


@contextmanager
def task_records_kept(*, wait: bool) -> Iterator[None]:
    """`wait` is for a server that is about to stop. One that stays needs only the events."""
    ENDED.clear()
    try:
        yield
    finally:
        with suppress(httpx.HTTPError, TimeoutError):
            APILogWorker.drain_all(timeout=_WAIT_S)
            EventsWorker.drain_all(timeout=_WAIT_S)
            if wait:
                _wait_until_stored(set(ENDED))


def _wait_until_stored(missing: set[UUID]) -> None:
    deadline = time.monotonic() + _WAIT_S
    with get_client(sync_client=True) as client:
        while missing and time.monotonic() < deadline:
            wanted = TaskRunFilter.model_validate({"id": {"any_": list(missing)[:200]}})
            stored = client.read_task_runs(task_run_filter=wanted)
            missing -= {run.id for run in stored if run.state and run.state.is_final()}
            if missing:
                time.sleep(0.05)
