"""Decode a stream of bytes into lines of text, a block at a time."""

import codecs
import io
from collections.abc import Iterator
from itertools import islice
from typing import IO

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files import limits

BLOCK_BYTES = 4_000_000  # each copy of a larger block would need fresh memory, which is slow
_MAX_BLOCKS_PER_BATCH = 10
_DEFAULT_CODE_PAGE = "cp1252"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class UnfinishedError(InputError):
    """A file is damaged or cut short, as it would be if it were still being copied."""


class TextReader:
    """This decodes a stream. `encoding` is the code page for any bytes that are not Unicode."""

    def __init__(self, name: str, stream: IO[bytes], limit: int, encoding: str | None) -> None:
        self.name = name
        self.encoding_guessed = False  # true if a code page was needed and none was given
        self.ends_with_newline = True
        self._stream, self._limit, self._encoding = stream, limit, encoding

    def read_all(self) -> str:
        return "".join(self._decode_blocks(self._limit))

    def read_lines(self) -> Iterator[pl.Series]:
        """Yield batches of lines. The first is small, since some callers want only a sample."""
        blocks, wanted = map(_split_lines, self._decode_blocks(limits.LINE_BYTES)), 1
        while batch := list(islice(blocks, wanted)):
            yield pl.concat(batch)
            wanted = min(2 * wanted, _MAX_BLOCKS_PER_BATCH)

    def _decode_blocks(self, longest_line: int) -> Iterator[str]:
        """Yield blocks of complete lines, each of which ends in a line feed."""
        raw = self._stream.read(BLOCK_BYTES)
        unicode = _detect_unicode_encoding(raw)
        # Bytes that are not UTF-8 pass through as surrogates, and are decoded line by line below.
        errors = "surrogateescape" if unicode.startswith("utf-8") else "strict"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(unicode)(errors), True)
        rest, size = "", 0
        while raw:
            size += len(raw)
            limits.require(self.name, size, self._limit, "bytes when unpacked")
            # Reads grow with the unfinished line, since a JSON file may be one long line.
            following = self._stream.read(max(BLOCK_BYTES, len(rest)))
            try:
                text = rest + decoder.decode(raw, final=not following)
            except UnicodeError:
                raise UnfinishedError(
                    f"{self.name} is {unicode} text that is damaged or cut off. Export it again."
                ) from None
            if "\0" in text:
                text = self._remove_nul(text)
            cut = text.rfind("\n") + 1
            text, rest = text[:cut], text[cut:]
            limits.require(self.name, len(rest), longest_line, "characters in one line")
            if not following and (rest := rest.rstrip("\x1a")):
                text, self.ends_with_newline = f"{text}{rest}\n", False
            if text:
                yield self._repair_encoding(text)
            raw = following

    def _remove_nul(self, text: str) -> str:
        """Remove lone NULs, which some databases write for empty text. A run of them is damage."""
        if "\0\0" in text:
            raise UnfinishedError(
                f"{self.name} is not a text table, or is damaged: it holds zero bytes. "
                "Export it again as CSV, xlsx or Parquet."
            )
        return text.replace("\0", "")

    def _repair_encoding(self, text: str) -> str:
        if text.isascii():
            return text
        text = text.replace("\ufeff", "")  # joining files leaves byte-order marks in the middle
        if _is_unicode(text):
            return text
        self.encoding_guessed = self._encoding is None
        return "\n".join(
            line if _is_unicode(line) else self._decode_code_page(line) for line in text.split("\n")
        )

    def _decode_code_page(self, line: str) -> str:
        page = self._encoding or _DEFAULT_CODE_PAGE
        try:
            return line.encode("utf-8", "surrogateescape").decode(page)
        except UnicodeError:
            raise InputError(
                f"{self.name} is neither Unicode nor {page} text. Save it as UTF-8, or name its "
                "code page with --encoding or the encoding setting."
            ) from None


def _split_lines(block: str) -> pl.Series:
    # The leading line keeps Polars from reading the first bytes as a compression mark.
    return pl.read_lines(b"\n" + block.encode()).to_series().slice(1).alias("text")


def _is_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeError:
        return False
    return True


def _detect_unicode_encoding(start: bytes) -> str:
    for mark, form in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return form
    # Without a byte-order mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if abs(even - odd) > len(start[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
