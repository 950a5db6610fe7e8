"""GIS layers as sheets: GeoPackage, shapefile and KML, read by GDAL through pyogrio."""

# mypy: disable-error-code="import-untyped"

import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import polars as pl

from emsplan.files import limits
from emsplan.files.balloons import with_balloon_fields
from emsplan.files.decoding import UnfinishedError
from emsplan.files.header import column_names
from emsplan.files.sheet import Sheet
from emsplan.files.structured import GEOMETRY_X, GEOMETRY_Y, as_text, numbered

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_BATCH_ROWS = 250_000
# GDAL gives every KML layer these fields, which say how to draw it.
_KML_STYLE = {"id", "altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}


def layer_suffix(start: bytes) -> str | None:
    """From a file's first bytes: the ending of its name, if it is a GIS layer."""
    if start.startswith(b"SQLite format 3\0") and start[68:70] == b"GP":
        return ".gpkg"
    if start.startswith(b"\0\0\x27\x0a"):
        return ".shp"
    return None


def layer_sheets(
    name: str, part: str, files: Mapping[str, IO[bytes]], limit: int, encoding: str | None
) -> Iterator[Sheet]:
    """`files` has the content for each ending of the name, the main file first.

    GDAL sees only a private copy under a plain name. It would take some names for addresses, and
    would leave files of its own beside the user's.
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
            _copy(name, stream, Path(folder, f"layer{suffix}"), limit)
        path = Path(folder, f"layer{main}")
        with _explained(name, path):
            titles = [str(title) for title, _ in pyogrio.list_layers(path)]
        titles = [title for title in titles if title != "layer_styles"]
        limits.require(name, len(titles), limits.LAYERS, "layers")
        page = encoding if main == ".shp" and ".cpg" not in files else None
        for title in titles:
            several = len(titles) > 1
            where = f"{name}, layer {title}" if several else name
            inside = f"{part} {title}".strip() if several else part
            if sheet := _sheet(where, inside, path, {"layer": title, "encoding": page}):
                yield with_balloon_fields(sheet) if main == ".kml" else sheet


def _copy(name: str, stream: IO[bytes], path: Path, limit: int) -> None:
    with path.open("wb") as copy:
        while block := stream.read(2**22):
            copy.write(block)
            limits.require(name, copy.tell(), limit, "bytes when unpacked")


def _sheet(name: str, part: str, path: Path, options: dict[str, Any]) -> Sheet | None:
    import pyogrio
    import shapely

    with _explained(name, path):
        about = pyogrio.read_info(path, force_feature_count=True, **options)
    if not about["features"]:
        return None
    limits.require(name, about["features"], limits.ROWS, "rows")
    fields = [f for f in map(str, about["fields"]) if path.suffix != ".kml" or f not in _KML_STYLE]
    titles = [*fields, GEOMETRY_X, GEOMETRY_Y] if about["geometry_type"] else fields

    def batches(wanted: list[str], *, shapes: bool) -> Iterator[tuple[Any, Any]]:
        with (
            _explained(name, path),
            pyogrio.open_arrow(
                path,
                columns=wanted,
                read_geometry=shapes,
                batch_size=_BATCH_ROWS,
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

    def read(places: Sequence[int]) -> Iterator[pl.DataFrame]:
        wanted, line = [fields[place] for place in places if place < len(fields)], 1
        for batch, outlines in batches(wanted, shapes=len(wanted) < len(places)):
            cells = [as_text(pl.Series(batch[field])) for field in wanted]
            if outlines is not None:
                middles = shapely.centroid(outlines)  # a building's outline gives its middle
                middles[shapely.is_empty(middles)] = None
                axes = (shapely.get_x(middles), shapely.get_y(middles))
                for place in places[len(wanted) :]:
                    cells.append(pl.Series(axes[place - len(fields)]).fill_nan(None).cast(str))
            yield numbered(pl.DataFrame({str(n): c for n, c in enumerate(cells)}), line)
            line += batch.num_rows

    def outlines() -> list[Any]:
        return [shape for _, shapes in batches([], shapes=True) for shape in shapes]

    crs = about["crs"] if about["crs"] and "Undefined" not in about["crs"] else None
    shapes = outlines if about["geometry_type"] else None
    return Sheet(name, part, column_names(name, titles), read, crs=crs, outlines=shapes)


@contextmanager
def _explained(name: str, path: Path) -> Iterator[None]:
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
