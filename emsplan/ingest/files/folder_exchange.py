"""Swap two folders atomically, which Python's own `os` cannot do."""

import ctypes
import os
import sys
from pathlib import Path

_AT_FDCWD = -100
_SWAP = 2  # RENAME_EXCHANGE on Linux, RENAME_SWAP on macOS


def swap_folders(a: Path, b: Path) -> bool:
    """Swap the folders. Return False, having changed nothing, if the system cannot."""
    if sys.platform not in ("linux", "darwin"):
        return False
    libc, first, second = ctypes.CDLL(None), os.fsencode(a), os.fsencode(b)
    if hasattr(libc, "renameat2"):
        return bool(libc.renameat2(_AT_FDCWD, first, _AT_FDCWD, second, _SWAP) == 0)
    return hasattr(libc, "renamex_np") and libc.renamex_np(first, second, _SWAP) == 0
