"""Keep the store up to date: it holds the history of the exports that last passed their checks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection

from emsplan import sql
from emsplan.core.time_zones import rules_version, to_local
from emsplan.errors import InputError
from emsplan.ingest import exports
from emsplan.ingest.exports import (
    Snapshot,
    has_usual_rejected_file,
    hash_file,
    hash_values,
    write_rejected,
)
from emsplan.ingest.files.decoding import UnfinishedError
from emsplan.ingest.files.opening import is_layer_name
from emsplan.ingest.files.positions import is_geographic
from emsplan.ingest.history import History
from emsplan.ingest.quality import QualityError, check_file, check_volume
from emsplan.ingest.store import database
from emsplan.ingest.store.cleaning import clean
from emsplan.ingest.store.database import FRAMES, REVISION, Contents, Export, combine_findings
from emsplan.ingest.store.rows import ColumnsError, Findings, NoLogError
from emsplan.ingest.store.summary import summarise
from emsplan.progress import log
from emsplan.service import Service
from emsplan.wording import quote_for_shell

_GATE_KEYS = {"settle_s", "max_reject_share", "min_volume_share"}
# Stores of format 1 may predate these keys. They are left out of a digest while they are unused, so
# that such a store stays valid.
_LATER_KEYS = {
    *("area", "hospital", "status", "status_time", "time_otherwise"),
    *("statuses", "utc_is_local", "degrees_near", "keep_closed"),
}
_ATTEMPTS = 5
_REFUSED = "The new data was refused, and the store is as it was."


@dataclass(frozen=True)
class RefreshResult:
    changed: bool  # the history differs from before; a file that was only touched does not count
    digest: str
    summary: dict[str, Any]  # what `emsplan check --json` prints


def refresh(service: Service, accept: bool = False) -> RefreshResult:
    """Bring the store up to date. New data that fails its checks is refused unless `accept`."""
    waiting = "Waiting for another run to finish with the store"
    with service.lock("store", lambda: log.info(waiting)):
        before = _read_contents(service)
        after = _update(service, before, accept)
    digest = after.summary["digest"]
    return RefreshResult(not before or digest != before.summary["digest"], digest, after.summary)


def load_history(service: Service) -> History:
    """Read the store. It is refreshed first only if it is missing or its settings have changed."""
    with service.lock("store"):
        contents = _read_contents(service)
        if not contents or contents.settings != _hash_settings(service):
            contents = _update(service, contents, accept=False)
        elif not contents.is_current:
            contents = _rebuild(service, contents)
        tables = database.read_tables(_locate_store(service), *FRAMES)
    calls, stations, hospitals, responses, labels = (
        table.cast(schema) for table, schema in zip(tables, FRAMES.values(), strict=True)
    )
    days, summary = tuple(map(date.fromisoformat, contents.days)), contents.summary
    digest, notes = summary["digest"], tuple(summary["warnings"])
    return History(calls, stations, hospitals, days, digest, notes, responses, labels)


def refresh_and_load_history(service: Service) -> History:
    """Refresh the store from the input files, and return its history."""
    refresh(service)
    return load_history(service)


def hash_inputs(service: Service) -> str:
    """Return a digest that changes with any input file or store setting. No file is parsed."""
    files = {str(path): status for path, status in exports.take_snapshot(service).items()}
    return hash_values(files, _hash_settings(service))


def _locate_store(service: Service) -> Path:
    return service.state / "store.duckdb"


def _read_contents(service: Service) -> Contents | None:
    contents = database.read_contents(_locate_store(service))
    if contents and not contents.is_current and _was_misread(service, contents):
        return replace(contents, reading="", settings="")
    return contents


def _was_misread(service: Service, contents: Contents) -> bool:
    """Tell whether the stored rows used outdated time zone rules, or ignored a geographic CRS."""
    epsg = service.settings.calls.epsg
    if contents.revision < 2 and epsg and epsg != 4326 and is_geographic(epsg):
        return True
    calls = database.read_tables(_locate_store(service), "calls")[0]
    local = to_local(calls["time"], service.settings.timezone)
    return bool((local.dt.time().cast(pl.Int64) / 6e10 - calls["clock_min"]).abs().gt(0.01).any())


def _hash_reading_settings(service: Service) -> str:
    calls = service.settings.calls.model_dump(exclude={*_GATE_KEYS, "path", "max_km"})
    return hash_values(_drop_unused_keys(calls), service.settings.timezone, version("emsplan"))


def _drop_unused_keys(keys: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _drop_unused_keys(value) if isinstance(value, dict) else value
        for name, value in keys.items()
        if value or name not in _LATER_KEYS
    }


def _hash_settings(service: Service) -> str:
    settings = service.settings
    named: dict[str, Any] = {"stations": True, "hospitals": True, "calls": {"path", "max_km"}}
    files = _drop_unused_keys(settings.model_dump(include=named))
    proposed = None if settings.stations else [fleet.units for fleet in settings.fleets]
    return hash_values(_hash_reading_settings(service), files, settings.fleet.capacity, proposed)


def _rebuild(service: Service, before: Contents) -> Contents:
    """Rebuild an older store from the rows that it holds, without reading any export."""
    places = [hash_file(path) for path in exports.list_place_files(service) if path.exists()]
    with database.stage_store(_locate_store(service), keep_rows=True) as store:
        history, after = _build_history(store, service, before.exports, places)
        database.save(store, history, after)
    return after


def _build_history(
    store: DuckDBPyConnection, service: Service, held: dict[str, Export], places: list[str]
) -> tuple[History, Contents]:
    settings = service.settings
    incidents, further = database.merge(store, held, service.resolve(settings.calls.path), settings)
    cleaned = clean(incidents, further, service, combine_findings(held).written)
    dropped, totals = (sql.fetch(store, query) for query in ("store_counts", "store_totals"))
    summary = summarise(cleaned, held, dropped, totals.row(0, named=True), settings)
    days = [day.isoformat() for day in cleaned.history.days]
    digests = _hash_reading_settings(service), _hash_settings(service)
    contents = Contents(*digests, places, held, days, summary, REVISION, rules_version())
    return cleaned.history, contents


class _FileChangedError(Exception):
    """A file changed while it was being read."""


def _update(service: Service, before: Contents | None, accept: bool) -> Contents:
    """Update the store, and start again if a file changes while it is being read."""
    for _ in range(_ATTEMPTS):
        seen = exports.wait_until_stable(service)
        try:
            return _Update(service, seen, before, accept).run()
        except (InputError, FileNotFoundError):
            if exports.take_snapshot(service) == seen:
                raise
        except _FileChangedError:
            pass
        log.info("The files changed while they were read, so reading starts again")
    raise InputError("The exports keep changing while they are read. Raise calls.settle_s.")


class _Update:
    """This is one attempt to bring the store up to date with a snapshot of the files."""

    def __init__(
        self, service: Service, seen: Snapshot, before: Contents | None, accept: bool
    ) -> None:
        self.service, self.seen, self.before, self.accept = service, seen, before, accept
        self.source = service.resolve(service.settings.calls.path)
        self.known = before.exports if before else {}
        for path in (path for path, status in seen.items() if not status):
            slashes = " Write it with forward slashes." if "\\" in path.name else ""
            raise InputError(
                f"There is no {path}. Put it back, or correct its path in emsplan.toml.{slashes}"
            )
        places = exports.list_place_files(service)
        self.places = [hash_file(path) for path in places]
        self.paths = {self._name_export(path): path for path in seen if path not in places}
        if not self.paths:
            raise InputError(
                f"{self.source} holds no export. Put a CSV, xlsx or Parquet file there."
            )
        self.sha256 = {name: self._hash_export(name, path) for name, path in self.paths.items()}
        self.by_content = {export.sha256: export for export in self.known.values()}
        self.new = [name for name, sha256 in self.sha256.items() if sha256 not in self.by_content]

    def run(self) -> Contents:
        before, service = self.before, self.service
        same_files = self.sha256 == {name: export.sha256 for name, export in self.known.items()}
        settings, reading = _hash_settings(service), _hash_reading_settings(service)
        unchanged = before and (before.settings, before.places) == (settings, self.places)
        if before and before.is_current and same_files and unchanged:
            if not has_usual_rejected_file(service.folder):
                (rejected,) = database.read_tables(_locate_store(service), "rejected")
                write_rejected(service.folder, rejected)
            return before
        keep = before is not None and before.reading == reading
        with database.stage_store(_locate_store(service), keep_rows=keep) as store:
            held = self._read(store, self.known if keep else {})
            self._refuse_on_fault(self._check_files(held))
            history, after = _build_history(store, service, held, self.places)
            if before and not same_files:
                empty = [n for n in self.new if not held[n].findings.rows and not held[n].skipped]
                calls = service.settings.calls
                self._refuse_on_fault(check_volume(history, before.summary, empty, calls))
            database.save(store, history, after)
            write_rejected(service.folder, sql.fetch(store, "store_read", name="rejected"))
        return after

    def _name_export(self, path: Path) -> str:
        name = path.name if path == self.source else path.relative_to(self.source).as_posix()
        return name.encode(errors="backslashreplace").decode()

    def _hash_export(self, name: str, path: Path) -> str:
        known = self.known.get(name)
        return known.sha256 if known and known.status == self.seen[path] else hash_file(path)

    def _read(self, store: DuckDBPyConnection, usable: dict[str, Export]) -> dict[str, Export]:
        """Parse only the files whose rows the staged store does not yet hold."""
        numbers = count(1 + max((export.number for export in usable.values()), default=0))
        held = {}
        for name, path in self.paths.items():
            if name in usable and usable[name].sha256 == self.sha256[name]:
                held[name] = replace(usable[name], status=self.seen[path])
            else:
                held[name] = self._parse(store, name, next(numbers))
        now = exports.take_snapshot(self.service)
        if any(now.get(path) != status for path, status in self.seen.items()):
            raise _FileChangedError
        database.keep_rows(store, held)
        return held

    def _parse(self, store: DuckDBPyConnection, name: str, number: int) -> Export:
        path, earlier = self.paths[name], self.by_content.get(self.sha256[name])
        written_ns = earlier.written_ns if earlier else self.seen[path][1]
        export = Export(number, self.seen[path], self.sha256[name], written_ns, Findings())
        if len(self.paths) <= 20 or (len(self.new) <= 20 and not earlier):
            log.info("Reading %s", name)
        settings = self.service.settings
        try:
            findings = database.add_rows(store, path, number, settings)
        except UnfinishedError:
            exports.wait_for_growth(path, export.status, settings.calls.settle_s)
            raise
        except ColumnsError as error:
            is_other_layer = isinstance(error, NoLogError) and is_layer_name(name)
            accepted = self.accept or (earlier and earlier.skipped)
            if len(self.paths) > 1 and (is_other_layer or accepted):
                cause = "is not a call log" if is_other_layer else "lacks columns of the log"
                findings = Findings(notes=[f"{name} {cause}, and was left out."])
                return replace(export, findings=findings, skipped=True)
            if self.before and not earlier:
                raise QualityError(f"{_REFUSED} {error}") from None
            raise
        if findings.cut_off:
            exports.wait_for_growth(path, export.status, settings.calls.settle_s)
        return replace(export, findings=findings)

    def _check_files(self, held: dict[str, Export]) -> Iterable[str]:
        if self.before:  # a first load has no store to protect, and `check` shows its faults
            usual = combine_findings(self.known)
            for name in self.new:
                yield from check_file(name, held[name].findings, usual, self.service.settings.calls)

    def _refuse_on_fault(self, faults: Iterable[str]) -> None:
        if not self.accept and (fault := next(iter(faults), None)):
            raise QualityError(
                f"{_REFUSED} {fault} Correct the export, or take it as it is with: "
                f"emsplan check {quote_for_shell(self.service.folder)} --accept"
            )
