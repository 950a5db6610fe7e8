"""Open a user's file. Its format is told by its first bytes, and not by its name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from emsplan.errors import InputError
from emsplan.ingest.files import limits
from emsplan.ingest.files.decoding import TextReader, UnfinishedError
from emsplan.ingest.files.delimited import open_delimited
from emsplan.ingest.files.layers import SHAPEFILE_PARTS, detect_layer_suffix, open_layers
from emsplan.ingest.files.names import normalise_name
from emsplan.ingest.files.sheet import Sheet
from emsplan.ingest.files.structured import open_json, open_parquet, open_workbook, parse_json
from emsplan.ingest.files.xml_files import (
    is_nemsis,
    is_xml,
    iter_elements,
    open_nemsis,
    read_root_tag,
)

_LAYER_SUFFIX = r"\.(gpkg|shp|km[lz])"
_TABLE_SUFFIX = re.compile(
    r"\.(csv|tsv|tab|txt|psv|dat|gz|bz2|xz|zip|xls[xmb]?|ods|parquet|pq|(nd|geo)?json|jsonl|xml)|"
    + _LAYER_SUFFIX,
    re.I,
)
_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MAX_NESTING = 3
# This maps the suffix of each of a shapefile's sidecars to a function that opens it.
_Sidecars = Mapping[str, Callable[[], IO[bytes]]]


@contextmanager
def open_sheets(
    path: Path, known: Collection[str] = (), encoding: str | None = None
) -> Iterator[Iterator[Sheet]]:
    """Yield the file's tables; read each before the next. `known` names help find the header."""
    with _open_file(path) as stream:
        opener = _Opener(path, {normalise_name(name) for name in known}, encoding)
        sidecars = {file.suffix.lower(): partial(io.FileIO, file) for file in find_sidecars(path)}
        yield opener.open(stream, "", 0, sidecars)


def find_sidecars(path: Path) -> list[Path]:
    """List the files that belong with a shapefile, such as its .dbf and .prj."""
    if path.suffix.lower() != ".shp":
        return []
    spellings = [(path.with_suffix(end), path.with_suffix(end.upper())) for end in SHAPEFILE_PARTS]
    return [file for pair in spellings if (file := next(filter(Path.exists, pair), None))]


def read_json(path: Path) -> Any:
    """Return the value in a JSON file, or None if the file is not JSON."""
    with _open_file(path) as stream:
        if not _is_json(stream.read(400)):
            return None
        stream.seek(0)
        text = TextReader(str(path), stream, limits.IN_MEMORY_BYTES, None)
        return parse_json(str(path), text.read_all())


def is_table_name(name: str) -> bool:
    """Tell whether the name suits a table, and not a hidden, lock, readme or partial file."""
    path = PurePosixPath(name)
    hidden = any(map(is_hidden, path.parts))
    about = normalise_name(path.stem).startswith(("readme", "licen"))
    return bool(_TABLE_SUFFIX.fullmatch(path.suffix)) and not hidden and not about


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~", "__MACOSX"))


def is_layer_name(name: str) -> bool:
    return bool(re.fullmatch(_LAYER_SUFFIX, PurePosixPath(name).suffix, re.I))


@contextmanager
def _open_file(path: Path) -> Iterator[IO[bytes]]:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name one file.")
    if not path.exists():
        raise InputError(f"There is no file {path}. Check its name.")
    limits.require(str(path), path.stat().st_size, limits.FILE_BYTES, "bytes")
    try:
        with path.open("rb") as stream:
            piped = not stream.seekable()
            yield io.BytesIO(stream.read(limits.IN_MEMORY_BYTES)) if piped else stream
    except (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError):
        raise UnfinishedError(
            f"{path} is a damaged or unfinished archive. Copy it again, or wait for the copy."
        ) from None


def _open_member(name: str, archive: zipfile.ZipFile, member: str) -> IO[bytes]:
    try:
        return archive.open(member)
    except (RuntimeError, NotImplementedError):
        raise InputError(f"{name} has a password or an unusual packing. Unpack it first.") from None


