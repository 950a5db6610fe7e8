"""How a study's steps are carried out: in turn here, or as Prefect tasks by `tasks.runtime`."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from emsplan.errors import EmsplanError

STEP_THREAD = "emsplan step"  # the name of a thread that carries one out

R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)


class Pending(Protocol[R_co]):
    def result(self) -> R_co: ...


class Steps(Protocol):
    def submit(
        self, name: str, function: Callable[..., R], *arguments: Any, limit_s: float | None = None
    ) -> Pending[R]:
        """Start a pure step, which may be cached or sent to another machine.

        The function stands at the top of a module, and its arguments and result can be pickled.
        After `limit_s` the step may be given up.
        """

    def run(self, name: str, function: Callable[..., R], *arguments: Any) -> R:
        """Carry out a step here and now, as one that reads the service's files must be."""

    def run_cached(self, name: str, function: Callable[..., R], *arguments: Any) -> R:
        """Carry out a pure step here and now, unless its result is cached. See `submit`."""


class WorkersError(EmsplanError):
    """The workers are at fault, not the method that happened to be running on them."""


class InTurn:
    def submit(
        self, name: str, function: Callable[..., R], *arguments: Any, limit_s: float | None = None
    ) -> Pending[R]:
        done: Future[R] = Future()
        try:
            done.set_result(function(*arguments))
        except Exception as error:
            done.set_exception(error)
        return done

    def run(self, name: str, function: Callable[..., R], *arguments: Any) -> R:
        return function(*arguments)

    run_cached = run


IN_TURN = InTurn()
