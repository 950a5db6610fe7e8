"""Read the exports before any settings exist.

A Sample of whole rows shows what the columns are. A Survey of a few columns of every row then
counts the calls under each choice of columns.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_nulls
from emsplan.ingest.files.opening import open_sheets
from emsplan.ingest.files.sheet import FAULT, LINE, Sheet
from emsplan.ingest.files.times import PLACEHOLDER, count_numeric_dates
from emsplan.ingest.recognise.columns import ColumnRoles, count_values, recognise
from emsplan.wording import count

_SAMPLE_ROWS = 20_000
_SAMPLED_FILES = 30
_ENOUGH_CELLS = 200  # reading goes on until each column has shown this many values
_EMPTY = r"^(0[0./: -]*|(000[01]|1899|190[01]|9999)-.* 00:00[0:.]*|770100[135]|Not Recorded)$"

_CATEGORIES = ("priority", "call_type", "unit_type", "advanced", "status")


@dataclass(frozen=True)
class Sample:
    name: str
    rows: pl.DataFrame
    recognised: ColumnRoles
    crs: int | str | None  # where the file declares one


@dataclass
class _Table:
    """This collects the sampled rows of all the sheets that share one header."""

    sheet: Sheet
    blocks: list[pl.DataFrame] = field(default_factory=list)
    cells: Counter[str] = field(default_factory=Counter)  # how many values each column has
    rows: int = 0
    fault: tuple[int, str] | None = None  # the first broken line

    def read(self, sheet: Sheet) -> None:
        if self._is_enough():
            return
        for block in sheet.read_blocks(sheet.columns):
            faults = block.select(LINE, FAULT).drop_nulls().iter_rows()
            self.fault = self.fault or next(faults, None)
            self._add(block.filter(pl.col(FAULT).is_null()).select(sheet.columns))
            if self._is_enough():
                return

    def _add(self, block: pl.DataFrame) -> None:
        room = max(0, _SAMPLE_ROWS - self.rows)
        self.rows += block.height
        self._keep(block.head(room))
        rest = block.slice(room)
        for column in self._list_sparse_columns() if rest.height else ():
            if self.cells[column] < _ENOUGH_CELLS:  # another column's rows may have filled it
                self._keep(rest.filter(_has_value(rest[column])).head(5 * _ENOUGH_CELLS))

    def _keep(self, rows: pl.DataFrame) -> None:
        self.blocks.append(rows)
        for column in self._list_sparse_columns():
            self.cells[column] += int(_has_value(rows[column]).sum())

    def _list_sparse_columns(self) -> list[str]:
        return [name for name in self.sheet.columns if self.cells[name] < _ENOUGH_CELLS]

    def _is_enough(self) -> bool:
        return self.rows >= _SAMPLE_ROWS and not self._list_sparse_columns()


def take_sample(paths: Sequence[Path], given: Mapping[str, str], encoding: str | None) -> Sample:
    """Sample the call log that has the most rows under one header.

    Reading goes on past the first rows while any column has shown hardly any values, since a column
    may have been added late.
    """
    tables: dict[tuple[str, ...], _Table] = {}
    spread = paths[:: -1 - len(paths) // _SAMPLED_FILES]
    for sheet in _iter_sheets(spread, given.values(), encoding):
        tables.setdefault(tuple(sheet.columns), _Table(sheet)).read(sheet)
    errors = []
    for table in sorted(tables.values(), key=lambda table: -min(table.rows, _SAMPLE_ROWS)):
        try:
            return _recognise_table(table, given)
        except InputError as error:
            errors.append(error)
    raise errors[0] if errors else InputError(f"{paths[0]} is empty. Export the log again.")


def _iter_sheets(
    paths: Sequence[Path], known: Collection[str], encoding: str | None
) -> Iterator[Sheet]:
    for path in paths:
        with open_sheets(path, known, encoding) as sheets:
            yield from sheets


def _has_value(cells: pl.Series) -> pl.Series:
    return (~normalise_nulls(cells).str.contains(_EMPTY)).fill_null(False)


def _recognise_table(table: _Table, given: Mapping[str, str]) -> Sample:
    sheet = table.sheet
    if not table.rows:
        raise InputError(_explain_no_rows(table))
    rows = pl.concat(table.blocks)
    named = {}
    for role, name in given.items():
        if not (column := sheet.find(name)):
            raise InputError(
                f"{sheet.name} has no column {name!r}. It has {', '.join(sheet.columns)}."
            )
        named[role] = column
    return Sample(sheet.name, rows, recognise(rows, sheet.name, named), sheet.crs)


def _explain_no_rows(table: _Table) -> str:
    sheet = table.sheet
    header = f"{len(sheet.columns)} columns ({', '.join(sheet.columns[:10])})"
    if not table.fault:
        return f"{sheet.name} has a header of {header} and no rows. Export the log again."
    line, fault = table.fault
    if "more cells" in fault:
        return (
            f"{sheet.name}: every row from line {line} has more cells than the header's {header}. "
            f"Either a name is missing from the header, or a cell holds {sheet.separator!r} with "
            "no quotes round it, as an address or a decimal comma may. Add the name, or export "
            "the log with quotes or as xlsx."
        )
    return f"{sheet.name} has no whole row. On line {line}, {fault}. Export the log again."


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
        return count_values(cells)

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


def survey_log(paths: Sequence[Path], found: ColumnRoles, encoding: str | None) -> Survey:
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
    for sheet in _iter_sheets(paths, columns.values(), encoding):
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
