"""The whole log's categories, to count the calls under each way of reading it."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from emsplan.calls.recognise.columns import Recognised
from emsplan.calls.recognise.sampling import sheets_of
from emsplan.files.names import normalise_nulls
from emsplan.files.sheet import FAULT
from emsplan.files.times import PLACEHOLDER, count_numeric_dates
from emsplan.wording import count

_CATEGORIES = ("priority", "call_type", "unit_type", "advanced", "status")


@dataclass(frozen=True)
class Survey:
    categories: pl.DataFrame  # by the log's column names
    ids: pl.DataFrame  # a hash of each column of ids with the day, the chosen one first
    timed: pl.DataFrame  # whether a row has its call time, and each stand-in for it
    dates: pl.DataFrame  # `count_numeric_dates` of the call times

    def values(self, column: str | None, among: pl.Series | None = None) -> Counter[str]:
        """The rows of each value."""
        if column is None:
            return Counter()
        cells = self.categories[column] if among is None else self.categories[column].filter(among)
        return Counter(dict(sorted(cells.drop_nulls().alias("value").value_counts().rows())))

    def having(self, column: str, values: Collection[str]) -> pl.Series:
        present = [value for value in self.values(column) if value in values]
        return self.categories[column].is_in(present).fill_null(False)

    def size(self, among: pl.Series | None = None) -> int:
        """How many incidents these rows are of, or how many rows where the log has no ids."""
        if not self.ids.width:
            return self.timed.height if among is None else int(among.sum())
        ids = self.ids.to_series() if among is None else self.ids.to_series().filter(among)
        return ids.drop_nulls().n_unique() + ids.null_count()

    def counted(self, number: int) -> str:
        return count(number, "call" if self.ids.width else "row")


def survey(paths: Sequence[Path], found: Recognised, encoding: str | None) -> Survey:
    columns, rivals = found.columns, found.rivals

    def named(*roles: str) -> list[str]:
        names = (name for role in roles for name in (columns.get(role), *rivals.get(role, ())))
        return list(dict.fromkeys(filter(None, names)))

    groups = named(*_CATEGORIES), named("call"), named("time", "time_otherwise")
    dated = columns.get("date") or columns["time"]
    wanted = list(dict.fromkeys([dated, *(name for group in groups for name in group)]))
    parts = [_surveyed(pl.DataFrame(schema=dict.fromkeys(wanted, pl.String)), dated, *groups)]
    for sheet in sheets_of(paths, columns.values(), encoding):
        own = {name: column for name in wanted if (column := sheet.find(name))}
        if dated not in own:
            continue
        for block in sheet.read_blocks(list(own.values())):
            block = block.filter(pl.col(FAULT).is_null())
            absent = pl.Series(dtype=pl.String).extend_constant(None, block.height)
            cells = pl.DataFrame({n: block[own[n]] if n in own else absent for n in wanted})
            parts.append(_surveyed(cells, dated, *groups))
    return Survey(*(pl.concat(frames) for frames in zip(*parts, strict=True)))


def _surveyed(
    cells: pl.DataFrame, dated: str, categories: list[str], ids: list[str], times: list[str]
) -> tuple[pl.DataFrame, ...]:
    timed = pl.DataFrame([cells[name].str.contains(r"\d").fill_null(False) for name in times])
    if times[1:] and dated == times[0]:
        timed = timed.with_columns(timed[dated] & ~cells[dated].str.contains(PLACEHOLDER))
    # Totals and repeated headers have no say.
    real = timed.select(pl.any_horizontal(pl.all())).to_series()
    cells, timed = cells.filter(real), timed.filter(real)
    days = cells[dated].str.replace(r"[ T]\d\d?:.*", "")
    # Ids may start again each year or day. A cell with no clock time to cut off gives no day.
    day = days.set((days == cells[dated]).fill_null(False), None).hash()
    hashed = [
        (normalise_nulls(cells[n]).hash() ^ day).set(normalise_nulls(cells[n]).is_null(), None)
        for n in ids
    ]
    kinds = [normalise_nulls(cells[name]).cast(pl.Categorical) for name in categories]
    return pl.DataFrame(kinds), pl.DataFrame(hashed), timed, count_numeric_dates(days)
