"""Open the layers of a GeoPackage, shapefile or KML file as sheets, with GDAL (pyogrio)."""

# mypy: disable-error-code="import-untyped"

import html
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import polars as pl

from emsplan.ingest.files import limits
from emsplan.ingest.files.decoding import UnfinishedError
from emsplan.ingest.files.names import normalise_name
from emsplan.ingest.files.sheet import Sheet, make_column_names
from emsplan.ingest.files.structured import GEOMETRY_X, GEOMETRY_Y, add_line_numbers, to_text

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
# GDAL gives every KML layer these fields, which say how to draw it.
_KML_STYLE = {"id", "altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}
_BALLOON_FIELD = re.compile(
    r"<tr[^<>]*>\s*<t[dh][^<>]*>([^<]+)</t[dh]>\s*<td[^<>]*>([^<]*)</td>", re.I
)


def detect_layer_suffix(start: bytes) -> str | None:
    """Tell a GeoPackage or a shapefile by its first bytes, and return its usual suffix."""
    if start.startswith(b"SQLite format 3\0") and start[68:70] == b"GP":
        return ".gpkg"
    if start.startswith(b"\0\0\x27\x0a"):
        return ".shp"
    return None


def open_layers(
    name: str, part: str, files: Mapping[str, IO[bytes]], limit: int, encoding: str | None
) -> Iterator[Sheet]:
    """Yield a sheet for each layer. `files` maps each suffix to its content, main file first.

    GDAL sees only a private copy under a plain name. It would take some names for URLs, and would
    leave files of its own beside the user's.
    """
    import pyogrio

    main = next(iter(files))
    if main == ".shp" and (missing := [end for end in SHAPEFILE_PARTS[:2] if end not in files]):
        raise UnfinishedError(
            f"{name} is a shapefile without its {' and '.join(missing)} file. Put all the files "
            "of that name side by side, or in one zip."
        )
    with tempfile.TemporaryDirectory() as folder:
        for suffix, stream in files.items():
            with Path(folder, f"layer{suffix}").open("wb") as copy:
                while block := stream.read(2**22):
                    copy.write(block)
                    limits.require(name, copy.tell(), limit, "bytes when unpacked")
        path = Path(folder, f"layer{main}")
        with _translate_gdal_errors(name, path):
            titles = [str(title) for title, _ in pyogrio.list_layers(path)]
        titles = [title for title in titles if title != "layer_styles"]
        limits.require(name, len(titles), limits.LAYERS, "layers")
        page = encoding if main == ".shp" and ".cpg" not in files else None
        for title in titles:
            several = len(titles) > 1
            where = f"{name}, layer {title}" if several else name
            inside = f"{part} {title}".strip() if several else part
            if sheet := _open_layer(where, inside, path, {"layer": title, "encoding": page}):
                yield _expand_balloons(sheet) if main == ".kml" else sheet


def _open_layer(name: str, part: str, path: Path, options: dict[str, Any]) -> Sheet | None:
    import pyogrio
    import shapely

    with _translate_gdal_errors(name, path):
        about = pyogrio.read_info(path, force_feature_count=True, **options)
    if not about["features"]:
        return None
    limits.require(name, about["features"], limits.ROWS, "rows")
    fields = [f for f in map(str, about["fields"]) if path.suffix != ".kml" or f not in _KML_STYLE]
    titles = [*fields, GEOMETRY_X, GEOMETRY_Y] if about["geometry_type"] else fields

    def read_batches(wanted: list[str], *, shapes: bool) -> Iterator[tuple[Any, Any]]:
        with (
            _translate_gdal_errors(name, path),
            pyogrio.open_arrow(
                path,
                columns=wanted,
                read_geometry=shapes,
                batch_size=limits.BATCH_ROWS,
                use_pyarrow=True,
                datetime_as_string=True,
                **options,
            ) as (meta, reader),
        ):
            for batch in reader:
                outlines = None
                if shapes:
                    binary = batch[meta["geometry_name"] or "wkb_geometry"]
                    outlines = shapely.from_wkb(binary.to_pylist(), on_invalid="fix")
                yield batch, outlines

    def read(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        wanted, line = [fields[index] for index in indices if index < len(fields)], 1
        for batch, outlines in read_batches(wanted, shapes=len(wanted) < len(indices)):
            cells = [to_text(pl.Series(batch[field])) for field in wanted]
            if outlines is not None:
                centroids = shapely.centroid(outlines)  # a polygon is placed at its centroid
                centroids[shapely.is_empty(centroids)] = None
                axes = (shapely.get_x(centroids), shapely.get_y(centroids))
                for index in indices[len(wanted) :]:
                    cells.append(pl.Series(axes[index - len(fields)]).fill_nan(None).cast(str))
            yield add_line_numbers(pl.DataFrame({str(n): c for n, c in enumerate(cells)}), line)
            line += batch.num_rows

    def outlines() -> list[Any]:
        return [shape for _, shapes in read_batches([], shapes=True) for shape in shapes]

    crs = about["crs"] if about["crs"] and "Undefined" not in about["crs"] else None
    shapes = outlines if about["geometry_type"] else None
    return Sheet(name, part, make_column_names(name, titles), read, crs=crs, outlines=shapes)


@contextmanager
def _translate_gdal_errors(name: str, path: Path) -> Iterator[None]:
    import pyarrow as pa
    from pyogrio import errors

    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (errors.DataSourceError, errors.DataLayerError, pa.ArrowException, OSError) as error:
        cause = re.split(r"[;\n]", str(error).replace(str(path), "it"))[0].rstrip(".")
        raise UnfinishedError(
            f"{name} is a damaged or unfinished GIS file ({cause}). Export it again."
        ) from None


def _expand_balloons(sheet: Sheet) -> Sheet:
    """Turn the HTML table in a KML description, where ArcGIS puts its fields, into columns."""
    described = sheet.find("description")
    if not described:
        return sheet
    table = pl.concat(sheet.reader(range(len(sheet.columns))))[:, 2:]
    own = dict(zip(sheet.columns, table, strict=True))
    records = []
    for balloon in own.pop(described):
        rows = _BALLOON_FIELD.findall(balloon or "")
        pairs = ((html.unescape(cell).strip() for cell in row) for row in rows)
        records.append({title: "" if value == "<Null>" else value for title, value in pairs})
    titles = list(dict.fromkeys(title for record in records for title in record))
    if not titles:
        return sheet
    limits.require(sheet.name, len(titles), limits.COLUMNS, "columns")
    found, by_key = {}, {normalise_name(name): name for name in own}
    for title in titles:
        found[title] = pl.Series([record.get(title) for record in records], dtype=pl.String)
        # KML has a name and a timestamp of its own.
        if name := by_key.pop(normalise_name(title), None):
            found[title] = found[title].fill_null(own.pop(name))
    columns = [*found.values(), *own.values()]

    def read(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        yield add_line_numbers(pl.DataFrame({str(index): columns[index] for index in indices}), 1)

    return replace(sheet, columns=make_column_names(sheet.name, [*found, *own]), reader=read)
