"""Real servers and processes on loopback, for the tests and the benchmark of unattended runs."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from unittest.mock import patch
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import psutil
from support import one_certificate

from emsplan.flows.hosting.servers import NO_TELEMETRY, prefect_server
from emsplan.ingest.setup import propose_settings
from emsplan.service import Service
from emsplan.settings.file import format_settings, validate_settings
from emsplan.synthetic import write_city

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[1]
METHODS = ["current", "uniform", "greedy"]  # no time limit cuts these short
SMALL = {"stations": 5, "units": 6, "calls_per_week": 200, "weeks": 10}
QUICK = {"plan": {"methods": METHODS, "simulator": "loss"}, "run": {"quiet_s": 2}}


def small_service(folder, *, size=SMALL, settings=QUICK, held_back=5):
    """A service that reads a folder of exports, and the exports of its last days, not yet there."""
    folder.mkdir(parents=True)
    city = write_city(folder, **size)
    header, *rows = city.calls.read_text().splitlines(keepends=True)
    city.calls.unlink()
    by_day = {}
    for row in rows:
        by_day.setdefault(row.split(",")[1][:10], []).append(row)
    days = sorted(by_day)
    (folder / "exports").mkdir()
    first = [row for day in days[:-held_back] for row in by_day[day]]
    (folder / "exports" / "first.csv").write_text("".join([header, *first]))
    for path in folder.rglob("*.csv"):
        os.utime(path, (0, time.time() - 3600))  # long since copied
    propose_settings(
        folder,
        folder / "exports",
        fleet=city.fleet,
        stations=city.stations,
        timezone=city.timezone,
        within_min=city.within_min,
    ).save()
    configure(folder, **settings)
    return {day: "".join([header, *by_day[day]]) for day in days[-held_back:]}


def configure(folder, **sections):
    data = Service.open(folder).settings.model_dump(mode="json", exclude_unset=True)
    for name, values in sections.items():
        data[name] = data.get(name, {}) | values
    (folder / "emsplan.toml").write_text(format_settings(validate_settings(data, "the test")))


def wait_for(condition, *processes, seconds=240):
    """The condition's first true value. The processes must stay up until then."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        for process in processes:
            assert process.poll() is None, f"{process.args} ended:\n{process.errors()}"
        assert time.monotonic() < deadline, "\n".join(p.errors() for p in processes) or "timed out"
        time.sleep(0.1)
    return value


@contextmanager
def started(log, program, *args, env=None, **options):
    """A process that is stopped on leaving, with its children. Output goes to files at `log`."""
    out, err = log.with_suffix(".out"), log.with_suffix(".err")
    with out.open("w") as stdout, err.open("w") as stderr:
        process = subprocess.Popen(
            [BIN / program, *map(str, args)],
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            env=os.environ | (env or {}),
            start_new_session=True,
            **options,
        )
    process.output, process.errors = out.read_text, err.read_text
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [] if process.poll() is not None else descendants(process):
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.kill()
        process.wait()


@contextmanager
def dask_cluster(scratch, *workers):
    """A scheduler, and a worker of one thread for each name. Yields a client and the workers."""
    from distributed import Client

    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with ExitStack() as stack:

        def dask(name, *args):
            return stack.enter_context(started(scratch / name, "dask", *args, *local, cwd=scratch))

        note = scratch / "scheduler.json"
        scheduler = dask("scheduler", "scheduler", "--port", 0, "--scheduler-file", note)
        wait_for(lambda: note.exists() and note.read_text().endswith("}"), scheduler)
        address = json.loads(note.read_text())["address"]
        processes = [
            dask(name, "worker", address, "--name", name, "--nthreads", 1, "--no-nanny")
            for name in workers
        ]
        client = stack.enter_context(Client(address))
        client.wait_for_workers(len(workers), timeout=120)
        yield client, processes


def assert_stops(process, how=signal.SIGINT, grace_s=10):
    """Windows cannot send Ctrl-C to one program, so there it is ended as Task Scheduler does."""
    family = descendants(process)
    process.send_signal(how if psutil.POSIX else signal.SIGTERM)
    assert process.wait(30) == (0 if psutil.POSIX else 1)
    # Once it is killed, its children need a moment to notice.
    wait_for(lambda: all_gone(family), seconds=grace_s if psutil.POSIX else 10)
    assert "Traceback" not in process.errors()


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def all_gone(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


@contextmanager
def team_prefect(folder):
    """A Prefect server that is not the service's own. Yields the environment that points at it."""
    with socket.socket() as closed, ExitStack() as stack:
        # Prefect looks for worker types on the internet. A proxy that refuses keeps it here.
        closed.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{closed.getsockname()[1]}"
        offline = {"https_proxy": proxy, "HTTPS_PROXY": proxy, "no_proxy": "127.0.0.1"}
        with patch.dict(os.environ, offline):
            server = stack.enter_context(prefect_server(Service(folder, None), serving=True))
        server.wait_until_ready()
        own = {"PREFECT_API_URL": f"{server.url}/api", "PREFECT_HOME": str(folder / "client")}
        yield NO_TELEMETRY | offline | own | one_certificate(folder)


def http(url, body=None, tries=20):
    data = None if body is None else json.dumps(body).encode()
    request = Request(url, data, {"Content-Type": "application/json"})
    try:
        response = build_opener(ProxyHandler({})).open(request, timeout=60)
    except HTTPError as error:
        if error.code != 503 or not tries:  # as Prefect answers while its database is busy
            raise
        time.sleep(0.5)
        return http(url, body, tries - 1)
    with response:
        text = response.read().decode()
        return json.loads(text) if "json" in response.headers.get("Content-Type", "") else text


def flow_runs(api, folder):
    """The service's flow runs that have started, oldest first."""
    runs = http(f"{api}/flow_runs/filter", {"sort": "START_TIME_ASC"})
    return [r for r in runs if r["parameters"].get("folder") == str(folder) and r["start_time"]]


def query(database, sql):
    with closing(sqlite3.connect(database, timeout=30)) as connection:
        return connection.execute(sql).fetchall()


def mlflow_runs(folder):
    """Oldest first."""
    from emsplan.tasks.tracking.store import open_experiment

    client, experiment = open_experiment(Service.open(folder))
    return client.search_runs([experiment], order_by=["attributes.start_time ASC"])


def plan_of(folder, day):
    path = folder / "plans" / day / "plan.json"
    return json.loads(path.read_text()) if path.exists() else None


def findings(document):
    """A study's JSON without its timings, and without what only a flow adds."""
    dropped = {"seconds", "mlflow_run_id", "track_record", "realised"}
    return json.loads(
        json.dumps(document),
        object_hook=lambda found: {key: found[key] for key in found.keys() - dropped},
    )


def decisions(plan):
    """All that a plan decides and scores, without timings and ids."""
    keys = "method", "allocation", "validation", "test"
    return plan["method"], plan["allocation"], [[c[k] for k in keys] for c in plan["candidates"]]
