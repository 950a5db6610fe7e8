"""Read the whole log's categories, so that calls can be counted under each choice of columns."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from emsplan.ingest.files.names import normalise_nulls
from emsplan.ingest.files.sheet import FAULT
from emsplan.ingest.files.times import PLACEHOLDER, count_numeric_dates
from emsplan.ingest.recognise.columns import RecognisedColumns
from emsplan.ingest.recognise.sampling import iter_sheets
from emsplan.wording import count

_CATEGORIES = ("priority", "call_type", "unit_type", "advanced", "status")


@dataclass(frozen=True)
class Survey:
    categories: pl.DataFrame  # the columns of priorities, types and statuses, under the log's names
    ids: pl.DataFrame  # a hash of each column of ids with the day, the chosen one first
    timed: pl.DataFrame  # whether each row has its call time, and each fallback for it
    dates: pl.DataFrame  # `count_numeric_dates` of the call times

    def count_values(self, column: str | None, among: pl.Series | None = None) -> Counter[str]:
        """Count the rows of each value. `among` is a mask of the rows to count."""
        if column is None:
            return Counter()
        cells = self.categories[column] if among is None else self.categories[column].filter(among)
        return Counter(dict(sorted(cells.drop_nulls().alias("value").value_counts().rows())))

    def select_rows(self, column: str, values: Collection[str]) -> pl.Series:
        """Return a mask of the rows that have one of these values."""
        present = [value for value in self.count_values(column) if value in values]
        return self.categories[column].is_in(present).fill_null(False)

    def count_calls(self, among: pl.Series | None = None) -> int:
        """Count the incidents of these rows, or the rows themselves if the log has no ids."""
        if not self.ids.width:
            return self.timed.height if among is None else int(among.sum())
        ids = self.ids.to_series() if among is None else self.ids.to_series().filter(among)
        return ids.drop_nulls().n_unique() + ids.null_count()

    def format_count(self, number: int) -> str:
        return count(number, "call" if self.ids.width else "row")


def survey_log(paths: Sequence[Path], found: RecognisedColumns, encoding: str | None) -> Survey:
    columns, alternatives = found.columns, found.alternatives

    def list_columns(*roles: str) -> list[str]:
        names = (name for r in roles for name in (columns.get(r), *alternatives.get(r, ())))
        return list(dict.fromkeys(filter(None, names)))

    groups = (
        list_columns(*_CATEGORIES),
        list_columns("call"),
        list_columns("time", "time_otherwise"),
    )
    dated = columns.get("date") or columns["time"]
    wanted = list(dict.fromkeys([dated, *(name for group in groups for name in group)]))
    parts = [_survey_block(pl.DataFrame(schema=dict.fromkeys(wanted, pl.String)), dated, *groups)]
    for sheet in iter_sheets(paths, columns.values(), encoding):
        own = {name: column for name in wanted if (column := sheet.find(name))}
        if dated not in own:
            continue
        for block in sheet.read_blocks(list(own.values())):
            block = block.filter(pl.col(FAULT).is_null())
            absent = pl.Series(dtype=pl.String).extend_constant(None, block.height)
            cells = pl.DataFrame({n: block[own[n]] if n in own else absent for n in wanted})
            parts.append(_survey_block(cells, dated, *groups))
    return Survey(*(pl.concat(frames) for frames in zip(*parts, strict=True)))


def _survey_block(
    cells: pl.DataFrame, dated: str, categories: list[str], ids: list[str], times: list[str]
) -> tuple[pl.DataFrame, ...]:
    timed = pl.DataFrame([cells[name].str.contains(r"\d").fill_null(False) for name in times])
    if times[1:] and dated == times[0]:
        timed = timed.with_columns(timed[dated] & ~cells[dated].str.contains(PLACEHOLDER))
    # Rows with no time, such as totals and repeated headers, are left out.
    real = timed.select(pl.any_horizontal(pl.all())).to_series()
    cells, timed = cells.filter(real), timed.filter(real)
    days = cells[dated].str.replace(r"[ T]\d\d?:.*", "")
    # Ids may start again each year or day. A cell with no clock time to cut off gives no day.
    day = days.set((days == cells[dated]).fill_null(False), None).hash()
    present = (normalise_nulls(cells[name]) for name in ids)
    hashed = [(column.hash() ^ day).set(column.is_null(), None) for column in present]
    kinds = [normalise_nulls(cells[name]).cast(pl.Categorical) for name in categories]
    return pl.DataFrame(kinds), pl.DataFrame(hashed), timed, count_numeric_dates(days)
