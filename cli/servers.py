"""Starting and stopping the embedded Prefect and MLflow servers."""

import http.client
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from emsplan.errors import EmsplanError, InputError
from emsplan.service import Service
from emsplan.tasks.mlflow_store import artifact_root, configure_mlflow, tracking_uri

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
        while not answers(self.port, self.health):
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


def answers(port: int, path: str, timeout_s: float = 2) -> bool:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=timeout_s)
    try:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


@contextmanager
def prefect_server(service: Service, port: int = 0, *, serving: bool = False) -> Iterator[Server]:
    """Port 0 takes any free one. Only a `serving` one has schedules, triggers and a UI."""
    arguments = [str(prefect_home(service)), "serve" if serving else "once"]
    with _server(service, "Prefect", port, "/api/health", arguments) as server:
        yield server


@contextmanager
def mlflow_server(service: Service, port: int) -> Iterator[Server]:
    configure_mlflow()
    arguments = [tracking_uri(service), artifact_root(service)]
    with _server(service, "MLflow", port, "/health", arguments) as server:
        yield server


def prefect_home(service: Service) -> Path:
    home = service.state / "prefect"
    home.mkdir(exist_ok=True)
    return home


@contextmanager
def _server(
    service: Service, name: str, port: int, health: str, arguments: list[str]
) -> Iterator[Server]:
    log = service.state / f"{name.lower()}.log"
    module = [sys.executable, "-P", "-m", "emsplan.cli.server_process"]
    with (
        log.open("w") as errors,
        subprocess.Popen(
            [*module, name.lower(), str(port), *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            cwd=service.state,
            # The user's Prefect settings are for their own server.
            env={k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
            | NO_TELEMETRY,
            start_new_session=True,  # Ctrl-C must leave it up, to record the interrupted run
        ) as process,
    ):
        assert process.stdout is not None
        reply = process.stdout.readline().strip()
        if not reply.isdecimal():
            raise InputError(
                f"{name} cannot use port {port}: {reply or f'see {log}'}. "
                f"Stop what is using it, or choose another with --{name.lower()}-port."
            )
        try:
            yield Server(name, int(reply), health, process, log)
        finally:
            process.kill()


# Nothing leaves the machine.
NO_TELEMETRY = {
    "DO_NOT_TRACK": "true",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
