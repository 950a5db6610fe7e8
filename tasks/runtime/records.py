"""Prefect's records of a run's tasks: the edges between them, and that all of them arrive.

Tasks pass plain values, so the task that made an argument is found by the value's identity.
Prefect's own search would copy every dataclass, and looks only one level into a result.
"""

import dataclasses
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any
from uuid import UUID

import httpx
import numpy as np
import polars as pl
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import TaskRunFilter
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

_WAIT_S = 30
_DEPTH = 3
_SEARCH_DEPTH = 5  # enough to reach from the arguments, through a report, to its scores
_WIDEST = 200  # a longer list holds data, not results
_SHORTEST_ID = 32  # Python shares shorter texts between unrelated values

# By a value's id: a reference to the value, and the task run that made it.
_makers: ContextVar[dict[int, tuple[Callable[[], object], UUID]]] = ContextVar("makers")
_ancestors: ContextVar[dict[UUID, set[UUID]]] = ContextVar("ancestors")
# The latest task runs of this process to have ended. Their records may still be on their way.
ENDED: deque[UUID] = deque(maxlen=1000)


@contextmanager
def tracing() -> Iterator[None]:
    """Keep track of which task made which value, for the length of one flow run."""
    makers, ancestors = _makers.set({}), _ancestors.set({})
    try:
        yield
    finally:
        _makers.reset(makers)
        _ancestors.reset(ancestors)


def find_parents(arguments: tuple[object, ...]) -> set[UUID]:
    """Find the task runs that made the arguments, less any that another of them descends from.

    This transitive reduction keeps the graph legible. Prefect's UI hides the edges of a dense one.
    """
    found, ancestors = _sources(arguments), _ancestors.get({})
    return found.difference(*(ancestors.get(task_run, ()) for task_run in found))


def note_parents(task_run: UUID, parents: set[UUID]) -> None:
    ancestors = _ancestors.get({})
    ancestors[task_run] = parents.union(*(ancestors.get(parent, ()) for parent in parents))


def note_result(result: object, task_run: UUID, depth: int = _DEPTH) -> None:
    """Credit a result and its parts to a task run, except those that an earlier one made."""
    if _maker(result):
        return
    if _has_identity(result):
        # A built-in takes no weak reference. Holding it keeps its id from being used again.
        held = weakref.ref(result) if type(result).__weakrefoffset__ else lambda: result
        _makers.get({})[id(result)] = held, task_run
    for part in _parts(result) if depth else ():
        note_result(part, task_run, depth - 1)


def _sources(value: object, depth: int = _SEARCH_DEPTH) -> set[UUID]:
    """Find the task runs that made this value or, failing that, its parts."""
    if maker := _maker(value):
        return {maker}
    parts = _parts(value) if depth else ()
    return {source for part in parts for source in _sources(part, depth - 1)}


def _maker(value: object) -> UUID | None:
    found = _makers.get({}).get(id(value))
    return found[1] if found and value is not None and found[0]() is value else None


def _has_identity(value: object) -> bool:
    if isinstance(value, str):
        return len(value) >= _SHORTEST_ID
    if isinstance(value, list | tuple | dict):
        return len(value) > 0
    return dataclasses.is_dataclass(value) or isinstance(value, pl.DataFrame | np.ndarray)


def _parts(value: Any) -> Iterable[object]:
    if isinstance(value, list | tuple):
        return value[:_WIDEST]
    if isinstance(value, Mapping):
        return list(value.values())[:_WIDEST]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        # A field with a default may hold one object that every instance shares.
        fields = dataclasses.fields(value)
        return [part for f in fields if (part := getattr(value, f.name)) is not f.default]
    return ()


@contextmanager
def task_records_kept(*, wait: bool) -> Iterator[None]:
    """See that a run's task records reach Prefect. Tasks report by events, which it stores later.

    `wait` is for a server that is about to stop. One that stays needs only the events.
    """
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
