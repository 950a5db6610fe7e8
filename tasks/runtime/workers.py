"""Where the solves and simulations run: on this machine's cores, or on a Dask cluster."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from prefect.task_runners import ThreadPoolTaskRunner

from emsplan.core.arrays import cores
from emsplan.errors import EmsplanError, InputError, SolverError, WorkersError
from emsplan.progress import STEP_THREAD, log
from emsplan.tasks.runtime.fingerprint import code_version
from emsplan.wording import count

# How long a cluster may be out of reach, or without a worker, before the run fails.
_CLUSTER_WAIT_S = 20
_LOST = "The Dask cluster stopped during the run. Start it again, or remove run.dask."


@dataclass
class _Pool:
    dask: Any = None  # a client of the scheduler
    closed: threading.Event = field(default_factory=threading.Event)


_pool: ContextVar[_Pool] = ContextVar("pool")


@contextmanager
def workers(most_threads: int | None, dask: str | None) -> Iterator[ThreadPoolTaskRunner[Any]]:
    """Give a task runner with a thread a core, so that a time-limited solve has a core to itself.

    With Dask the threads only look up the cache and wait. So the cache stays with the service,
    and the cluster's workers need neither its disk nor a way to reach Prefect.
    """
    with ExitStack() as stack:
        pool, threads = _Pool(), cores()
        if dask:
            pool.dask = _connect(dask, stack)
            threads = sum(pool.dask.nthreads().values())
            log.info("Using the Dask cluster at %s: %s", dask, count(threads, "thread"))
        runner: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(
            max_workers=min(threads, most_threads or threads)
        )
        stack.callback(_pool.reset, _pool.set(pool))
        stack.enter_context(runner)
        stack.callback(pool.closed.set)  # first, so that Ctrl-C does not wait for a solver
        yield runner


class Step:
    """A call to make. It is no dataclass, since Prefect and Dask would copy one field by field."""

    def __init__(self, name: str, call: "partial[Any]", limit_s: float | None = None) -> None:
        self.name, self.call, self.limit_s, self._version = name, call, limit_s, code_version()

    def run(self) -> Any:
        if code_version() != self._version:
            raise WorkersError(
                "A Dask worker has another version of emsplan or of its libraries. "
                "Install the same ones on every worker, and restart the workers."
            )
        return self.call()


def compute(step: Step) -> Any:
    """Carry out the step on a worker, and give up on it after its limit."""
    pool, limit_s = _pool.get(_Pool()), step.limit_s
    future = _in_thread(step) if pool.dask is None else pool.dask.submit(step.run, pure=False)
    done, started = threading.Event(), time.monotonic()
    future.add_done_callback(lambda _: done.set())
    staffed = started
    while not done.wait(1.0 if pool.dask else 0.1):
        now = time.monotonic()
        if pool.dask is None or _has_workers(pool.dask):
            staffed = now
        if pool.closed.is_set():
            raise EmsplanError("The run was stopped.")
        if now - staffed > _CLUSTER_WAIT_S:
            raise WorkersError(_LOST)
        if limit_s is not None and now - started > limit_s:
            future.cancel()
            raise SolverError(f"It overran its time limit, and was given up after {limit_s:.0f} s.")
    if future.cancelled():  # as Dask reports a scheduler that has gone
        raise WorkersError(_LOST)
    return future.result()


def _in_thread(step: Step) -> "Future[Any]":
    """The thread is a daemon, since nothing stops compiled code and the process has to end."""
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(step.run())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,), name=STEP_THREAD, daemon=True).start()
    return future


def _connect(address: str, stack: ExitStack) -> Any:
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError(
            "run.dask is set, but Dask is not installed. Install emsplan with its dask extra, "
            "or remove the setting."
        ) from None
    runner = DaskTaskRunner(address=address, client_kwargs={"timeout": _CLUSTER_WAIT_S / 2})
    try:
        client = stack.enter_context(runner).client
        client.wait_for_workers(1, timeout=_CLUSTER_WAIT_S)
    except (OSError, ValueError) as error:
        raise WorkersError(
            f"There is no Dask scheduler with a worker at {address}. "
            "Start them, or correct or remove run.dask."
        ) from error
    return client


def _has_workers(client: Any) -> bool:
    try:
        return client.status == "running" and bool(client.nthreads())
    except OSError:
        return False
