"""Array types, and the decorators that compile a kernel."""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]  # an array of a structured dtype

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with Numba, cached on disk. Kernels release the GIL, so threads use all cores.

    Numba's own `parallel=True` is avoided: its default thread pool aborts the process when two
    Prefect tasks enter it at once.
    """
    return _compile(function, _nrt=True, forceinline=False)


def lean_kernel(function: _Function) -> _Function:
    """Compile a kernel that makes no array, and so need not count references to those it is given.

    Counting them takes longer than the work of a small function does.
    """
    return _compile(function, _nrt=False, forceinline=False)


def inlined(function: _Function) -> _Function:
    """Compile a lean kernel into each of its callers. It cannot be called from Python."""
    import numba

    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiler = numba.njit(error_model="numpy", _nrt=False, forceinline=True, **wrappers)
    return cast(_Function, compiler(function))


def _compile(function: _Function, **options: bool) -> _Function:
    import numba

    # Numba checks only a kernel's own file, and would keep a callee's old code after an upgrade.
    function.__qualname__ += f"_{_imports_digest(function.__module__)}"
    compiler = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return cast(_Function, compiler(cache=True)(function))
    except RuntimeError:  # no folder for its cache can be written, so each process compiles anew
        return cast(_Function, compiler()(function))


@cache
def _imports_digest(name: str) -> str:
    """Hash the source of every emsplan module that this one draws on, however indirectly."""
    found, pending = {name}, [name]
    while pending:
        module = sys.modules[pending.pop()]
        # The import lines name the modules of constants too, which Numba builds into a kernel.
        source = Path(str(module.__file__)).read_text(encoding="utf-8")
        imported = re.findall(r"^from (emsplan[\w.]*) import", source, re.MULTILINE)
        imported += [v.__name__ for v in vars(module).values() if isinstance(v, ModuleType)]
        # A package holds whichever of its modules have been loaded, which differs by command.
        ours = {each for each in imported if each.startswith("emsplan.")}
        new = {each for each in ours if not hasattr(sys.modules[each], "__path__")} - found
        pending += new
        found |= new
    sources = (Path(str(sys.modules[module].__file__)).read_bytes() for module in sorted(found))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:10]


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # a container or taskset may allow only some
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spans(starts: Ints, lengths: Ints) -> Ints:
    """Join the ranges `start .. start + length`, one after another."""
    before = np.cumsum(lengths) - lengths
    return np.asarray(np.repeat(starts - before, lengths) + np.arange(lengths.sum()), np.int64)
