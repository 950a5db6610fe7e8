"""Child programs that end with their parent, however it ends, on any system.

A child watches its parent by polling. A thread that waited on a pipe would, on Windows, block
every import of a compiled library.
"""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO

import psutil

_PARENT = "EMSPLAN_PARENT_PID"  # on Windows a launcher stands between the parent and its child
_POLL_S = 0.2


@contextmanager
def child(
    module: str,
    arguments: list[str],
    env: Mapping[str, str] = os.environ,
    stderr: IO[str] | None = None,
) -> Iterator["subprocess.Popen[str]"]:
    """Start a program, and end it on leaving the block. It must call `end_with_parent`."""
    # In a group of its own, since Ctrl-C must leave a server up to record the interrupted run.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env={**env, _PARENT: str(os.getpid())},
        text=True,
        start_new_session=sys.platform != "win32",
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                _kill_descendants(process.pid)
                process.kill()


def end_with_parent() -> None:
    """No goodbyes are needed: the databases keep what was committed, and a run survives a kill."""

    def watch(pid: int) -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(pid)
            while parent.is_running() and not (psutil.POSIX and parent.status() == "zombie"):
                time.sleep(_POLL_S)
        _kill_descendants(os.getpid())
        os._exit(0)

    threading.Thread(target=watch, args=(int(os.environ.pop(_PARENT)),), daemon=True).start()


@contextmanager
def until_stopped() -> Iterator[None]:
    """A request to stop ends the block quietly, even where a shell has had Ctrl-C ignored."""
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Keep the garbage collector off what imports make. That saves seconds at start and exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _kill_descendants(pid: int) -> None:
    with suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                process.kill()