def _is_json(start: bytes) -> bool:
    text = b"".join(start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").split())
    return text.startswith((b"{", b"[{", b"[]", b"[["))


class _Opener:
    def __init__(self, path: Path, known: set[str], encoding: str | None) -> None:
        self.path, self.known, self.encoding = path, known, encoding
        self.limit = max(path.stat().st_size, limits.max_unpacked_bytes(path.stat().st_size))

    def open(
        self, stream: IO[bytes], part: str, depth: int, sidecars: _Sidecars
    ) -> Iterator[Sheet]:
        name = f"{self.path}, {part}" if part else str(self.path)
        limits.require(name, depth, _MAX_NESTING, "archives inside one another")
        start = stream.read(400)
        stream.seek(0)
        if mark := next(filter(start.startswith, _COMPRESSORS), None):
            with _COMPRESSORS[mark].open(stream) as inner:
                yield from self.open(inner, part, depth + 1, {})
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._open_zip(name, self._make_seekable(name, stream, depth), part, depth)
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            yield from open_workbook(name, part, self._read_all(name, stream), self.known)
        elif start.startswith(b"PAR1"):
            yield open_parquet(name, part, self._make_seekable(name, stream, depth))
        elif suffix := detect_layer_suffix(start):
            with ExitStack() as stack:
                files = {end: stack.enter_context(opened()) for end, opened in sidecars.items()}
                files = {suffix: stream} | files
                yield from open_layers(name, part, files, self.limit, self.encoding)
        elif start.lstrip().startswith(b"%PDF") or re.search(rb"(?i)<(!doctype )?html", start[:99]):
            raise InputError(f"{name} is HTML or PDF. Export it as CSV, xlsx or Parquet.")
        elif start.startswith(b"version https://git-lfs"):
            raise InputError(f"{name} only points to a file in Git LFS. Download the file itself.")
        elif is_xml(start):
            yield from self._open_xml(name, stream, part)
        elif _is_json(start):
            text = TextReader(name, stream, min(self.limit, limits.IN_MEMORY_BYTES), self.encoding)
            try:
                table = open_json(name, part, parse_json(name, text.read_all()))
            except RecursionError:
                raise InputError(f"{name} is nested too deeply. Export it as a table.") from None
            yield table
        elif sheet := open_delimited(
            TextReader(name, stream, self.limit, self.encoding), part, self.known
        ):
            yield sheet

    def _open_xml(self, name: str, stream: IO[bytes], part: str) -> Iterator[Sheet]:
        root = read_root_tag(name, stream, self.limit)
        if root == "EMSDataSet":
            yield open_nemsis(name, part, stream, self.limit)
            return
        if root != "kml":
            raise InputError(
                f"{name} is XML of the kind {root[:40]!r}, and only KML and NEMSIS 3 (EMSDataSet) "
                "are read. Export it as CSV, xlsx or Parquet."
            )
        limit = min(self.limit, limits.KML_BYTES)
        # This pass only checks the limits, before GDAL is given the file.
        for _ in iter_elements(name, stream, limit, "Placemark"):
            pass
        stream.seek(0)
        yield from open_layers(name, part, {".kml": stream}, limit, None)

    def _open_zip(self, name: str, stream: IO[bytes], part: str, depth: int) -> Iterator[Sheet]:
        with zipfile.ZipFile(stream) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.require(name, size, self.limit, "bytes when unpacked")
            if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
                limits.require(name, size, limits.IN_MEMORY_BYTES, "bytes when unpacked")
                stream.seek(0)
                yield from open_workbook(name, part, self._read_all(name, stream), self.known)
                return
            limits.require(name, len(archive.namelist()), limits.MEMBERS, "files")
            by_lower_name = {member.lower(): member for member in archive.namelist()}
            unpacked = partial(_open_member, name, archive)
            members = [
                member
                for member in sorted(filter(is_table_name, archive.namelist()))
                if not member.lower().endswith(".xml") or is_nemsis(unpacked(member).read(4000))
            ]
            if not members:
                raise InputError(
                    f"{name} holds no table or GIS layer that can be read. Give CSV, xlsx, "
                    "Parquet, GeoPackage, shapefile, KML, JSON or NEMSIS XML."
                )
            for member in members:
                stem = member.lower().removesuffix(".shp")
                ends = [end for end in SHAPEFILE_PARTS if stem + end in by_lower_name]
                sidecars = {end: partial(unpacked, by_lower_name[stem + end]) for end in ends}
                inside = f"{part} {member}".strip() if len(members) > 1 else part
                with unpacked(member) as inner:
                    yield from self.open(inner, inside, depth + 1, sidecars)

    def _read_all(self, name: str, stream: IO[bytes]) -> bytes:
        limit = min(self.limit, limits.IN_MEMORY_BYTES)
        data = stream.read(limit + 1)
        limits.require(name, len(data), limit, "bytes when unpacked")
        return data

    def _make_seekable(self, name: str, stream: IO[bytes], depth: int) -> IO[bytes]:
        """Read a compressed stream into memory, since each seek would decompress it again."""
        return cast(IO[bytes], io.BytesIO(self._read_all(name, stream))) if depth else stream
