"""Open workbooks, Parquet, JSON and GeoJSON as sheets of text cells."""

# mypy: disable-error-code="import-untyped"

import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from statistics import fmean
from typing import IO, Any

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files import limits
from emsplan.ingest.files.decoding import UnfinishedError
from emsplan.ingest.files.names import normalise_name
from emsplan.ingest.files.sheet import (
    FAULT,
    LINE,
    SEARCH_ROWS,
    Sheet,
    find_header_row,
    make_column_names,
)

_ESRI_KEYS = {"attributes", "geometry", "centroid"}
_NUMBER = r"-?\d{1,9}(\.\d+)?(e-\d+)?"
# These columns hold a GIS feature's own position, beside its properties.
GEOMETRY_X, GEOMETRY_Y = "geometry x", "geometry y"


def open_workbook(name: str, part: str, data: bytes, known: Collection[str]) -> Iterator[Sheet]:
    import fastexcel

    try:
        book = fastexcel.read_excel(data)
        for title in book.sheet_names:
            sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            if sheet.visible != "visible" or not sheet.height:
                continue
            several = len(book.sheet_names) > 1
            where = f"{name}, sheet {title}" if several else name
            cells = sheet.to_polars()
            head = [[cell or "" for cell in row] for row in cells.head(SEARCH_ROWS).rows()]
            at = find_header_row(head, known)
            inside = f"{part} {title}".strip() if several else part
            yield _make_sheet(where, inside, head[at], cells.slice(at + 1), at + 2)
    except fastexcel.FastExcelError as error:
        raise InputError(
            f"{name} is not a readable workbook ({str(error).splitlines()[0]}). "
            "Save it again as xlsx with no password, or as CSV."
        ) from None


