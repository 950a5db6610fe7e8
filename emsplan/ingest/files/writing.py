"""Write files atomically, and keep users' text from running as a spreadsheet formula."""

import ctypes
import json
import os
import sys
import time
from pathlib import Path
from uuid import uuid4

import polars as pl

# A spreadsheet reads a cell that starts so as a formula. The pattern includes any apostrophes that
# are already in front, so that removing one always restores the text.
FORMULA_START = r"'*[=+\-@\t\r]"

_AT_FDCWD = -100
_SWAP = 2  # RENAME_EXCHANGE on Linux, RENAME_SWAP on macOS


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace the file in one step, so that a crash or a full disk leaves the old one."""
    temporary = path.with_name(f".{path.name}.{uuid4().hex[:8]}.part")
    try:
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _replace_with_retries(temporary, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


def _replace_with_retries(temporary: Path, path: Path) -> None:
    """Retry, since Windows refuses while any program, such as a virus scanner, reads the file."""
    for wait_s in (0.05, 0.1, 0.2, 0.4):
        try:
            temporary.replace(path)
            return
        except PermissionError:
            time.sleep(wait_s)
    temporary.replace(path)


def format_json(data: object) -> str:
    return json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def encode_csv(table: pl.DataFrame, *, excel: bool = True) -> bytes:
    """Write CSV, with an apostrophe in front of any text that could run as a formula.

    Excel needs the byte-order mark to read UTF-8.
    """
    safe = table.with_columns(pl.col(pl.String).str.replace(f"^({FORMULA_START})", "'${1}"))
    text = safe.write_csv(line_terminator="\r\n" if excel else "\n")
    return text.encode("utf-8-sig" if excel else "utf-8")


def swap_folders(a: Path, b: Path) -> bool:
    """Swap two folders atomically, which `os` cannot. Return False if the system cannot either."""
    if sys.platform not in ("linux", "darwin"):
        return False
    libc, first, second = ctypes.CDLL(None), os.fsencode(a), os.fsencode(b)
    if hasattr(libc, "renameat2"):
        return bool(libc.renameat2(_AT_FDCWD, first, _AT_FDCWD, second, _SWAP) == 0)
    return hasattr(libc, "renamex_np") and libc.renamex_np(first, second, _SWAP) == 0
