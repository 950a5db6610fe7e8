"""Running a flow from the command line, against the embedded Prefect server or the user's own.

Prefect's own temporary server is not used: it drops task records at exit and prints tracebacks.
Importing this does not import Prefect.
"""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import certifi
from filelock import FileLock, Timeout

from emsplan.errors import EmsplanError, InputError
from emsplan.flows.hosting import servers
from emsplan.flows.hosting.processes import lasting_objects
from emsplan.flows.hosting.servers import NO_TELEMETRY, Server, prefect_home
from emsplan.ingest.files.writing import write_atomically
from emsplan.progress import log
from emsplan.service import Service
from emsplan.tasks.tracking.store import open_experiment, own_uri, without_password

_ASK = "from prefect.settings import get_current_settings as s; print(s().api.url or '')"


def run_flow(service: Service, name: str, /, **parameters: Any) -> Any:
    """Run the flow `name` of `emsplan.flows.<name>` on the service, and return its result.

    The flow is named and not passed, since Prefect reads its settings when it is imported.
    """
    with _server_for(service) as server:
        with lasting_objects():
            flow = getattr(import_module(f"emsplan.flows.{name}"), name)
            from emsplan.tasks.runtime.records import task_records_kept

            if server and not own_uri():
                with suppress(Exception):  # only a head start: the flow reports what is wrong
                    open_experiment(service)
        if server:
            server.wait_until_ready()
        # Polars, once imported, has waits go on through Ctrl-C. This puts Python's way back.
        signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
        with reaching_prefect(server), task_records_kept(wait=server is not None):
            return flow(str(service.folder), **parameters)


def configure_prefect(service: Service, port: int | None) -> None:
    """Call this before Prefect is imported. `port` is that of the embedded server."""
    quiet = {
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",
        "DASK_LOGGING__DISTRIBUTED": "critical",
    }
    for name, value in (NO_TELEMETRY | quiet).items():
        os.environ.setdefault(name, value)
    logging.raiseExceptions = False  # or each log line that cannot reach the server is reported
    if port is not None:
        os.environ.pop("PREFECT_PROFILE", None)  # the embedded server's home has no profiles
        direct = ",".join(filter(None, ["127.0.0.1", os.getenv("no_proxy", os.getenv("NO_PROXY"))]))
        os.environ |= {
            "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
            "PREFECT_HOME": str(prefect_home(service)),
            "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",  # it is this installation's
            "PREFECT_API_SSL_CERT_FILE": str(_one_certificate(service)),
            "no_proxy": direct,
            "NO_PROXY": direct,
        }


def _one_certificate(service: Service) -> Path:
    """Each of Prefect's many clients loads every root certificate, though loopback uses none."""
    path, end = prefect_home(service) / "unused.pem", "-----END CERTIFICATE-----\n"
    if not path.exists():
        write_atomically(path, certifi.contents().partition(end)[0] + end)
    return path


@contextmanager
def reaching_prefect(server: Server | None) -> Iterator[None]:
    """Turn a failure of the Prefect API into one message."""
    import httpx

    try:
        yield
    except (httpx.HTTPError, RuntimeError) as error:
        cause = error if isinstance(error, httpx.HTTPError) else error.__cause__
        if not isinstance(cause, httpx.HTTPError):
            raise
        if server:
            raise EmsplanError(
                f"The embedded Prefect server failed. Check that the disk has room, "
                f"and see {server.log} for the cause."
            ) from error
        status = cause.response.status_code if isinstance(cause, httpx.HTTPStatusError) else None
        reason = f"HTTP {status}" if status else str(cause) or type(cause).__name__
        raise EmsplanError(_explain_failure(reason.splitlines()[0], status)) from error


@contextmanager
def _server_for(service: Service) -> Iterator[Server | None]:
    """Point Prefect at a server, and yield that only if it was started for this run."""
    if api := own_api():
        if "PREFECT_API_URL" not in os.environ:
            log.info("Using Prefect at %s, as its own settings say", without_password(api))
        configure_prefect(service, None)
        yield None
        return
    # Held by whoever runs the folder's Prefect server, as its database takes only one.
    lock, told = FileLock(service.state / "prefect.lock", timeout=0), False
    while not lock.is_locked:
        try:
            lock.acquire()
        except Timeout:
            if port := servers.read_serving(service).get("prefect_port"):
                configure_prefect(service, port)
                yield None
                return
            if not told:
                log.info("Waiting for another run on %s to end", service.folder)
            told = True
            time.sleep(0.25)
    try:
        log.info("Starting Prefect and MLflow")
        with servers.prefect_server(service) as server:
            configure_prefect(service, server.port)
            yield server
    finally:
        lock.release()


def own_api() -> str | None:
    """Find the user's own server in PREFECT_API_URL, or else in Prefect's profile or settings."""
    if "PREFECT_API_URL" in os.environ:
        return os.environ["PREFECT_API_URL"] or None
    return _configured_api()


def _explain_failure(reason: str, status: int | None) -> str:
    """Say why the user's own server cannot be used, and what to do."""
    where = without_password(str(own_api()))
    remedy = "Start it"
    if status in (401, 403):
        remedy = "It wants credentials: set PREFECT_API_AUTH_STRING, or PREFECT_API_KEY for Cloud"
    elif status:
        remedy = "Check that address, which ends in /api, and the server's log"
    instead = "unset PREFECT_API_URL"
    if "PREFECT_API_URL" not in os.environ:
        where += ", which your Prefect profile or settings name,"
        instead = "set PREFECT_PROFILE to ephemeral"
    return f"Prefect at {where} failed: {reason}. {remedy}, or {instead} to use the embedded one."


@cache
def _configured_api() -> str | None:
    """Prefect is asked in another process, since it reads its settings only once, on import."""
    if not _may_be_configured():
        return None
    command = [sys.executable, "-P", "-c", _ASK]
    asked = subprocess.run(command, capture_output=True, text=True, env=os.environ | NO_TELEMETRY)
    if asked.returncode:
        raise InputError(
            "Prefect cannot read its own settings. Run `prefect config view`, and correct them."
        )
    return asked.stdout.strip() or None


def _may_be_configured() -> bool:
    """Most machines have none of these files, and are spared the second that asking takes."""
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()
    marks = {
        Path(os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml"): b"api_url",
        Path("prefect.toml"): b"=",
        Path(".env"): b"prefect_",
        Path("pyproject.toml"): b"tool.prefect",
    }
    for path, mark in marks.items():
        with suppress(OSError):
            if mark in path.read_bytes().lower():
                return True
    return False