def open_parquet(name: str, part: str, stream: IO[bytes]) -> Sheet:
    import pyarrow as pa
    from pyarrow import parquet

    damaged = UnfinishedError(f"{name} is a damaged or unfinished Parquet file. Export it again.")
    try:
        file = parquet.ParquetFile(stream)
    except (pa.ArrowException, OSError):
        raise damaged from None
    limits.require(name, file.metadata.num_rows, limits.ROWS, "rows")
    stored = file.schema_arrow.names

    def read(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        line = 1
        try:
            for batch in file.iter_batches(limits.BATCH_ROWS, columns=[stored[p] for p in indices]):
                cells = [to_text(pl.Series(str(p), batch[stored[p]])) for p in indices]
                yield add_line_numbers(pl.DataFrame(cells), line)
                line += batch.num_rows
        except (pa.ArrowException, OSError):
            raise damaged from None

    return Sheet(name, part, make_column_names(name, stored), read)


def parse_json(name: str, text: str) -> Any:
    """Parse one JSON value, or JSON Lines as a list."""

    def refuse_duplicate_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            keys = [pair[0] for pair in pairs]
            twice = next(entry for entry in entries if keys.count(entry) > 1)
            raise InputError(f"{name} has the key {twice!r} twice in one object. Remove one.")
        return entries

    try:
        if re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        return json.loads(text, object_pairs_hook=refuse_duplicate_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}. Correct it there.") from None


def open_json(name: str, part: str, data: Any) -> Sheet:
    """Make a sheet with a row for each record, or for each GeoJSON or ArcGIS feature."""
    crs, notes = None, list[str]()
    if isinstance(data, dict):
        if isinstance(error := data.get("error"), dict):
            raise InputError(
                f"{name} holds a server's error and no data: {str(error.get('message'))[:100]!r}. "
                "Download it again."
            )
        about = data["properties"] if isinstance(data.get("properties"), dict) else data
        if about.get("exceededTransferLimit"):
            notes.append(
                f"{name} is one page of a longer answer: the server cut it off at its limit. "
                "Make sure that the other pages are there too."
            )
        crs = _read_crs(data)
        lists = [value for value in data.values() if isinstance(value, list)]
        single = [data] if data.get("type") == "Feature" else None
        data = single or data.get("features", lists[0] if len(lists) == 1 else None)
    if not isinstance(data, list) or not data or not all(isinstance(row, dict) for row in data):
        raise InputError(f"{name} holds no list of records or GeoJSON features. Give one of those.")
    if crs is None and isinstance(data[0].get("geometry"), dict):
        crs = _read_crs(data[0]["geometry"])
    records = [_flatten_feature(record) for record in data]
    titles = list(dict.fromkeys(title for record in records for title in record))
    limits.require(name, len(titles), limits.COLUMNS, "columns")
    cells = [
        pl.Series(str(index), [_to_cell_text(record.get(title)) for record in records], pl.String)
        for index, title in enumerate(titles)
    ]
    sheet = _make_sheet(name, part, titles, pl.DataFrame(cells), 1)
    return replace(
        sheet,
        crs=crs,
        notes=tuple(notes),
        outlines=lambda: [_read_shape(name, row) for row in data],
    )


def _read_crs(data: dict[str, Any]) -> int | str | None:
    if isinstance(esri := data.get("spatialReference"), dict):
        declared = esri.get("latestWkid") or esri.get("wkid") or esri.get("wkt")
        return declared if isinstance(declared, int | str) else None
    code = re.search(r"(?:EPSG|ESRI)\D+(\d{4,6})", json.dumps(data.get("crs")))
    return int(code[1]) if code else None


def _read_shape(name: str, feature: dict[str, Any]) -> Any:
    import shapely

    geometry = feature.get("geometry")
    if not isinstance(geometry, dict) or not {"rings", "type"} & set(geometry):
        return None
    try:
        if "type" in geometry:
            return shapely.geometry.shape(geometry)
        # ArcGIS lists outer rings and holes alike, so the shape is what an odd number cover.
        rings = [shapely.Polygon([corner[:2] for corner in ring]) for ring in geometry["rings"]]
        return reduce(shapely.symmetric_difference, shapely.make_valid(rings), shapely.Polygon())
    except (shapely.errors.ShapelyError, ValueError, TypeError, LookupError, AttributeError):
        raise InputError(f"{name} has an outline that cannot be read. Export it again.") from None


def _flatten_feature(record: dict[str, Any]) -> dict[str, Any]:
    esri = isinstance(record.get("attributes"), dict) and set(record) <= _ESRI_KEYS
    fields = record["attributes"] if esri else record.get("properties") or {}
    if "geometry" not in record or not isinstance(fields, dict):
        return fields if esri else record
    flat = dict(fields)
    if "id" in record and "id" not in map(normalise_name, flat):
        flat["id"] = record["id"]
    geometry = record["geometry"] if isinstance(record["geometry"], dict) else {}
    shapes = [geometry.get(kind) for kind in ("coordinates", "rings", "points")]
    # A polygon, such as a building's outline, is placed at the mean of its vertices.
    corners = set(_iter_vertices([*shapes, [geometry.get("x"), geometry.get("y")]]))
    for axis, title in enumerate((GEOMETRY_X, GEOMETRY_Y)):
        flat[title] = fmean(corner[axis] for corner in corners) if corners else None
    return flat


def _iter_vertices(nested: Any) -> Iterator[tuple[float, float]]:
    if isinstance(nested, list):
        if len(nested) > 1 and all(re.fullmatch(_NUMBER, str(value)) for value in nested[:2]):
            yield float(nested[0]), float(nested[1])
        else:
            for inner in nested:
                yield from _iter_vertices(inner)


def _to_cell_text(value: Any) -> str | None:
    if isinstance(value, dict) and value.get("type") == "Point":
        return next((f"POINT ({x} {y})" for x, y in _iter_vertices(value.get("coordinates"))), None)
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return None if value is None else json.dumps(value)


def to_text(values: pl.Series) -> pl.Series:
    if values.dtype == pl.Duration:
        return values.dt.total_seconds().cast(pl.String) + " s"
    if values.dtype == pl.Time:
        return values.dt.to_string("%H:%M:%S")
    if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Object):
        return pl.Series(values.name, [None] * len(values), pl.String)
    return values.cast(pl.String)


def _make_sheet(name: str, part: str, titles: list[str], cells: pl.DataFrame, line: int) -> Sheet:
    def read(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        written = cells.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series()
        yield add_line_numbers(cells[:, list(indices)], line).filter(written)

    return Sheet(name, part, make_column_names(name, titles), read)


def add_line_numbers(cells: pl.DataFrame, line: int) -> pl.DataFrame:
    number = pl.int_range(line, line + cells.height).alias(LINE)
    return cells.select(number, pl.lit(None, pl.String).alias(FAULT), pl.all())
