"""Bytes to lines of text, a block at a time."""

import codecs
import io
from collections.abc import Iterator
from itertools import islice
from typing import IO

import polars as pl

from emsplan.errors import InputError
from emsplan.files import limits

BLOCK_BYTES = 4_000_000  # each copy of a larger block would need fresh memory, which is slow
_MOST_GROWTH = 10
WINDOWS = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class UnfinishedError(InputError):
    """A file is damaged in the way that one is while it is being copied."""


class Text:
    """A stream of text. `encoding` is the code page for bytes that are not Unicode."""

    def __init__(self, name: str, stream: IO[bytes], limit: int, encoding: str | None) -> None:
        self.name = name
        self.guessed = False  # a code page was needed, and none was given
        self.ends_whole = True  # the last line has its line end
        self._stream, self._limit, self._encoding = stream, limit, encoding

    def whole(self) -> str:
        return "".join(self._blocks(self._limit))

    def lines(self) -> Iterator[pl.Series]:
        """One block at first, for those who want only a sample, and then more at a time."""
        blocks, wanted = map(_lines, self._blocks(limits.LINE_BYTES)), 1
        while batch := list(islice(blocks, wanted)):
            yield pl.concat(batch)
            wanted = min(2 * wanted, _MOST_GROWTH)

    def _blocks(self, longest_line: int) -> Iterator[str]:
        """Whole lines, which all end in a line feed."""
        raw = self._stream.read(BLOCK_BYTES)
        unicode = _unicode_form(raw)
        # Bytes that are not UTF-8 pass through as surrogates, and are decoded line by line below.
        errors = "surrogateescape" if unicode.startswith("utf-8") else "strict"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(unicode)(errors), True)
        rest, size = "", 0
        while raw:
            size += len(raw)
            limits.require(self.name, size, self._limit, "bytes when unpacked")
            following = self._stream.read(max(BLOCK_BYTES, len(rest)))  # JSON is one line
            try:
                text = rest + decoder.decode(raw, final=not following)
            except UnicodeError:
                raise UnfinishedError(
                    f"{self.name} is {unicode} text that is damaged or cut off. Export it again."
                ) from None
            if "\0" in text:
                text = self._without_zeros(text)
            cut = text.rfind("\n") + 1
            text, rest = text[:cut], text[cut:]
            limits.require(self.name, len(rest), longest_line, "characters in one line")
            if not following and (rest := rest.rstrip("\x1a")):
                text, self.ends_whole = f"{text}{rest}\n", False
            if text:
                yield self._repaired(text)
            raw = following

    def _without_zeros(self, text: str) -> str:
        """Some databases write one for an empty text. Several in a row are not text."""
        if "\0\0" in text:
            raise UnfinishedError(
                f"{self.name} is not a text table, or is damaged: it holds zero bytes. "
                "Export it again as CSV, xlsx or Parquet."
            )
        return text.replace("\0", "")

    def _repaired(self, text: str) -> str:
        if text.isascii():
            return text
        text = text.replace("\ufeff", "")  # left in the middle by joining files
        if _is_unicode(text):
            return text
        self.guessed = self._encoding is None
        return "\n".join(
            line if _is_unicode(line) else self._from_code_page(line) for line in text.split("\n")
        )

    def _from_code_page(self, line: str) -> str:
        page = self._encoding or WINDOWS
        try:
            return line.encode("utf-8", "surrogateescape").decode(page)
        except UnicodeError:
            raise InputError(
                f"{self.name} is neither Unicode nor {page} text. Save it as UTF-8, or name its "
                "code page with --encoding or the encoding setting."
            ) from None


def _lines(block: str) -> pl.Series:
    # The leading line keeps Polars from reading the first bytes as a compression mark.
    return pl.read_lines(b"\n" + block.encode()).to_series().slice(1).alias("text")


def _is_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeError:
        return False
    return True


def _unicode_form(start: bytes) -> str:
    for mark, form in _MARKS:
        if start.startswith(mark):
            return form
    # With no mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if abs(even - odd) > len(start[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
