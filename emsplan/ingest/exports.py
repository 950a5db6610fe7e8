"""List the input files, wait until they are fully written, and list their dropped rows."""

import hashlib
import json
import os
import time
from codecs import BOM_UTF8
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NoReturn

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files.opening import find_sidecars, is_hidden, is_table_name
from emsplan.ingest.files.writing import encode_csv, write_atomically
from emsplan.ingest.files.xml_files import is_nemsis
from emsplan.progress import log
from emsplan.service import Service

_STUDY_FILES = {
    "site": ("site.json", "site.csv"),
    "relocation": ("relocation.json", "policy.json", "compliance.csv"),
    "roster": ("roster.json", "roster.csv"),
}
# emsplan writes traces, request tables and rosters wherever it is told, so they are known by their
# headers.
_OWN_HEADERS = (
    b"call,priority,scored,unit,als,",
    b"request,time_min,priority,station,response_min,",
    b"crew,station,start,hours",
    b'{\n "scenario": ',  # as the workbench saves one
)
# These lie at the top of a drive, and its users cannot open them.
_SYSTEM_FOLDERS = ("lost+found", "System Volume Information", "$RECYCLE.BIN")
_LONGEST_WAIT_S = 1800
_STALL_FACTOR = 10

# A snapshot maps each file to its size, modification time, change time and inode.
Snapshot = dict[Path, list[int]]

_REJECTED = "rejected.csv"
_REJECTED_FALLBACKS = tuple(f"rejected.new-{number}.csv" for number in range(1, 6))
_REJECTED_NAMES = (_REJECTED, *_REJECTED_FALLBACKS)


def list_exports(source: Path, folder: Path, others: Collection[Path]) -> list[Path]:
    """List the exports in `source`, a file or folder, without `others` or emsplan's own output."""
    if not source.is_dir():
        return [source]
    folder = folder.resolve()
    own = {path.resolve() for path in (*others, *(folder / name for name in _REJECTED_NAMES))}
    own |= {folder / study / name for study, names in _STUDY_FILES.items() for name in names}
    # A folder of such a name may hold the user's exports, until a study is published there.
    published = [
        folder / study for study in _STUDY_FILES if (folder / study / f"{study}.json").exists()
    ]
    skipped = [folder / "plans", *(p for p in published if not source.resolve().is_relative_to(p))]
    tables = _iter_tables(source, own | {path.resolve() for path in skipped})
    return sorted(path for path in tables if _is_export(path, tuple(_read_status(path))))


def _iter_tables(folder: Path, skipped: set[Path]) -> Iterator[Path]:
    """Walk the folder. Anything unreadable is an error, since its calls would silently vanish."""
    skipped.add(real := folder.resolve())  # a link may lead back here
    try:
        for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
            path = Path(entry.path)
            if is_hidden(entry.name) or entry.name in _SYSTEM_FOLDERS:
                continue
            if entry.is_dir():
                if path.resolve() not in skipped:
                    yield from _iter_tables(path, skipped)
            elif entry.is_file():
                # Resolving is slow, and years of daily exports make thousands of files.
                target = path.resolve() if entry.is_symlink() else real / entry.name
                if is_table_name(entry.name) and target not in skipped:
                    yield path
            elif entry.is_symlink() and (is_table_name(entry.name) or not path.suffix):
                _refuse(path, "it is a link that leads nowhere")
    except FileNotFoundError:  # it was removed just now
        return
    except OSError as error:
        _refuse(error.filename or folder, error.strerror)


def _refuse(path: Path | str, cause: str | None) -> NoReturn:
    raise InputError(
        f"Cannot read {path}: {cause}. No calls were changed. Make it readable, or move it away."
    ) from None


@lru_cache(maxsize=20_000)
def _is_export(path: Path, status: tuple[int, ...]) -> bool:
    """`status` only serves as part of the cache's key, so that a changed file is read again."""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(4000)
        if path.suffix.lower() == ".xml":
            return is_nemsis(start)
        return not start.removeprefix(BOM_UTF8).startswith(_OWN_HEADERS)
    return True


def list_place_files(service: Service) -> list[Path]:
    places = (service.settings.stations, service.settings.hospitals)
    return [service.resolve(place.path) for place in places if place]


