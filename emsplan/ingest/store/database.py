"""Read and write the store's DuckDB file. It is never edited in place: a copy replaces it."""

import json
import os
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from emsplan import sql
from emsplan.core.time_zones import rules_version
from emsplan.errors import InputError
from emsplan.ingest.history import CALLS, HOSPITALS, LABELS, RESPONSES, STATIONS, History
from emsplan.ingest.store.rows import Findings
from emsplan.progress import log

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
    contents = Contents(**json.loads(text))
    for name, entry in json.loads(text)["exports"].items():
        found = entry["findings"]
        counts = {
            key: Counter(found[key]) for key in ("written", "unreadable", "unknown_priorities")
        }
        contents.exports[name] = Export(**entry | {"findings": Findings(**found | counts)})
    return contents


def read_tables(path: Path, *names: str) -> list[pl.DataFrame]:
    with sql.connect(path, read_only=True) as connection:
        return [fetch(connection, "store_read", name=name) for name in names]


def fetch(connection: duckdb.DuckDBPyConnection, query: str, **parameters: object) -> pl.DataFrame:
    result: pl.DataFrame = connection.sql(sql.text(query), params=parameters or None).pl()
    return result


@contextmanager
def stage_store(path: Path, *, keep_rows: bool) -> Iterator[duckdb.DuckDBPyConnection]:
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


def save(connection: duckdb.DuckDBPyConnection, history: History, contents: Contents) -> None:
    meta = pl.DataFrame({"format": FORMAT, "contents": json.dumps(contents, default=vars)})
    frames = {name: getattr(history, name) for name in FRAMES}
    for name, frame in (frames | {"meta": meta}).items():
        connection.register(f"new_{name}", frame)
    connection.execute(sql.text("store_save"))
