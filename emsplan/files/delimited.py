"""CSV and its kin. Well-formed lines go to Polars; the few others go to Python's csv module.

Splitting lines first keeps every row's line number, and keeps one stray quote from swallowing the
rest of the file.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import chain

import polars as pl

from emsplan.files.decoding import Text
from emsplan.files.header import SEARCH_ROWS, column_names, separator_and_header
from emsplan.files.sheet import FAULT, LINE, Sheet

CUT_OFF = "the last line is cut off"
# R writes a point as c(x, y) with no quotes, so its comma looks like the end of a cell.
_BARE_POINT = r"(^|,)(c?\((?:[-+\d.e]+|NA|NaN)(?:, ?(?:[-+\d.e]+|NA|NaN)){1,2}\))"
_RECORD_LINES = 200  # a quoted cell may run over this many lines


def delimited_sheet(text: Text, part: str, known: Collection[str]) -> Sheet | None:
    """None where the text is blank."""
    blocks = text.lines()
    start = next(blocks, pl.Series("text", [], pl.String))
    written = start.str.contains(r"[^\s,;|]").arg_true()
    if written.is_empty():
        return None
    head = start.slice(written[0], SEARCH_ROWS).to_list()
    separator, _, after, cells = separator_and_header(text.name, head, known)
    after += written[0]
    columns = column_names(text.name, cells)

    def read(places: Sequence[int]) -> Iterator[pl.DataFrame]:
        splitter = _Splitter(text, separator, len(columns), places)
        waiting, line = start.slice(after), after + 1
        for block in chain(blocks, [None]):
            if block is not None:
                waiting = pl.concat([waiting, block])
            rows, used = splitter.split(waiting, last=block is None)
            yield rows.with_columns(pl.col(LINE) + line)
            waiting, line = waiting.slice(used), line + used

    return Sheet(text.name, part, columns, read, text, separator)


class _Splitter:
    def __init__(self, text: Text, separator: str, width: int, places: Sequence[int]) -> None:
        self.text, self.separator, self.width, self.places = text, separator, width, places
        mark = re.escape(separator).replace("\\\t", "\t")
        cell = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
        self.well_formed = f"^(?:{cell}{mark}){{{width - 1}}}{cell}$"
        self.blank = rf'^[\s"{mark}]*$'
        self.schema = pl.Schema(
            {LINE: pl.Int64(), FAULT: pl.String()} | {str(place): pl.String() for place in places}
        )

    def split(self, lines: pl.Series, *, last: bool) -> tuple[pl.DataFrame, int]:
        """The rows, numbered from 0, and how many lines they used. The rest wait for more text."""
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
        odd, inner, end = [], list[int](), 0
        for at in marked.filter(~pl.col("good"))[LINE]:
            if at >= end:
                cells, fault, length = self._record(lines, at)
                end = at + length
                if last and end == len(lines) and not self.text.ends_whole and self._cut(cells):
                    fault = CUT_OFF
                cells += [""] * (self.width - len(cells))
                odd.append((at, fault, *(cells[place] for place in self.places)))
                inner += range(at + 1, end)
        good = marked.filter("good", ~pl.col(LINE).is_in(inner))
        rows = pl.DataFrame(odd, self.schema, orient="row")
        if good.height:
            rows = pl.concat([self._parsed(good), rows]).sort(LINE) if odd else self._parsed(good)
        return rows, max(used, end)

    def _cut(self, cells: list[str]) -> bool:
        """A narrow table may be typed by hand, with its last cell left off."""
        return self.width - len(cells) > (1 if self.width <= 5 else 0)

    def _parsed(self, good: pl.DataFrame) -> pl.DataFrame:
        text = io.BytesIO()
        text.write(b"\n")  # or Polars may read the first bytes as a compression mark
        good.select("text").write_csv(text, include_header=False, quote_style="never")
        cells = pl.read_csv(
            text.getvalue(),
            skip_lines=1,
            has_header=False,
            separator=self.separator,
            columns=list(self.places),
            infer_schema=False,
        )
        cells.columns = [str(place) for place in self.places]
        return good.select(LINE, pl.lit(None, pl.String).alias(FAULT)).hstack(cells)

    def _record(self, lines: pl.Series, at: int) -> tuple[list[str], str | None, int]:
        """The cells of the record that starts on this line, its fault, and its length in lines."""
        following = (lines[i] + "\n" for i in range(at, min(at + _RECORD_LINES, len(lines))))
        reader = csv.reader(following, delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            cells, length = next(reader), reader.line_num
        except csv.Error:
            cells, length = [], 0
        if length == 0 or (length > 1 and len(cells) != self.width):
            cells, length = self._alone(lines[at]), 1
            if len(cells) != self.width:
                return cells, "a quote is not closed", 1
        if any(cell.strip() for cell in cells[self.width :]):
            return cells, "more cells than the header", length
        return cells, None, length

    def _alone(self, line: str) -> list[str]:
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            return []