def take_snapshot(service: Service) -> Snapshot:
    """Take the status of each export and place file. A missing file has an empty entry."""
    settings, places = service.settings, list_place_files(service)
    named = (settings.fleet.roster, settings.travel.matrix, settings.site.candidates)
    # Every other table of the settings that has a `path` names a file that is no export.
    paths = [getattr(table, "path", None) for name, table in settings if name != "calls"]
    others = [service.resolve(path) for path in (*named, *paths) if path]
    exports = list_exports(service.resolve(settings.calls.path), service.folder, others)
    return {path: _read_status(path) for path in (*exports, *places)}


def wait_until_stable(service: Service) -> Snapshot:
    """Take snapshots until no file has changed for `settle_s`, and return the last."""
    settle_s = service.settings.calls.settle_s
    started, seen, told = time.monotonic(), take_snapshot(service), False
    newest = max((status[1] for status in seen.values() if status), default=0) / 1e9
    # A file server's clock may be ahead, so a time in the future counts as now.
    wait_s = settle_s - max(0, time.time() - newest)
    while wait_s > 0:
        time.sleep(wait_s)
        before, seen = seen, take_snapshot(service)
        changing = [path for path in seen if seen[path] != before.get(path)]
        wait_s = settle_s if changing else 0
        if changing and not told:
            log.info("Waiting for %s, which is still being written", changing[0].name)
            told = True
        if changing and time.monotonic() - started > _LONGEST_WAIT_S:
            raise InputError(
                f"{changing[0]} has not stopped changing for {_LONGEST_WAIT_S // 60} minutes. "
                "Point calls.path at finished exports."
            )
    return seen


def wait_for_growth(path: Path, status: list[int], settle_s: float) -> None:
    """Give a new, unfinished file more time to grow, since a slow copy can stall."""
    age_s = max(0, time.time() - status[1] / 1e9)
    deadline = time.monotonic() + _STALL_FACTOR * settle_s - age_s
    if time.monotonic() < deadline:
        log.info("Waiting for %s, which ends too soon", path.name)
    while time.monotonic() < deadline and _read_status(path) == status:
        time.sleep(0.1)


def hash_file(path: Path) -> str:
    digests = []
    try:
        for part in (path, *find_sidecars(path)):
            with part.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    except FileNotFoundError:
        raise
    except OSError as error:
        _refuse(error.filename or path, error.strerror)
    return hash_values(*digests) if digests[1:] else digests[0]


def hash_values(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _read_status(path: Path) -> list[int]:
    try:
        parts = [part.stat() for part in (path, *find_sidecars(path))]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        _refuse(path, error.strerror)
    return [
        sum(part.st_size for part in parts),
        max(part.st_mtime_ns for part in parts),
        max(part.st_ctime_ns for part in parts),
        parts[0].st_ino,
    ]


def find_rejected_file(folder: Path) -> Path:
    """Return the path of the latest list of dropped rows."""
    fallbacks = [path for name in _REJECTED_FALLBACKS if (path := folder / name).exists()]
    latest = max(fallbacks, key=_read_mtime_ns, default=folder / _REJECTED)
    return max(latest, folder / _REJECTED, key=_read_mtime_ns)


def has_usual_rejected_file(folder: Path) -> bool:
    """Tell whether the list is under its usual name, with no fallback copy left over."""
    return [name for name in _REJECTED_NAMES if (folder / name).exists()] == [_REJECTED]


def write_rejected(folder: Path, rows: pl.DataFrame) -> None:
    """List the dropped rows, under another name if a spreadsheet holds the file open."""
    content = encode_csv(rows)
    for name in _REJECTED_NAMES:
        try:
            write_atomically(folder / name, content)
        except PermissionError:  # Windows refuses to replace a file that is open
            continue
        for fallback in set(_REJECTED_FALLBACKS) - {name}:
            with suppress(PermissionError):
                (folder / fallback).unlink(missing_ok=True)
        if name != _REJECTED:
            log.warning(
                "%s is open in another program or cannot be replaced, so the dropped rows are "
                "listed in %s",
                _REJECTED,
                folder / name,
            )
        return
    log.warning("The dropped rows cannot be listed: no file in %s can be replaced", folder)


def _read_mtime_ns(path: Path) -> int:
    return path.stat().st_mtime_ns if path.exists() else 0
