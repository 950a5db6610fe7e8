"""Read CSV and the like: well-formed lines with Polars, and the rest with the csv module.

Splitting lines first keeps every row's line number, and keeps one stray quote from swallowing the
rest of the file.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import chain

import polars as pl

from emsplan.ingest.files.decoding import TextReader
from emsplan.ingest.files.sheet import (
    FAULT,
    LINE,
    SEARCH_ROWS,
    Sheet,
    find_separator_and_header,
    make_column_names,
)

CUT_OFF = "the last line is cut off"
# R writes a point as c(x, y) with no quotes, so its comma looks like the end of a cell.
_BARE_POINT = r"(^|,)(c?\((?:[-+\d.e]+|NA|NaN)(?:, ?(?:[-+\d.e]+|NA|NaN)){1,2}\))"
_RECORD_LINES = 200  # a quoted cell may run over this many lines


def open_delimited(text: TextReader, part: str, known: Collection[str]) -> Sheet | None:
    """Return the text's table, or None if the text is blank."""
    blocks = text.read_lines()
    start = next(blocks, pl.Series("text", [], pl.String))
    nonblank = start.str.contains(r"[^\s,;|]").arg_true()
    if nonblank.is_empty():
        return None
    head = start.slice(nonblank[0], SEARCH_ROWS).to_list()
    separator, after, cells = find_separator_and_header(text.name, head, known)
    after += nonblank[0]
    columns = make_column_names(text.name, cells)

    def read(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        splitter = _RowSplitter(text, separator, len(columns), indices)
        waiting, line = start.slice(after), after + 1
        for block in chain(blocks, [None]):
            if block is not None:
                waiting = pl.concat([waiting, block])
            rows, used = splitter.split(waiting, last=block is None)
            yield rows.with_columns(pl.col(LINE) + line)
            waiting, line = waiting.slice(used), line + used

    return Sheet(text.name, part, columns, read, text, separator)


class _RowSplitter:
    def __init__(
        self, text: TextReader, separator: str, width: int, indices: Sequence[int]
    ) -> None:
        self.text, self.separator, self.width, self.indices = text, separator, width, indices
        mark = re.escape(separator).replace("\\\t", "\t")
        cell = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
        self.well_formed = f"^(?:{cell}{mark}){{{width - 1}}}{cell}$"
        self.blank = rf'^[\s"{mark}]*$'
        self.schema = pl.Schema(
            {LINE: pl.Int64(), FAULT: pl.String()} | {str(place): pl.String() for place in indices}
        )

    def split(self, lines: pl.Series, *, last: bool) -> tuple[pl.DataFrame, int]:
        """Return the rows, numbered from 0, and how many lines they used.

        Unless this is the `last` block, some lines are held back, since a quoted cell may go on.
        """
        used = len(lines) if last else max(0, len(lines) - _RECORD_LINES)
        text = pl.col("text").str
        marked = (
            lines.head(used)
            .to_frame("text")
            .with_columns(pl.int_range(pl.len()).alias(LINE), good=text.contains(self.well_formed))
            .filter(~text.contains(self.blank))
        )
        if self.separator == "," and not marked["good"].all():
            quoted = text.replace_all(_BARE_POINT, '$1"$2"')
            mended = marked.filter(~pl.col("good")).with_columns(quoted)
            mended = mended.filter(text.contains(self.well_formed)).with_columns(good=True)
            marked = marked.update(mended, on=LINE) if mended.height else marked
        irregular, continuation_lines, end = [], list[int](), 0
        for at in marked.filter(~pl.col("good"))[LINE]:
            if at >= end:
                cells, fault, length = self._parse_record(lines, at)
                end = at + length
                ends_file = last and end == len(lines) and not self.text.ends_with_newline
                if ends_file and self._is_cut_off(cells):
                    fault = CUT_OFF
                cells += [""] * (self.width - len(cells))
                irregular.append((at, fault, *(cells[place] for place in self.indices)))
                continuation_lines += range(at + 1, end)
        good = marked.filter("good", ~pl.col(LINE).is_in(continuation_lines))
        rows = pl.DataFrame(irregular, self.schema, orient="row")
        if good.height:
            parsed = self._parse_well_formed(good)
            rows = pl.concat([parsed, rows]).sort(LINE) if irregular else parsed
        return rows, max(used, end)

    def _is_cut_off(self, cells: list[str]) -> bool:
        """Tell whether cells are missing. A narrow table typed by hand may omit its last one."""
        return self.width - len(cells) > (1 if self.width <= 5 else 0)

    def _parse_well_formed(self, good: pl.DataFrame) -> pl.DataFrame:
        text = io.BytesIO()
        text.write(b"\n")  # or Polars may read the first bytes as a compression mark
        good.select("text").write_csv(text, include_header=False, quote_style="never")
        cells = pl.read_csv(
            text.getvalue(),
            skip_lines=1,
            has_header=False,
            separator=self.separator,
            columns=list(self.indices),
            infer_schema=False,
        )
        cells.columns = [str(place) for place in self.indices]
        return good.select(LINE, pl.lit(None, pl.String).alias(FAULT)).hstack(cells)

    def _parse_record(self, lines: pl.Series, at: int) -> tuple[list[str], str | None, int]:
        """Return the cells, the fault and the number of lines of the record that starts here."""
        following = (lines[i] + "\n" for i in range(at, min(at + _RECORD_LINES, len(lines))))
        reader = csv.reader(following, delimiter=self.separator, skipinitialspace=True, strict=True)
        cells, length = list[str](), 0
        with suppress(csv.Error):
            cells, length = next(reader), reader.line_num
        if length == 0 or (length > 1 and len(cells) != self.width):
            alone = csv.reader([lines[at]], delimiter=self.separator, skipinitialspace=True)
            cells, length = [], 1
            with suppress(csv.Error):
                cells = next(alone)
            if len(cells) != self.width:
                return cells, "a quote is not closed", 1
        if any(cell.strip() for cell in cells[self.width :]):
            return cells, "more cells than the header", length
        return cells, None, length
