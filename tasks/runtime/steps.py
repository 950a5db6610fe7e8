"""A study's steps as Prefect tasks."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, Generic, ParamSpec, TypeVar
from uuid import UUID

from prefect import State, Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import StateDetails
from prefect.futures import PrefectConcurrentFuture
from prefect.states import Completed
from prefect.transactions import get_transaction

from emsplan.evaluation.steps import Pending
from emsplan.tasks.runtime.caching import ByContent
from emsplan.tasks.runtime.lineage import note_result, sources
from emsplan.tasks.runtime.workers import Step, compute

P = ParamSpec("P")
R = TypeVar("R")

# The latest task runs of this process to have ended. Their records may still be on their way.
ENDED: deque[UUID] = deque(maxlen=1000)


class AsTasks:
    """The `Steps` of a flow. Pure steps are cached, and run on Dask where it is set."""

    def submit(
        self, name: str, function: Callable[..., R], *arguments: Any, limit_s: float | None = None
    ) -> Pending[R]:
        named: Any = _on_a_worker.with_options(name=_task_name(function))
        step = Step(function, arguments)
        return _Submitted(named.submit(name, step, limit_s, wait_for=_upstream(step)))

    def run(self, name: str, function: Callable[..., R], *arguments: Any) -> R:
        result: R = _call(_here, name, Step(function, arguments))
        return result

    def run_cached(self, name: str, function: Callable[..., R], *arguments: Any) -> R:
        result: R = _call(_here_cached, name, Step(function, arguments))
        return result


AS_TASKS = AsTasks()


def local_task(function: Callable[P, R]) -> Callable[P, R]:
    """A task that reads or writes the service folder: never cached, never sent to a cluster."""

    @wraps(function)
    def as_task(*args: P.args, **kwargs: P.kwargs) -> R:
        return AS_TASKS.run(_task_name(function), partial(function, *args, **kwargs))

    return as_task


@dataclass(frozen=True)
class _Submitted(Generic[R]):
    future: PrefectConcurrentFuture[R]

    def result(self) -> R:
        # On Windows, Ctrl-C cannot end a wait that has no time limit.
        while not wait([self.future.wrapped_future], timeout=0.5).done:
            pass
        ENDED.append(self.future.task_run_id)
        result = self.future.result()
        note_result(result, self.future.task_run_id)
        return result


def _call(kind: Task[..., Any], name: str, step: Step) -> Any:
    named: Any = kind.with_options(name=name)
    state = named(name, step, wait_for=_upstream(step), return_state=True)
    ENDED.append(state.state_details.task_run_id)
    result = state.result()
    note_result(result, state.state_details.task_run_id)
    return result


def _upstream(step: Step) -> list[State[bool]]:
    """Stand-ins for the ended tasks that made the step's arguments."""
    return [
        Completed(data=True, state_details=StateDetails(task_run_id=task_run))
        for task_run in sources((step.function, *step.arguments))
    ]


@task(cache_policy=ByContent(), persist_result=True, task_run_name="{name}")
def _on_a_worker(name: str, step: Step, limit_s: float | None) -> Any:
    result = compute(step, limit_s)
    if getattr(result, "cut_short", False) and (transaction := get_transaction()):
        transaction.write_on_commit = False  # a later run may have the time to finish it
    return result


@task(cache_policy=ByContent(), persist_result=True, task_run_name="{name}")
def _here_cached(name: str, step: Step) -> Any:
    return step.run()


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{name}")
def _here(name: str, step: Step) -> Any:
    return step.run()


def _task_name(function: Callable[..., Any]) -> str:
    return function.__name__.replace("_", " ")
