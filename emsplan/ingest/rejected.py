"""Write the list of dropped rows, under another name if a spreadsheet holds the file open."""

from contextlib import suppress
from pathlib import Path

import polars as pl

from emsplan.ingest.files.writing import encode_csv, write_atomically
from emsplan.progress import log

_USUAL = "rejected.csv"
_FALLBACKS = tuple(f"rejected.new-{number}.csv" for number in range(1, 6))
NAMES = (_USUAL, *_FALLBACKS)


def find_rejected_file(folder: Path) -> Path:
    """Return the path of the latest list."""
    fallbacks = [path for name in _FALLBACKS if (path := folder / name).exists()]
    latest = max(fallbacks, key=_read_mtime_ns, default=folder / _USUAL)
    return max(latest, folder / _USUAL, key=_read_mtime_ns)


def has_usual_rejected_file(folder: Path) -> bool:
    """Tell whether the list is under its usual name, with no fallback copy left over."""
    return [name for name in NAMES if (folder / name).exists()] == [_USUAL]


def write_rejected(folder: Path, rows: pl.DataFrame) -> None:
    content = encode_csv(rows)
    for name in NAMES:
        try:
            write_atomically(folder / name, content)
        except PermissionError:  # Windows refuses to replace a file that is open
            continue
        for fallback in set(_FALLBACKS) - {name}:
            with suppress(PermissionError):
                (folder / fallback).unlink(missing_ok=True)
        if name != _USUAL:
            log.warning(
                "%s is open in another program or cannot be replaced, so the dropped rows are "
                "listed in %s",
                _USUAL,
                folder / name,
            )
        return
    log.warning("The dropped rows cannot be listed: no file in %s can be replaced", folder)


def _read_mtime_ns(path: Path) -> int:
    return path.stat().st_mtime_ns if path.exists() else 0
