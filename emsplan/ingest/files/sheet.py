"""A Sheet is one table of a file of any format: a header, and text cells with line numbers."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files import limits
from emsplan.ingest.files.decoding import TextReader
from emsplan.ingest.files.names import normalise_name

# Column names are trimmed, so these two can never be a user's.
LINE = " line"
FAULT = " fault"  # why the row cannot be split into the header's cells; else null

SEARCH_ROWS = 60
_SEPARATORS = ",;\t|"
_NOT_A_WORD = re.compile(r"[\W\d]*|\W*\d+[-/.:]\d.*|(?i:point|c) ?\([\W\d]+")


@dataclass(frozen=True)
class Sheet:
    """This is a text file, worksheet, GIS layer or zip member. Its rows can be read only once."""

    name: str  # for messages
    part: str  # the worksheet or member; empty where the file is one table
    columns: list[str]
    # Given the indices of some columns, this yields blocks of LINE, FAULT and those columns.
    reader: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    text: TextReader | None = None
    separator: str = ""
    crs: int | str | None = None  # where the file declares its coordinate system
    # returns a GIS layer's shapes, one for each row
    outlines: Callable[[], list[Any]] | None = None
    notes: tuple[str, ...] = ()

    def encoding_notes(self) -> list[str]:
        """Warn if the code page was guessed, which is known only once the rows are read."""
        if not (self.text and self.text.encoding_guessed):
            return []
        return [
            "Text that is not Unicode was read as Windows-1252. If names look wrong, save the file "
            "as UTF-8."
        ]

    def find(self, name: str) -> str | None:
        """Return the column of this name, in any case and spacing, or None."""
        key = normalise_name(name)
        found = next((column for column in self.columns if normalise_name(column) == key), None)
        if found and any(
            c.endswith(" (2)") and normalise_name(c[:-4]) == key for c in self.columns
        ):
            raise InputError(f"{self.name} has two columns named {found!r}. Rename or remove one.")
        return found

    def read_blocks(
        self, columns: Sequence[str], max_rows: int | None = None
    ) -> Iterator[pl.DataFrame]:
        """Yield LINE, FAULT and these columns, as trimmed text that is null where empty."""
        indices = sorted({self.columns.index(column) for column in columns})
        names = [LINE, FAULT, *(self.columns[index] for index in indices)]
        rows = 0
        for block in _prefetch(self.reader(indices)):
            rows += block.height
            limits.require(self.name, rows, max_rows or limits.ROWS, "rows")
            cells = pl.nth(range(2, block.width)).str.strip_chars().replace("", None)
            block = block.with_columns(pl.nth(0).cast(pl.Int64), cells)
            block.columns = names
            if block.height:
                yield block

    def read(self, columns: Sequence[str], max_rows: int | None = None) -> pl.DataFrame:
        """Read a small table whole. A broken row is an error, and a repeated header is dropped."""
        blocks = list(self.read_blocks(columns, max_rows))
        if not blocks:
            raise InputError(f"{self.name} has a header and no rows. Add its rows.")
        table = pl.concat(blocks)
        for line, fault in table.select(LINE, FAULT).drop_nulls().head(1).rows():
            raise InputError(f"{self.name}, line {line}: {fault}. Correct or remove that line.")
        is_header = pl.all_horizontal(
            pl.lit(table[column].eq_missing(column)) for column in columns
        )
        return table.drop(FAULT).filter(~is_header)


def _prefetch(blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Read the next block in another thread while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(lambda: next(blocks, None))
        while (block := coming.result()) is not None:
            coming = pool.submit(lambda: next(blocks, None))
            yield block


def find_header_row(rows: Sequence[Sequence[str]], known: Collection[str]) -> int:
    """Return the index of the first row with the most `known` names, and then the most words.

    A row that holds numbers is passed over if a row above it, at least as wide, is all words.
    """
    candidates, widest = [], 1
    for at, row in enumerate(rows):
        filled = sum(bool(cell.strip()) for cell in row[: limits.COLUMNS + 1])
        if _score_header(row, ())[1] == filled:
            widest = max(widest, filled)
        elif 1 < filled <= widest:
            continue
        candidates.append(at)
    return max(candidates, key=lambda row: _score_header(rows[row], known))


def looks_like_data(names: Sequence[str]) -> bool:
    """Tell whether the row that was taken for the header holds dates or positions."""
    return sum(bool(re.match(r"\W*\d+[-/.:]\d", name)) for name in names) >= 2


def find_separator_and_header(
    name: str, lines: Sequence[str], known: Collection[str]
) -> tuple[str, int, list[str]]:
    """Return the separator, the index of the first line below the header, and its titles."""
    candidates = []
    for separator in _SEPARATORS:
        rows = [_split_line(name, line, separator) for line in lines]
        at = find_header_row(rows, known)
        names, word_cells = _score_header(rows[at], known)
        below = [len(row) for row in rows[at + 1 :] if any(row)]
        fits = sum(abs(width - len(rows[at])) <= 1 for width in below) >= len(below) / 2
        candidates.append(((names, fits and word_cells > 1, word_cells), separator, at))
    _, separator, at = max(candidates, key=lambda candidate: candidate[0])
    # A spreadsheet's header cell may hold a line break, which leaves a quote open.
    first = at - 1 if at and lines[at].count('"') % 2 and lines[at - 1].count('"') % 2 else at
    reader = csv.reader((line + " " for line in lines[first:]), delimiter=separator)
    cells = next(reader) if lines[first].count('"') % 2 else _split_line(name, lines[at], separator)
    return separator, first + max(1, reader.line_num), cells


def make_column_names(name: str, cells: Sequence[str]) -> list[str]:
    """Make the titles unique: a blank one becomes `column 3`, and a repeated one `Time (2)`."""
    limits.require(name, len(cells), limits.COLUMNS, "columns")
    names: list[str] = []
    seen: dict[str, int] = {}
    for place, cell in enumerate(cells, 1):
        # Polars would take the names * and ^...$ for patterns.
        title = " ".join(cell.split()).lstrip("*^ ") or f"column {place}"
        seen[normalise_name(title)] = copies = seen.get(normalise_name(title), 0) + 1
        title = title if copies == 1 else f"{title} ({copies})"
        names.append(title if title not in names else f"{title} ({place})")
    return names


def _split_line(name: str, line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{name} is not a table ({error}). Export it again as CSV.") from None


def _score_header(row: Sequence[str], known: Collection[str]) -> tuple[int, int]:
    """Count the row's `known` names, and its cells that are words."""
    word_cells = [cell for cell in row[: limits.COLUMNS + 1] if not _NOT_A_WORD.fullmatch(cell)]
    names = len({normalise_name(cell) for cell in word_cells}.intersection(known)) if known else 0
    return names, len(word_cells)
