"""Numbers with decimal points or decimal commas, and with marks between thousands."""

from collections.abc import Sequence

import polars as pl

from emsplan.errors import InputError
from emsplan.files.names import filled
from emsplan.files.sheet import LINE, Sheet

# One mark before exactly three digits: 1,234 and 1.234 can each be read two ways.
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_WITH_POINT = r"^[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?([eE][-+]?\d+)?$"
_WITH_COMMA = r"^[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?$"


def loose_numbers(cells: pl.Series) -> pl.Series:
    """Null where a cell is no number. A lone mark is the decimal mark, as in a coordinate."""
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.null_count() > cells.null_count():
        plain = _plain(cells)
        lone = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        numbers = lone.fill_null(_read(plain, ",")).fill_null(_read(plain, "."))
    return numbers.set(~numbers.is_finite().fill_null(True), None)


def with_numbers(sheet: Sheet, table: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """Those columns as numbers. The whole table decides the decimal mark; text is an error."""
    cells = {column: _plain(filled(table[column])) for column in columns}
    if not cells:
        return table
    every = pl.concat(list(cells.values()))
    mark = _decimal_mark(every, sheet.separator)
    for column, text in cells.items():
        either = text.str.contains(_EITHER)
        numbers = _read(text, mark or ".").fill_null(_read(text, "." if mark == "," else ","))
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


def _decimal_mark(cells: pl.Series, separator: str) -> str | None:
    """None where the cells do not settle it."""
    if not cells.str.contains(",", literal=True).any():
        return "."
    point, comma = cells.str.contains(_WITH_POINT), cells.str.contains(_WITH_COMMA)
    only_point, only_comma = (point & ~comma).any(), (comma & ~point).any()
    if only_point != only_comma:
        return "." if only_point else ","
    dotted = cells.str.contains(".", literal=True).any()
    return "," if separator == ";" and not dotted else None


def _plain(cells: pl.Series) -> pl.Series:
    spaced = cells.str.strip_chars("$€£ \xa0").str.replace_all(r"(\d)[\s'’](\d{3})\b", "$1$2")
    return spaced.str.replace_all(r"(\d)[\s'’](\d{3})\b", "$1$2").str.replace(r"^'?[−–-]", "-")


def _read(cells: pl.Series, mark: str) -> pl.Series:
    shape, between = (_WITH_POINT, ",") if mark == "." else (_WITH_COMMA, ".")
    digits = cells.str.replace_all(between, "", literal=True).str.replace(",", ".", literal=True)
    fits = cells.str.contains(shape).fill_null(False)
    return digits.cast(pl.Float64, strict=False).set(~fits, None)
