"""Fill a staged store with the rows of new exports, and merge all its rows into incidents."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl
from duckdb import DuckDBPyConnection

from emsplan import sql
from emsplan.errors import InputError
from emsplan.ingest.days import find_plausible_span
from emsplan.ingest.quality.summary import combine_findings
from emsplan.ingest.store.database import Export, fetch
from emsplan.ingest.store.rows import NOT_MEDICAL, Findings, read_rows
from emsplan.settings import Settings

# DuckDB writes this many rows straight to the file; fewer go through its log first.
_BATCH_ROWS = 500_000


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
    store: DuckDBPyConnection, exports: Mapping[str, Export], source: Path, settings: Settings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return a row for each incident, and the rows of further units. Also fill `rejected`."""
    by_age = sorted(exports, key=lambda name: (exports[name].written_ns, name))
    numbers = [exports[name].number for name in by_age]
    ranked = pl.DataFrame({"name": by_age, "file": numbers, "rank": range(len(by_age))})
    store.register("exports", ranked)
    if settings.calls.columns.status:
        store.execute(sql.text("store_statuses"), {"not_medical": NOT_MEDICAL})
    daily = fetch(store, "store_row_days")
    if daily.is_empty():
        raise _explain_no_calls(source, combine_findings(exports))
    first, last = find_plausible_span(daily)
    span = {"first": first, "last": last, "not_medical": NOT_MEDICAL}
    store.execute(sql.text("store_incidents"), span)
    store.execute(sql.text("store_outcomes"))
    incidents = fetch(store, "store_calls")
    if incidents.is_empty():
        raise InputError(
            f"No call in {source} had an ambulance. Check calls.ambulance_types in emsplan.toml."
        )
    typed = bool(settings.calls.ambulance_types)
    return incidents, fetch(store, "store_responses", typed=typed, **span)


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
