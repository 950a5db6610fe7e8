"""Recognise logs with a row for each change of a unit's status, and no column for each stage."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from emsplan.ingest.files.names import split_header
from emsplan.ingest.recognise import vocabulary

_MAX_STATUSES = 100


def map_stages(values: Iterable[str]) -> dict[str, str]:
    """Map each status to the stage of the job that it marks, in the order of the stages."""
    order = list(reversed(vocabulary.STAGES))
    found = {value: stage for value in values if (stage := _find_stage(value))}
    return dict(sorted(found.items(), key=lambda pair: (order.index(pair[1]), pair[0])))


def find_status_time(
    rows: pl.DataFrame, call: str, status: str, times: Sequence[str]
) -> str | None:
    """Return the column of the status's time, or None if the rows are not status changes."""
    values = rows[status].drop_nulls()
    if values.n_unique() > _MAX_STATUSES:
        return None
    stages = map_stages(values.unique())
    if len(set(stages.values())) < 2 or values.is_in(list(stages)).sum() < len(values) / 5:
        return None
    repeated = rows.drop_nulls(call).filter(pl.len().over(call) > 1)
    if not times or repeated.height < 2:
        return None
    distinct = repeated.group_by(call).agg(pl.col(status, *times).n_unique()).drop(call).mean()
    best = find_most_varied_time(rows, call, times)
    return best if min(distinct[status].item(), distinct[best].item()) >= 1.7 else None


def find_most_varied_time(rows: pl.DataFrame, call: str, times: Sequence[str]) -> str:
    return max(times, key=lambda time: rows.select(call, time).n_unique())


def _find_stage(value: str) -> str | None:
    text = f"status {value}" if value.isdecimal() else split_header(value)  # a German radio status
    for stage, codes in vocabulary.STATUS_CODES.items():
        if re.search(codes, text):
            return stage
    for sure in (True, False):
        for stage, patterns in vocabulary.STAGES.items():
            if any(re.search(pattern, text) for pattern in (patterns[:1] if sure else patterns)):
                return None if stage == "time" or "unavail" in text else stage
    return None
