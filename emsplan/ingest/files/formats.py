"""Read the small tables that commands take: requests, allocations and any named columns."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.requests import COLUMNS, Requests
from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_name
from emsplan.ingest.files.numbers import parse_number_columns
from emsplan.ingest.files.opening import open_sheets, read_json
from emsplan.ingest.files.sheet import LINE
from emsplan.ingest.files.writing import FORMULA_START
from emsplan.progress import log

FORMAT = 1  # the version of every published JSON file
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "totaal", "all", "fleet")
_COUNTS = ("units", "reserved", "als")


def read_columns(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    numbers: Sequence[str] = (),
) -> pl.DataFrame:
    """Read the named columns and `line` from the file's first table that has the required ones.

    Cells are trimmed text, or floats for `numbers`, and null where empty.
    """
    problem = f"{path} is empty. It needs the columns {', '.join(required)}."
    with open_sheets(Path(path), [*required, *optional]) as sheets:
        for sheet in sheets:
            found = {
                name: column for name in (*required, *optional) if (column := sheet.find(name))
            }
            if missing := [name for name in required if name not in found]:
                problem = (
                    f"{sheet.name} has no column {', '.join(missing)}. It needs "
                    f"{', '.join(required)}, and has {', '.join(sheet.columns[:20])}."
                )
                continue
            table = sheet.read(list(found.values()))
            numeric = [found[name] for name in numbers if name in found]
            table = parse_number_columns(sheet, table, numeric)
            for note in sheet.encoding_notes():
                log.warning("%s: %s", sheet.name, note)
            cells = [unescape_formulas(table[column]).alias(name) for name, column in found.items()]
            return pl.DataFrame([*cells, table[LINE].alias("line")])
    raise InputError(problem)


def unescape_formulas(cells: pl.Series) -> pl.Series:
    """Remove the apostrophe that keeps a spreadsheet from running text as a formula."""
    return cells.str.replace(f"^'({FORMULA_START})", "${1}") if cells.dtype == pl.String else cells


def read_requests(path: str | Path, stations: Sequence[str] = ()) -> Requests:
    """Read a request table. `stations` adds stations that no row names."""
    numbers = [name for name in COLUMNS if name not in ("request", "station")]
    table = read_columns(path, COLUMNS, numbers=numbers)
    _require_filled(path, table, COLUMNS)
    try:
        return Requests.from_frame(table, stations)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_allocation(
    path: str | Path, stations: Sequence[str] = (), find: Callable[[str], str] = str
) -> Allocation:
    """Read an allocation from a table, a JSON object or a plan.json.

    Any of `stations` that it leaves out gets no units. `find` returns the id of a station that a
    table gives units to, or raises InputError.
    """
    data = read_json(Path(path))
    if isinstance(data, dict):
        entries = _read_json_entries(path, data)
    else:
        entries = _read_table_entries(path, find)
    try:
        return Allocation.from_json(entries, stations)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def require_known_format(path: str | Path, published: Mapping[str, Any]) -> None:
    if isinstance(found := published.get("format"), int) and found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this emsplan reads up to {FORMAT}. Upgrade emsplan."
        )


def _require_filled(path: str | Path, table: pl.DataFrame, columns: Sequence[str]) -> None:
    for column in columns:
        for line in table.filter(pl.col(column).is_null())["line"].head(1):
            raise InputError(f"{path}, line {line}: {column} is empty. Fill it in.")


def _read_json_entries(path: str | Path, data: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if "allocation" in data and "units" not in _normalise_entry(data["allocation"]):
        require_known_format(path, data)
        data = data["allocation"]
        if not isinstance(data, dict):
            raise InputError(
                f"{path} holds no allocation. Give the result of a run that found one."
            )
    entries = {name.strip(): _normalise_entry(entry) for name, entry in data.items()}
    if len(entries) < len(data):
        raise InputError(f"{path} names a station twice. Give each station once.")
    return entries


def _normalise_entry(entry: Any) -> dict[str, Any]:
    """Normalise the keys and numbers of a station's entry. A bare number means its units."""
    fields = entry if isinstance(entry, dict) else {"units": entry}
    return {
        normalise_name(name): _to_int_if_whole(value)
        for name, value in fields.items()
        if value is not None
    }


def _to_int_if_whole(value: Any) -> Any:
    if isinstance(value, str) and value.strip().isdecimal():
        return int(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _read_table_entries(path: str | Path, find: Callable[[str], str]) -> dict[str, dict[str, Any]]:
    table = read_columns(path, ("station", "units"), (*_COUNTS[1:], "shift"), numbers=_COUNTS)
    _require_filled(path, table, ("station", "units"))
    if "shift" in table.columns and table["shift"].n_unique() > 1:
        raise InputError(
            f"{path} holds several shifts. Keep the rows of one shift, or give plan.json."
        )
    station, units, line = table.select("station", "units", "line").row(-1)
    if normalise_name(station) in _TOTALS and 2 * units == table["units"].sum():
        raise InputError(
            f"{path}, line {line}: {station} is a sum and no station. Remove that row."
        )
    entries: dict[str, dict[str, Any]] = {}
    for row in table.iter_rows(named=True):
        try:
            row["station"] = find(row["station"]) if row["units"] else row["station"]
        except InputError as error:
            raise InputError(f"{path}, line {row['line']}: {error}") from None
        if row["station"] in entries:
            raise InputError(
                f"{path}, line {row['line']}: station {row['station']!r} comes twice. "
                "Give each station once."
            )
        entries[row["station"]] = _normalise_entry({name: row.get(name) for name in _COUNTS})
    return entries
