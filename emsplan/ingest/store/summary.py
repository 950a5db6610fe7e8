"""Summarise a refresh for `emsplan check`: what was read, dropped and warned of."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from emsplan.ingest.history import find_gaps
from emsplan.ingest.quality import check_clock, check_history
from emsplan.ingest.store.cleaning import CleanedHistory
from emsplan.ingest.store.database import Export, combine_findings
from emsplan.ingest.store.rows import NOT_MEDICAL, Findings
from emsplan.settings import Settings
from emsplan.wording import count, join_first, percent

_NO_AMBULANCE = "no ambulance sent"


def summarise(
    cleaned: CleanedHistory,
    exports: Mapping[str, Export],
    dropped: pl.DataFrame,
    totals: dict[str, int],
    settings: Settings,
) -> dict[str, Any]:
    """Build the summary, in which `rows` equals `calls` plus `merged` plus all of `rejected`.

    `dropped` comes from store_counts.sql, and `totals` from store_totals.sql.
    """
    history, found = cleaned.history, combine_findings(exports)
    calls = history.calls
    reasons = {row["reason"]: row for row in dropped.iter_rows(named=True)}
    first, last = calls.select(first=pl.col("day").min(), last=pl.col("day").max()).row(0)
    classes = calls.group_by("priority").agg(pl.len(), pl.col("response_min").median())
    statuses, gaps = found.rows - totals["rows"], find_gaps(history.days, first, last)
    summary = {
        "rows": found.rows,
        "calls": calls.height,
        "rejected": {reason: row["rows"] for reason, row in reasons.items()},
        "first": first.isoformat(),
        "last": last.isoformat(),
        "by_priority": {str(rank): n for rank, n, _ in classes.sort("priority").rows()},
        "median_response_min": {str(rank): m for rank, _, m in classes.sort("priority").rows()},
        "files": len(exports),
        "incidents": calls.height + reasons.get(_NO_AMBULANCE, {}).get("incidents", 0),
        "merged": int(calls["ambulances"].sum()) - calls.height + statuses,
        "merged_statuses": statuses,
        "days": len(history.days),
        "gaps": [{"first": str(a), "last": str(b)} for a, b in gaps],
        "cancelled": int(calls["cancelled"].sum()),
        "unlocated": calls["lat"].null_count(),
        "positions": cleaned.positions,
        "impossible_intervals": cleaned.impossible,
        "stations": history.stations.height,
        "proposed_stations": bool(history.stations["proposed"].any()),
        "with_station": calls["station"].count(),
        "hospitals": history.hospitals.height,
        "job_times": calls["service_min"].count() + calls["busy_min"].count() > 0,
        "digest": history.digest,
    }
    warnings = [
        *history.notes,
        *found.notes,
        *_describe_losses(summary, found),
        *check_history(history, settings.timezone),
        *check_clock(calls, settings, has_offsets=found.marked > found.rows / 2),
    ]
    if suspects := totals["suspected_duplicates"]:
        warnings.append(
            f"{count(suspects, 'call')} have the time and position of a call with another id "
            f"in another export. As distinct calls they make {calls.height:,}, and as the same "
            f"{calls.height - suspects:,}. If the ids change with each export, remove call "
            "under [calls.columns]."
        )
    other = reasons.get(NOT_MEDICAL, {}).get("with_ambulance", 0)
    if settings.calls.ambulance_types and other > 0.01 * calls.height:
        warnings.append(
            f"{count(other, 'incident')} left out as not medical had an ambulance, so the "
            f"real load is {percent(other, calls.height)} higher. To count them, add their types "
            "to calls.medical_types or remove that key."
        )
    return summary | {"warnings": list(dict.fromkeys(warnings))}


def _describe_losses(summary: dict[str, Any], found: Findings) -> Iterator[str]:
    calls = summary["calls"]
    if found.faulty > 0.01 * found.rows:
        yield f"{percent(found.faulty, found.rows)} of the rows are faulty: see rejected.csv."
    if (repeats := summary["rejected"].get("duplicate", 0)) > 0.1 * found.rows:
        yield (
            f"{percent(repeats, found.rows)} of the rows repeat another's incident and unit. "
            "If they are separate calls, correct call and unit under [calls.columns]. If they are "
            "status changes, run init again with --force --column status=NAME."
        )
    if (further := summary["merged"] - summary["merged_statuses"]) > calls:
        yield (
            f"A call has {1 + further / calls:.1f} ambulances on average. Check "
            "calls.ambulance_types, and that calls.columns.call is the incident's id."
        )
    if summary["unlocated"] > 0.01 * calls:
        yield (
            f"{percent(summary['unlocated'], calls)} of the calls have no usable position. "
            "They still count as load."
        )
    for role, cells in found.unreadable.items():
        if role not in ("time", "date"):  # those rows are rejected
            yield (
                f"{count(cells, 'cell')} of calls.columns.{role}, such as "
                f"{found.examples[role]!r}, could not be read and were taken as empty."
            )
    if unknown := found.unknown_priorities:
        values = ", ".join(repr(value) for value, _ in unknown.most_common(4))
        yield (
            f"The priority of {count(unknown.total(), 'row')} is not under [calls.priorities], and "
            f"counts as the least urgent: {values}."
        )
    for name, cells in summary["impossible_intervals"].items():
        if cells > 0.05 * calls:
            yield (
                f"{percent(cells, calls)} of the {name.removesuffix('_min')} times are negative or "
                "far too long. Check the order of the time columns, and calls.duration_unit."
            )
    longer = [gap for gap in summary["gaps"] if gap["first"] != gap["last"]]
    if spans := join_first([f"{gap['first']} to {gap['last']}" for gap in longer], 3):
        yield f"The log has gaps, which are left out and not taken as quiet days: {spans}."
