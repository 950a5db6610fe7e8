"""A Sheet is one table of a file of any format, as text cells with line numbers."""

from collections.abc import Callable, Iterator, Sequence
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
        found = next(
            (column for column in self.columns if normalise_name(column) == normalise_name(name)),
            None,
        )
        if found and any(
            c.endswith(" (2)") and normalise_name(c[:-4]) == normalise_name(name)
            for c in self.columns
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
