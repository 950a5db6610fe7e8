"""Parse numbers that have a decimal point or comma, and perhaps thousands separators."""

from collections.abc import Sequence

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_nulls
from emsplan.ingest.files.sheet import LINE, Sheet

# One mark before exactly three digits: 1,234 and 1.234 can each be read two ways.
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_WITH_POINT = r"^[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?([eE][-+]?\d+)?$"
_WITH_COMMA = r"^[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?$"


def parse_numbers(cells: pl.Series) -> pl.Series:
    """Parse each cell, or give null. A lone point or comma is decimal, as in a coordinate."""
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.null_count() > cells.null_count():
        plain = _strip_formatting(cells)
        lone = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        numbers = lone.fill_null(_parse_with_either_mark(plain, ","))
    return numbers.set(~numbers.is_finite().fill_null(True), None)


def parse_number_columns(sheet: Sheet, table: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """Parse these columns with one decimal mark for them all, and refuse any other text."""
    cells = {column: _strip_formatting(normalise_nulls(table[column])) for column in columns}
    if not cells:
        return table
    every = pl.concat(list(cells.values()))
    mark = _detect_decimal_mark(every, sheet.separator)
    for column, text in cells.items():
        either = text.str.contains(_AMBIGUOUS)
        numbers = _parse_with_either_mark(text, mark or ".")
        unclear = either.fill_null(False) & (mark is None)
        bad = (text.is_not_null() & ~numbers.is_finite().fill_null(False)) | unclear
        for row in bad.arg_true().head(1):
            where = f"{sheet.name}, line {table[LINE][row]}: {column} is {table[column][row]!r}"
            if unclear[row]:
                raise InputError(
                    f"{where}, which can be read two ways. Write numbers with a decimal point "
                    "and no mark between thousands."
                )
            raise InputError(f"{where}, which is not a number. Correct that cell.")
        table = table.with_columns(numbers.alias(column))
    return table


def _detect_decimal_mark(cells: pl.Series, separator: str) -> str | None:
    """Return "." or ",", or None if the cells do not settle it."""
    if not cells.str.contains(",", literal=True).any():
        return "."
    point, comma = cells.str.contains(_WITH_POINT), cells.str.contains(_WITH_COMMA)
    only_point, only_comma = (point & ~comma).any(), (comma & ~point).any()
    if only_point != only_comma:
        return "." if only_point else ","
    dotted = cells.str.contains(".", literal=True).any()
    return "," if separator == ";" and not dotted else None


def _strip_formatting(cells: pl.Series) -> pl.Series:
    spaced = cells.str.strip_chars("$€£ \xa0").str.replace_all(r"(\d)[\s'’](\d{3})\b", "$1$2")
    return spaced.str.replace_all(r"(\d)[\s'’](\d{3})\b", "$1$2").str.replace(r"^'?[−–-]", "-")


def _parse_with_either_mark(cells: pl.Series, preferred: str) -> pl.Series:
    other = "." if preferred == "," else ","
    return _parse_with_mark(cells, preferred).fill_null(_parse_with_mark(cells, other))


def _parse_with_mark(cells: pl.Series, mark: str) -> pl.Series:
    shape, between = (_WITH_POINT, ",") if mark == "." else (_WITH_COMMA, ".")
    digits = cells.str.replace_all(between, "", literal=True).str.replace(",", ".", literal=True)
    fits = cells.str.contains(shape).fill_null(False)
    return digits.cast(pl.Float64, strict=False).set(~fits, None)
