"""Propose the order of priorities and a fallback call time, and note the columns passed over."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal

import polars as pl

from emsplan.ingest.recognise.filters import Notes
from emsplan.ingest.recognise.priorities import (
    MPDS,
    Ranking,
    extract_priority_labels,
    rank_determinants,
    rank_values,
)
from emsplan.ingest.recognise.survey import Survey
from emsplan.wording import count, percent


def propose_priorities(
    counts: Counter[str], codes: Literal["plain", "mpds"], time_zone: str
) -> Ranking:
    labels: Counter[str] = Counter()
    written = extract_priority_labels(pl.Series(list(counts), dtype=pl.String), codes)
    for name, rows in zip(written, counts.values(), strict=True):
        labels[_strip_decimal_zero(name)] += rows
    american = time_zone.startswith(("America/", "US/"))
    ranking = rank_values(labels, american=american, mpds=codes == "mpds")
    if ranking.share >= 0.6:
        return ranking
    if codes == "mpds" and (coded := rank_determinants(labels)).priorities:
        return coded
    # Nothing shows which value is the most urgent, so all are one class until the user ranks them.
    return Ranking(dict.fromkeys(sorted(labels)[:100], 1), "", 1)


def compare_priorities(
    survey: Survey, columns: Sequence[str], medical: pl.Series | None, time_zone: str, notes: Notes
) -> None:
    """Note the size of priority 1 by each column. The first of `columns` is the chosen one."""

    def count_priority_1(column: str) -> int:
        counts = survey.count_values(column, medical)
        coded = sum(rows for value, rows in counts.items() if re.search(MPDS, value))
        codes: Literal["plain", "mpds"] = "mpds" if coded > counts.total() / 10 else "plain"
        ranks = propose_priorities(counts, codes, time_zone).priorities
        labels = extract_priority_labels(pl.Series(list(counts), dtype=pl.String), codes)
        first = {
            v
            for v, name in zip(counts, labels, strict=True)
            if ranks.get(_strip_decimal_zero(name)) == 1
        }
        rows = survey.select_rows(column, first)
        return survey.count_calls(rows if medical is None else rows & medical)

    if others := [f"{column} ({count_priority_1(column):,})" for column in columns[1:]]:
        notes.assumed.append(
            f"By {columns[0]}, priority 1 has {survey.format_count(count_priority_1(columns[0]))}. "
            f"{', '.join(others)} may also hold the priority. To use one, run init again with "
            "--force --column priority=NAME."
        )


def compare_ids(survey: Survey, notes: Notes) -> None:
    """Note any other column of ids that would give a different number of incidents."""
    sizes = {ids.name: ids.drop_nulls().n_unique() + ids.null_count() for ids in survey.ids}
    for chosen, size in list(sizes.items())[:1]:
        for other in (column for column in sizes if sizes[column] != size):
            notes.add(
                f"By {chosen}, which is used, the log has {count(size, 'incident')}; by {other} it "
                f"would have {sizes[other]:,}. To use it, run init again with --force --column "
                f'call="{other}".',
                warn=abs(sizes[other] - size) > 0.02 * size,
            )


def propose_fallback_time(survey: Survey, notes: Notes) -> str | None:
    """Propose a column for missing call times, if it would save over 1% of the rows."""
    own, *others = survey.timed.get_columns()
    saved = {other.name: int((other & ~own).sum()) for other in others}
    best = next((name for name in saved if saved[name] >= 0.95 * max(saved.values())), None)
    if not best or saved[best] <= 0.01 * len(own):
        return None
    notes.warnings.append(
        f"{own.name} is empty on {percent(saved[best], len(own))} of the rows, and there {best} "
        f"stands for it, so their response times leave out some call handling. That gives "
        f"{survey.format_count(survey.count_calls(own | survey.timed[best]))}; without "
        f"time_otherwise under [calls.columns] there are {survey.count_calls(own):,}."
    )
    return best


def _strip_decimal_zero(value: str) -> str:
    return re.sub(r"^(\d+)\.0$", r"\1", value)
