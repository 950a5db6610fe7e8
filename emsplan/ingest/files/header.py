"""Find a table's header row, below any titles and blank rows, and a text table's separator."""

import csv
import re
from collections.abc import Collection, Sequence

from emsplan.errors import InputError
from emsplan.ingest.files import limits
from emsplan.ingest.files.names import normalise_name

SEARCH_ROWS = 60
_SEPARATORS = ",;\t|"
_NOT_A_WORD = re.compile(r"[\W\d]*|\W*\d+[-/.:]\d.*|(?i:point|c) ?\([\W\d]+")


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
