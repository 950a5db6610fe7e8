"""New data must pass these checks before it replaces the store."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.days import count_by_day, estimate_daily_calls, is_collapse
from emsplan.ingest.history import History
from emsplan.ingest.store.rows import Findings
from emsplan.settings.inputs import CallsSettings
from emsplan.wording import count, percent

_ENOUGH_ROWS = 20
_EVENING_MIN = 20 * 60


class QualityError(InputError):
    """New data failed its checks, and the store is unchanged."""


def check_file(
    name: str, found: Findings, before: Findings, settings: CallsSettings
) -> Iterator[str]:
    """Yield the faults of one new or changed export. `before` covers all that the store held."""
    most = settings.max_reject_share
    if found.faulty > most * found.rows:
        example = found.examples.get("time") or found.examples.get("date")
        yield (
            f"{name} has too many rejects: {found.faulty:,} of {count(found.rows, 'row')} are "
            f"broken or have no readable call time{f', such as {example!r}' if example else ''}."
        )
    if found.rows < _ENOUGH_ROWS:
        return
    # What was wrong before, and accepted, is no reason to refuse the next export.
    unknown = found.unknown_priorities
    if unknown.total() / found.rows > most + before.unknown_priorities.total() / before.rows:
        yield (
            f"{name} has priorities that are not under [calls.priorities] in "
            f"{percent(unknown.total(), found.rows)} of its rows, such as "
            f"{unknown.most_common()[0][0]!r}."
        )
    for role, cells in before.written.items():
        usual = (cells - before.unreadable[role]) / before.rows
        read = (found.written[role] - found.unreadable[role]) / found.rows
        if usual > 0.5 and is_collapse(read * found.rows, usual * found.rows, 0.5):
            yield (
                f"In {name} the column {getattr(settings.columns, role)!r} changed: "
                f"{percent(read)} of its cells can be read, against {percent(usual)} before."
            )


def check_volume(
    history: History, before: Mapping[str, Any], empty: list[str], settings: CallsSettings
) -> Iterator[str]:
    """Yield any sharp fall in the number of calls, or in the share with a position.

    `before` is the store's summary, and `empty` names the new exports that have no rows.
    """
    calls, share = history.calls, settings.min_volume_share
    if calls.height < share * before["calls"]:
        yield f"The volume collapsed from {before['calls']:,} calls to {calls.height:,}."
    is_new = pl.col("day") > date.fromisoformat(before["last"])
    daily = count_by_day(calls)
    earlier = daily.filter(~is_new).tail(56)
    usual = estimate_daily_calls(earlier["calls"]) if earlier.height else 0
    if empty and is_collapse(0, usual, share):
        yield f"The volume collapsed: {empty[0]} has no rows."
    # The last day may still be under way.
    over = (pl.col("day") < pl.col("day").max()) | (pl.col("last_min") >= _EVENING_MIN)
    new = daily.filter(is_new, over)["calls"]
    if is_collapse(float(new.sum()), usual * len(new), share):
        yield (
            f"The volume collapsed: the new days have {new.sum() / len(new):,.0f} calls each, "
            f"against a usual {usual:,.0f}."
        )
    fresh = calls.filter(is_new)["lat"]
    located = 1 - before["unlocated"] / before["calls"]
    if is_collapse(fresh.count(), located * len(fresh), 0.5):
        yield f"Only {percent(fresh.count(), len(fresh))} of the new calls have a usable position."
