"""Read and write the store's DuckDB file. It is never edited in place: a copy replaces it."""

import json
import os
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
from duckdb import DuckDBPyConnection

from emsplan import sql
from emsplan.core.time_zones import rules_version
from emsplan.errors import InputError
from emsplan.ingest.history import (
    CALLS,
    HOSPITALS,
    LABELS,
    RESPONSES,
    STATIONS,
    History,
    find_plausible_span,
)
from emsplan.ingest.store.rows import NOT_MEDICAL, Findings, read_rows
from emsplan.progress import log
from emsplan.settings import Settings

FORMAT = 1
# Increase this when the same rows would give a different history. An older store is then rebuilt
# from its rows.
REVISION = 2
FRAMES = {
    "calls": CALLS,
    "stations": STATIONS,
    "hospitals": HOSPITALS,
    "responses": RESPONSES,
    "labels": LABELS,
}

# DuckDB writes this many rows straight to the file; fewer go through its log first.
_BATCH_ROWS = 500_000


@dataclass
class Export:
    """This records a file that the store has read. The fields' names are stored."""

    number: int
    status: list[int]
    sha256: str
    written_ns: int  # its modification time when this content was first seen
    findings: Findings
    skipped: bool = False  # its columns do not fit, and the user accepted that


@dataclass
class Contents:
    """This records what the store was built from. The fields' names are stored."""

    reading: str  # digest of the settings by which rows are read
    settings: str  # digest of every setting that the history depends on
    places: list[str]  # digests of the stations and hospitals files
    exports: dict[str, Export]
    days: list[str]
    summary: dict[str, Any]
    revision: int = 0
    zone_rules: str = ""  # the version of tzdata that the local times rest on

    @property
    def is_current(self) -> bool:
        return (self.revision, self.zone_rules) == (REVISION, rules_version())


def combine_findings(exports: Mapping[str, Export]) -> Findings:
    files = [export.findings for export in exports.values()]
    return Findings(
        sum(found.rows for found in files),
        sum(found.faulty for found in files),
        sum((found.written for found in files), Counter()),
        sum((found.unreadable for found in files), Counter()),
        {role: cell for found in files for role, cell in found.examples.items()},
        sum((found.unknown_priorities for found in files), Counter()),
        list(dict.fromkeys(note for found in files for note in found.notes)),
        marked=sum(found.marked for found in files),
    )


def read_contents(path: Path) -> Contents | None:
    """Return None if the store is missing or damaged, since it can always be rebuilt."""
    if not path.exists():
        return None
    try:
        version, text = read_tables(path, "meta")[0].select("format", pl.nth(-1)).row(0)
    except duckdb.Error as error:
        if "newer version" in str(error):
            raise InputError(f"{path} was written by a newer DuckDB. Upgrade emsplan.") from None
        if "lock" in str(error).lower().replace("block", ""):
            raise InputError(f"Another program has {path} open for writing. Close it.") from None
        log.warning("The store is damaged, and will be made again from the exports")
        return None
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this emsplan reads up to {FORMAT}. Upgrade emsplan, "
            "or delete that file to have it made again from the exports."
        )
    stored = json.loads(text)
    for name, entry in stored["exports"].items():
        found = entry["findings"]
        counts = {
            key: Counter(found[key]) for key in ("written", "unreadable", "unknown_priorities")
        }
        stored["exports"][name] = Export(**entry | {"findings": Findings(**found | counts)})
    return Contents(**stored)


def read_tables(path: Path, *names: str) -> list[pl.DataFrame]:
    with sql.connect(path, read_only=True) as connection:
        return [sql.fetch(connection, "store_read", name=name) for name in names]


