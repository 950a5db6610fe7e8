"""The input files on disk: which they are, whether they changed, and whether they are whole."""

import hashlib
import json
import time
from collections.abc import Callable, Collection
from pathlib import Path

from emsplan.errors import InputError
from emsplan.files.opening import is_table_name
from emsplan.progress import log
from emsplan.service import Service

REJECTED_FILE = "rejected.csv"
_LONGEST_WAIT_S = 1800
_STALL_FACTOR = 10

# For each file: size, times of modification and change, and inode.
Snapshot = dict[Path, list[int]]


def export_files(source: Path, folder: Path, others: Collection[Path]) -> list[Path]:
    """The file, or a folder's tables, without `others` and what emsplan writes in `folder`."""
    if not source.is_dir():
        return [source]
    own = {path.resolve() for path in (*others, folder / REJECTED_FILE)}
    plans = folder.resolve() / "plans"
    return sorted(
        path
        for path in source.rglob("*")
        if is_table_name(path.relative_to(source).as_posix())
        and path.is_file()
        and path.resolve() not in own
        and not path.resolve().is_relative_to(plans)
    )


def place_files(service: Service) -> list[Path]:
    places = (service.settings.stations, service.settings.hospitals)
    return [service.resolve(place.path) for place in places if place]


def snapshot(service: Service) -> Snapshot:
    """Exports and place files. One that is missing has an empty entry."""
    places = place_files(service)
    exports = export_files(service.resolve(service.settings.calls.path), service.folder, places)
    return {path: _status(path) for path in (*exports, *places)}


def settled(look: Callable[[], Snapshot], settle_s: float) -> Snapshot:
    """Waits until no file has changed for `settle_s`."""
    started, seen, told = time.monotonic(), look(), False
    newest = max((status[1] for status in seen.values() if status), default=0) / 1e9
    # A file server's clock may be ahead, so a time in the future counts as now.
    wait_s = settle_s - max(0, time.time() - newest)
    while wait_s > 0:
        time.sleep(wait_s)
        before, seen = seen, look()
        moving = [path for path in seen if seen[path] != before.get(path)]
        wait_s = settle_s if moving else 0
        if moving and not told:
            log.info("Waiting for %s, which is still being written", moving[0].name)
            told = True
        if moving and time.monotonic() - started > _LONGEST_WAIT_S:
            raise InputError(
                f"{moving[0]} has not stopped changing for {_LONGEST_WAIT_S // 60} minutes. "
                "Point calls.path at finished exports."
            )
    return seen


def await_rest(path: Path, status: list[int], settle_s: float) -> None:
    """Gives a fresh file that ends too soon more time to grow, since a slow copy can stall."""
    age_s = max(0, time.time() - status[1] / 1e9)
    deadline = time.monotonic() + _STALL_FACTOR * settle_s - age_s
    if time.monotonic() < deadline:
        log.info("Waiting for %s, which ends too soon", path.name)
    while time.monotonic() < deadline and _status(path) == status:
        time.sleep(0.1)


def content_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_of(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _status(path: Path) -> list[int]:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
