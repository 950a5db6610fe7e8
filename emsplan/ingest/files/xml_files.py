"""Stream XML, such as NEMSIS 3. A DTD is refused, so no entity is expanded or fetched."""

# mypy: disable-error-code="import-untyped"

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import IO
from xml.etree.ElementTree import Element, ParseError, iterparse

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files import limits
from emsplan.ingest.files.decoding import UnfinishedError
from emsplan.ingest.files.sheet import Sheet
from emsplan.ingest.files.structured import add_line_numbers

# Nothing about the patient is read.
_NEMSIS_ELEMENTS = (
    *(f"eResponse.{number:02}" for number in (3, 5, 7, 13, 14, 15, 23)),
    *(f"eDispatch.{number:02}" for number in (3, 5)),
    *(f"eTimes.{number:02}" for number in (1, 2, 3, 5, 6, 9, 11, 13)),
    *(f"eScene.{number:02}" for number in (11, 17, 19, 21)),
    "eDisposition.01",
)
_BATCH_ROWS = 10_000


def is_xml(start: bytes) -> bool:
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return bool(re.match(rb"<(\?xml|!|html|kml|[\w:]+\s+xmlns|EMSDataSet)", text))


def read_root_tag(name: str, stream: IO[bytes], limit: int) -> str:
    """Return the root's name, and refuse a DTD, which can only stand before the root."""
    from defusedxml.ElementTree import iterparse as guarded

    with _translate_xml_errors(name):
        root = next(guarded(_LimitedStream(name, stream, limit), ("start",), forbid_dtd=True))[1]
    stream.seek(0)
    return str(root.tag).rpartition("}")[2]


def iter_elements(name: str, stream: IO[bytes], limit: int, tag: str) -> Iterator[Element]:
    """Yield each complete element with this tag. All else is dropped, to save memory."""
    read_root_tag(name, stream, limit)  # after that check, Python's own quicker parser is safe
    source, ending = _LimitedStream(name, stream, limit), "}" + tag
    parents: list[Element] = []
    record, held = None, 0
    with _translate_xml_errors(name):
        for event, element in iterparse(source, ("start", "end")):
            if event == "start":
                parents.append(element)
                if record is not None:
                    held += 1
                elif element.tag == tag or element.tag.endswith(ending):
                    record, held = element, 0
                if len(parents) > limits.NESTING or held > limits.RECORD_ELEMENTS:
                    limits.require(name, held, limits.RECORD_ELEMENTS, "elements in one record")
                    limits.require(name, len(parents), limits.NESTING, "levels of elements")
                continue
            parents.pop()
            if record is not None and element is record:
                yield record
                record = None
            if record is None and parents:
                parents[-1].remove(element)
                source.held = 0


class _LimitedStream:
    def __init__(self, name: str, stream: IO[bytes], limit: int) -> None:
        self.name, self.stream, self.limit = name, stream, limit
        self.size = 0
        self.held = 0  # bytes read since an element was last dropped

    def read(self, size: int = 2**14, /) -> bytes:
        # The parser starts a long tag again after each read, so reads grow with the record.
        block = self.stream.read(max(size, min(self.held, 2**22)))
        self.size += len(block)
        self.held += len(block)
        limits.require(self.name, self.size, self.limit, "bytes when unpacked")
        limits.require(self.name, self.held, limits.RECORD_BYTES, "bytes in one record")
        return block


@contextmanager
def _translate_xml_errors(name: str) -> Iterator[None]:
    from defusedxml import DefusedXmlException

    try:
        yield
    except DefusedXmlException:
        raise InputError(
            f"{name} declares a document type or entities, which are not read. Export it as "
            "plain XML, CSV or xlsx."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise UnfinishedError(
            f"{name} is damaged or unfinished XML ({error}). Export it again."
        ) from None


def is_nemsis(start: bytes) -> bool:
    return b"EMSDataSet" in start.replace(b"\0", b"")


def open_nemsis(name: str, part: str, stream: IO[bytes], limit: int) -> Sheet:
    """Return a row for each patient care report. Its line is the report's number in the file."""

    def read(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        wanted, line = [_NEMSIS_ELEMENTS[index] for index in indices], 1
        reports = iter_elements(name, stream, limit, "PatientCareReport")
        rows = (_read_report(report, wanted) for report in reports)
        while batch := list(islice(rows, _BATCH_ROWS)):
            cells = pl.DataFrame(batch, dict.fromkeys(wanted, pl.String), orient="row")
            yield add_line_numbers(cells, line)
            line += len(batch)

    return Sheet(name, part, list(_NEMSIS_ELEMENTS), read)


def _read_report(report: Element, wanted: Sequence[str]) -> list[str | None]:
    namespace = report.tag.removesuffix("PatientCareReport")
    found = (next(report.iter(namespace + element), None) for element in wanted)
    return [None if element is None else element.text for element in found]