@contextmanager
def stage_store(path: Path, *, keep_rows: bool) -> Iterator[DuckDBPyConnection]:
    """Open a copy of the store, or an empty one, which replaces it if no error is raised."""
    if "?" in str(path):  # DuckDB would read what follows as options
        raise InputError(f"The store cannot lie in {path.parent}. Take the ? out of that path.")
    folder = path.with_name("store-draft")
    shutil.rmtree(folder, ignore_errors=True)  # a killed run may have left it
    folder.mkdir()
    staged = folder / "draft.duckdb"
    try:
        if keep_rows:
            shutil.copyfile(path, staged)
        with sql.connect(staged) as connection:
            connection.execute(sql.text("store_limit_memory"))
            connection.execute(sql.text("store_upgrade" if keep_rows else "store_create"))
            yield connection
        with staged.open("rb+") as file:
            os.fsync(file.fileno())
        staged.replace(path)
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise InputError(
            f"Cannot write the store in {path.parent}, and it is as it was: "
            f"{str(error).splitlines()[0]}. Free some disk space and run again."
        ) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def save(connection: DuckDBPyConnection, history: History, contents: Contents) -> None:
    meta = pl.DataFrame({"format": FORMAT, "contents": json.dumps(contents, default=vars)})
    frames = {name: getattr(history, name) for name in FRAMES}
    for name, frame in (frames | {"meta": meta}).items():
        connection.register(f"new_{name}", frame)
    connection.execute(sql.text("store_save"))


def add_rows(store: DuckDBPyConnection, path: Path, number: int, settings: Settings) -> Findings:
    findings, waiting = Findings(), list[pl.DataFrame]()

    def flush() -> None:
        store.register("block", pl.concat(waiting))
        store.execute(sql.text("store_add_rows"), {"file": number})
        store.unregister("block")
        waiting.clear()

    for block in read_rows(path, settings.calls, settings.timezone, findings):
        waiting.append(block)
        if sum(map(len, waiting)) >= _BATCH_ROWS:
            flush()
    if waiting:
        flush()
    return findings


def keep_rows(store: DuckDBPyConnection, exports: Mapping[str, Export]) -> None:
    numbers = [export.number for export in exports.values() if not export.skipped]
    store.execute(sql.text("store_keep_rows"), {"files": numbers})


def merge(
    store: DuckDBPyConnection,
    exports: Mapping[str, Export],
    source: Path,
    settings: Settings,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return a row for each incident, and the rows of further units. Also fill `rejected`."""
    by_age = sorted(exports, key=lambda name: (exports[name].written_ns, name))
    numbers = [exports[name].number for name in by_age]
    ranked = pl.DataFrame({"name": by_age, "file": numbers, "rank": range(len(by_age))})
    store.register("exports", ranked)
    if settings.calls.columns.status:
        store.execute(sql.text("store_statuses"), {"not_medical": NOT_MEDICAL})
    daily = sql.fetch(store, "store_row_days")
    if daily.is_empty():
        raise _explain_no_calls(source, combine_findings(exports))
    first, last = find_plausible_span(daily)
    span = {"first": first, "last": last, "not_medical": NOT_MEDICAL}
    store.execute(sql.text("store_incidents"), span)
    store.execute(sql.text("store_outcomes"))
    incidents = sql.fetch(store, "store_calls")
    if incidents.is_empty():
        raise InputError(
            f"No call in {source} had an ambulance. Check calls.ambulance_types in emsplan.toml."
        )
    typed = bool(settings.calls.ambulance_types)
    return incidents, sql.fetch(store, "store_responses", typed=typed, **span)


def _explain_no_calls(source: Path, found: Findings) -> InputError:
    if not found.rows:
        return InputError(" ".join([f"{source} has no calls. Export it again.", *found.notes]))
    if found.faulty < found.rows:
        return InputError(
            f"No row of {source} is a medical call. Check calls.medical_types and "
            "calls.skip_types in emsplan.toml."
        )
    example = found.examples.get("time") or found.examples.get("date")
    return InputError(
        f"No row of {source} has a readable call "
        f"time{f' (one is {example!r})' if example else ''}. "
        "Check calls.columns.time and calls.date_order in emsplan.toml."
    )
