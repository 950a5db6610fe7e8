"""Three ways to make a Prefect task of a function.

| wrapper       | cached | runs                                | is for                       |
| `local_task`  | no     | in the flow's thread                | the service's files          |
| `cached_task` | yes    | in the flow's thread                | a pure step that others need |
| `WorkerTask`  | yes    | on a thread of the pool, or on Dask | solves and simulations       |

Prefect's plain `@task` would copy and hash the large tables that pass between steps, every time.
"""

from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar
from uuid import UUID
from weakref import WeakKeyDictionary

from prefect import State, Task, task
from prefect.cache_policies import NO_CACHE, CachePolicy
from prefect.client.schemas.objects import StateDetails
from prefect.context import TaskRunContext
from prefect.futures import PrefectConcurrentFuture
from prefect.states import Completed
from prefect.transactions import get_transaction

from emsplan.tasks.runtime.fingerprint import code_version, fingerprint
from emsplan.tasks.runtime.records import ENDED, find_parents, note_parents, note_result
from emsplan.tasks.runtime.workers import Step, compute

P = ParamSpec("P")
R = TypeVar("R")

_digests: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def local_task(function: Callable[P, R], name: str = "") -> Callable[P, R]:
    """The task's name is by default the function's."""
    return _wrap(_here, function, name)


def cached_task(function: Callable[P, R], name: str = "") -> Callable[P, R]:
    """The function must be pure, and its result must pickle."""
    return _wrap(_here.with_options(cache_policy=ByContent(), persist_result=True), function, name)


@dataclass(frozen=True)
class WorkerTask(Generic[P, R]):
    """The function must be pure, and it, its arguments and its result must pickle."""

    function: Callable[P, R]
    name: str
    limit_s: float | None = None  # after which it is given up

    def submit(self, *args: P.args, **kwargs: P.kwargs) -> "Pending[R]":
        step = Step(self.name, partial(self.function, *args, **kwargs), self.limit_s)
        parents = find_parents((*args, *kwargs.values()))
        named: Any = _on_a_worker.with_options(name=_task_name(self.function))
        future = named.submit(step, wait_for=_stand_ins(parents))
        note_parents(future.task_run_id, parents)
        return Pending(future)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.submit(*args, **kwargs).result()


@dataclass(frozen=True)
class Pending(Generic[R]):
    """A task that has been submitted."""

    future: PrefectConcurrentFuture[R]

    def result(self) -> R:
        # On Windows, Ctrl-C cannot end a wait that has no time limit.
        while not wait([self.future.wrapped_future], timeout=0.5).done:
            pass
        ENDED.append(self.future.task_run_id)
        result = self.future.result()
        note_result(result, self.future.task_run_id)
        return result


def _wrap(kind: Task[..., Any], function: Callable[P, R], name: str) -> Callable[P, R]:
    name = name or _task_name(function)

    @wraps(function)
    def as_task(*args: P.args, **kwargs: P.kwargs) -> R:
        step = Step(name, partial(function, *args, **kwargs))
        parents = find_parents((*args, *kwargs.values()))
        named: Any = kind.with_options(name=name)
        state = named(step, wait_for=_stand_ins(parents), return_state=True)
        ENDED.append(task_run := state.state_details.task_run_id)
        note_parents(task_run, parents)
        result: R = state.result()
        note_result(result, task_run)
        return result

    return as_task


def _stand_ins(parents: set[UUID]) -> list[State[bool]]:
    """Give a state to wait for in place of each ended parent, so that the graph has its edges."""
    return [Completed(data=True, state_details=StateDetails(task_run_id=run)) for run in parents]


@dataclass
class ByContent(CachePolicy):
    """It keys a `Step` by its name, its function, the code's version and its arguments' content."""

    def compute_key(
        self,
        task_ctx: TaskRunContext,
        inputs: dict[str, Any],
        flow_parameters: dict[str, Any],
        **kwargs: Any,
    ) -> str | None:
        folder = getattr(task_ctx.result_store.result_storage, "basepath", None)
        if folder is None or not Path(folder).is_dir():
            return None  # the service has turned its cache off
        call = inputs["step"].call
        name = (inputs["step"].name, call.func.__module__, call.func.__qualname__)
        contents = [_digest(argument) for argument in (*call.args, call.keywords)]
        key = f"{call.func.__name__}-{fingerprint((name, code_version(), contents))[:40]}"
        if (Path(folder) / key).exists():
            with suppress(OSError):
                (Path(folder) / key).touch()  # `prune_cache` drops what was used least lately
        return key


def _digest(value: Any) -> str:
    """Fingerprint an argument. A study goes to dozens of tasks but is frozen, so once is enough."""
    declared = getattr(value, "__dataclass_params__", None)
    # Only a dataclass without `eq` is hashed by identity, as a key of `_digests` must be.
    if declared is None or not declared.frozen or declared.eq:
        return fingerprint(value)
    if value not in _digests:
        _digests[value] = fingerprint(value)
    return _digests[value]


@task(cache_policy=ByContent(), persist_result=True, task_run_name="{step.name}")
def _on_a_worker(step: Step) -> Any:
    result = compute(step)
    if getattr(result, "cut_short", False) and (transaction := get_transaction()):
        transaction.write_on_commit = False  # a later run may have the time to finish it
    return result


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{step.name}")
def _here(step: Step) -> Any:
    return step.run()


def _task_name(function: Callable[..., Any]) -> str:
    return function.__name__.replace("_", " ")
