"""Digests of values and of the code, for cache keys.

Pickles will not do: equal frames, sets and objects with a warm `cached_property` pickle
differently. A path stands for what the file holds, so a changed file never gives an old result.
"""

import dataclasses
import hashlib
import pickle
import sys
from collections.abc import Iterator, Mapping, Set
from functools import cache, cached_property
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import BaseModel

_LIBRARIES = (
    *("cvxpy", "duckdb", "highspy", "matplotlib", "numba", "numpy", "plotly", "polars"),
    *("pyscipopt", "scipy"),
)
_SOURCES = {".py", ".sql", ".html", ".css", ".js"}
# A wheel holds these inside the library's folder, and a checkout beside it.
_MAPPED = {"cli", "flows", "tasks", "sql", "workbench"}


def fingerprint(value: object) -> str:
    digest = hashlib.sha256()
    for part in _parts(value, ()):
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.hexdigest()


@cache
def code_version() -> str:
    """Give a digest that changes with any line of the library, tasks or queries, and the solvers.

    It is the same for a checkout and a wheel, and whichever line ends Git wrote.
    """
    sources = {}
    for package in ("emsplan", "emsplan.tasks", "emsplan.sql"):
        folder = Path(str(import_module(package).__file__)).parent
        for path in (path for path in folder.rglob("*") if path.suffix in _SOURCES):
            name = path.relative_to(folder)
            if package != "emsplan" or name.parts[0] not in _MAPPED:
                sources[f"{package}/{name.as_posix()}"] = path.read_bytes().replace(b"\r\n", b"\n")
    libraries = [version(name) for name in _LIBRARIES]
    return fingerprint((sorted(sources.items()), libraries, sys.version_info[:2]))


def _parts(value: Any, parents: tuple[int, ...]) -> Iterator[bytes]:
    yield type(value).__qualname__.encode()
    if id(value) in parents:
        yield b"cycle %d" % parents.index(id(value))
    elif isinstance(value, bytes):
        yield value
    elif value is None or isinstance(value, str | int | float | np.generic):
        yield ascii(value).encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, Path):
        yield from _contents(value)
    elif (members := _members(value)) is not None:
        yield b"%d" % len(members)
        for member in members:
            yield from _parts(member, (*parents, id(value)))
    else:
        yield pickle.dumps(value)  # dates, functions and the like


def _members(value: Any) -> list[Any] | None:
    if isinstance(value, pl.LazyFrame):
        raise TypeError("A LazyFrame names files rather than holding data. Collect it first.")
    if isinstance(value, pl.Series):
        value = value.to_frame()
    if isinstance(value, pl.DataFrame):
        return [str(value.schema), value.hash_rows().to_numpy() if value.width else None]
    if isinstance(value, np.ndarray):
        return [value.tolist()]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, Set):
        return sorted(map(fingerprint, value))
    if isinstance(value, BaseModel):
        return list(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if type(value).__module__.startswith("emsplan."):
        state = value.__getstate__()
        if not isinstance(state, dict):
            return [state]
        kind = type(value)
        return [
            (name, member)
            for name, member in state.items()
            if not isinstance(getattr(kind, name, None), cached_property)
        ]
    return None


def _contents(path: Path) -> Iterator[bytes]:
    if path.is_dir():
        # Folders are where steps keep their own caches. What is in them is no input.
        yield b"folder"
    elif path.is_file():
        with path.open("rb") as file:
            yield hashlib.file_digest(file, "sha256").digest()
