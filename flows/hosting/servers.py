"""Starting and stopping the embedded Prefect and MLflow servers."""

import http.client
import json
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from emsplan.errors import EmsplanError, InputError
from emsplan.flows.hosting.processes import child
from emsplan.service import Service
from emsplan.tasks.tracking.store import artifact_root, configure_mlflow, tracking_uri

# Nothing leaves the machine.
NO_TELEMETRY = {
    "DO_NOT_TRACK": "true",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
SERVING_FILE = "serving.json"
_START_S = 300  # generous: a first start migrates a database, perhaps on a busy machine


@dataclass(frozen=True)
class Server:
    name: str
    port: int
    health: str
    process: "subprocess.Popen[str]"
    log: Path

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_S
        while not self._answers():
            self.check()
            if time.monotonic() > deadline:
                raise EmsplanError(f"{self.name} did not start in {_START_S} s. See {self.log}.")
            time.sleep(0.05)

    def check(self) -> None:
        if self.process.poll() is not None:
            raise EmsplanError(
                f"The {self.name} server stopped. Check that the disk has room, "
                f"and see {self.log} for the cause."
            )

    def _answers(self) -> bool:
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=2)
        with closing(connection), suppress(OSError, http.client.HTTPException):
            connection.request("GET", self.health)
            return connection.getresponse().status == 200
        return False


@contextmanager
def prefect_server(service: Service, port: int = 0, *, serving: bool = False) -> Iterator[Server]:
    """Port 0 takes any free one. Only a `serving` one has schedules, triggers and a UI."""
    arguments = [str(prefect_home(service)), "serve" if serving else "once"]
    with (
        _server(service, "Prefect", port, "--prefect-port", "/api/health", arguments) as server,
        closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=2)) as early,
    ):
        # Routes and tables are prepared on first use. This request waits in the port's queue, so
        # the server gets that done while the caller is still importing.
        with suppress(OSError):
            early.request("GET", "/api/admin/storage")
        yield server


@contextmanager
def mlflow_server(service: Service, port: int, flag: str) -> Iterator[Server]:
    configure_mlflow()
    with _server(service, "MLflow", port, flag, "/health", [artifact_root(service)]) as server:
        yield server


def prefect_home(service: Service) -> Path:
    home = service.state / "prefect"
    home.mkdir(exist_ok=True)
    return home


def read_serving(service: Service) -> dict[str, Any]:
    """Read the links and Prefect's port of the `emsplan serve` on this folder, if one runs."""
    try:
        with FileLock(service.state / "serve.lock", timeout=0):
            return {}  # any note is from one that was killed
    except Timeout:
        with suppress(FileNotFoundError):
            return dict(json.loads((service.state / SERVING_FILE).read_text()))
    return {}


@contextmanager
def _server(
    service: Service, name: str, port: int, flag: str, health: str, arguments: list[str]
) -> Iterator[Server]:
    log = service.state / f"{name.lower()}.log"
    # The user's Prefect settings are for their own server.
    env = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    env |= NO_TELEMETRY
    if name == "MLflow":
        env["MLFLOW_TRACKING_URI"] = tracking_uri(service)
    arguments = [name.lower(), str(port), *arguments]
    with (
        log.open("w") as errors,
        child("emsplan.flows.hosting.server_process", arguments, stderr=errors, env=env) as process,
    ):
        assert process.stdout is not None
        reply = process.stdout.readline().strip()
        if not reply.isdecimal():
            raise InputError(
                f"{name} cannot use port {port}: {reply or f'see {log}'}. "
                f"Stop what is using it, or choose another with {flag}."
            )
        yield Server(name, int(reply), health, process, log)
