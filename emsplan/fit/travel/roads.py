"""Driving times on the roads of a local OpenStreetMap extract, by OSRM."""

import hashlib
import io
import shutil
import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from emsplan.core.arrays import Floats, Ints
from emsplan.errors import InputError
from emsplan.ingest.files.writing import write_atomically
from emsplan.progress import log

_STEPS_PER_DEGREE = 10_000  # points within about 10 m share a cached time
_LON_STEPS = 360 * _STEPS_PER_DEGREE + 1
_OFF_ROAD_M = 500  # a point farther from any road lies outside the extract
_OFF_ROAD_M_PER_MIN = 250
_BLOCK = 2000  # destinations per query
_CACHED = np.dtype([("key", np.int64), ("minutes", np.float64)])
_ROUTING = threading.Lock()  # so that threads which want the same times compute them once


@dataclass(frozen=True)
class _Roads:
    folder: Path  # the routing graph, and a file of known times per origin
    digest: str  # of the extract and of OSRM's version

    def minutes(self, origins: Floats, destinations: Floats) -> Floats:
        if not len(origins) or not len(destinations):
            return np.empty((len(origins), len(destinations)))
        starts, row = np.unique(_grid_keys(origins), return_inverse=True)
        ends, column = np.unique(_grid_keys(destinations), return_inverse=True)
        with _ROUTING:
            known = [self._load_cached(start) for start in starts]
            lacking = np.array([~np.isin(ends, times["key"]) for times in known])
            rows, new_ends = np.flatnonzero(lacking.any(axis=1)), ends[lacking.any(axis=0)]
            for i, minutes in zip(rows, self._route(starts[rows], new_ends), strict=True):
                known[i] = self._cache(starts[i], known[i], new_ends, minutes)
        table = np.array([times["minutes"][np.searchsorted(times["key"], ends)] for times in known])
        return np.asarray(table[np.ix_(row, column)])

    def _load_cached(self, start: int) -> Any:
        try:
            return np.load(self.folder / f"from-{start}.npy")
        except (OSError, ValueError, EOFError):
            return np.empty(0, _CACHED)

    def _cache(self, start: int, known: Any, ends: Ints, minutes: Floats) -> Any:
        both = np.concatenate([known, np.rec.fromarrays([ends, minutes], dtype=_CACHED)])
        merged = both[np.unique(both["key"], return_index=True)[1]]
        content = io.BytesIO()
        np.save(content, merged)
        write_atomically(self.folder / f"from-{start}.npy", content.getvalue())
        return merged

    def _route(self, starts: Ints, ends: Ints) -> Floats:
        table = np.empty((len(starts), len(ends)))
        for first in range(0, len(ends), _BLOCK):
            if len(ends) > _BLOCK and first % (5 * _BLOCK) == 0:
                log.info("Routing to places by road: %d of %d", first, len(ends))
            table[:, first : first + _BLOCK] = self._query(starts, ends[first : first + _BLOCK])
        return table

    def _query(self, starts: Ints, ends: Ints) -> Floats:
        import osrm

        lat, lon = np.divmod(np.concatenate([starts, ends]), _LON_STEPS)
        degrees = np.column_stack([lon, lat]) / _STEPS_PER_DEGREE - [180, 90]
        answer = _engine(self.folder).Table(
            osrm.TableParameters(
                coordinates=list(map(tuple, degrees.tolist())),
                sources=list(range(len(starts))),
                destinations=list(range(len(starts), len(degrees))),
                annotations=["duration"],
                generate_hints=False,
            )
        )

        def off_road_min(side: str) -> Floats:
            metres = np.array([point["distance"] for point in answer[side]])
            return np.where(metres <= _OFF_ROAD_M, metres / _OFF_ROAD_M_PER_MIN, np.nan)

        seconds = np.array([list(row) for row in answer["durations"]], float)
        off_road = off_road_min("sources")[:, None] + off_road_min("destinations")
        return np.asarray(seconds / 60 + off_road)


def open_roads(path: Path, cache: Path) -> _Roads:
    """Build the routing graph under `cache`, unless this extract's is already there."""
    if not path.is_file():
        raise InputError(f"There is no road file {path}. Correct travel.roads, or remove it.")
    package = find_spec("osrm")
    if package is None or package.origin is None:
        raise InputError(
            "travel.roads is set, but OSRM is not installed. Install emsplan with its roads extra "
            "on Python 3.12 or later, or remove the setting."
        )
    with path.open("rb") as file:
        content = hashlib.file_digest(file, "sha256")
    content.update(version("osrm-bindings").encode())
    digest = content.hexdigest()[:16]
    folder = cache.resolve() / digest
    cache.mkdir(parents=True, exist_ok=True)
    with FileLock(cache / "build.lock"):
        if not folder.is_dir():
            _build(path, Path(package.origin).parent / "share" / "profiles" / "car.lua", folder)
    return _Roads(folder, digest)


def _build(path: Path, profile: Path, folder: Path) -> None:
    log.info("Preparing the roads of %s. This is done once.", path.name)
    staging = folder.with_name("draft")
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    graph = staging / "roads.osrm"
    try:
        for step in (["extract", "-p", profile, "-o", graph, path.resolve()], ["contract", graph]):
            command = [sys.executable, "-m", "osrm", *map(str, step), "--verbosity", "ERROR"]
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
            if done.returncode:
                said = (done.stderr or done.stdout).strip().rpartition("\n")[2][-200:]
                raise InputError(
                    f"OSRM cannot make a road network from {path} ({said or 'it was stopped'}). "
                    "Give a whole .osm.pbf extract with roads, no larger than your region."
                )
        staging.rename(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@lru_cache(maxsize=1)
def _engine(folder: Path) -> Any:
    import osrm

    graph = str(folder / "roads.osrm")
    return osrm.OSRM(storage_config=graph, algorithm="CH", use_shared_memory=False)


def _grid_keys(positions: Floats) -> Ints:
    lat, lon = np.round((positions + np.array([90, 180])) * _STEPS_PER_DEGREE).astype(np.int64).T
    return np.asarray(lat * _LON_STEPS + lon)
