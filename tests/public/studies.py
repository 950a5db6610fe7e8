"""Uses of the released surface that need Prefect: in tests/, `python -m public.studies FOLDER`.

They share one server and one process, since each start costs many seconds. It is a process of its
own because Prefect reads its settings once, on import. The results go to FOLDER/seen.json.
"""

import gc
import json
import os
import socket
import sqlite3
import subprocess
import sys
import time
import traceback
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path

import httpx
from support import one_certificate

from . import uses
from .uses import FLAT, PLANS, TWO_TYPES, command, header, read

BIN = Path(sys.executable).parent
# This starts sooner than `prefect server start`, and runs no schedules.
SERVER = """
import gc, sys, uvicorn
gc.disable()
from prefect.server.api.server import create_app
app = create_app(ephemeral=True)
uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]), log_level="warning")
"""
FLOWS = ["plan", "refresh", "relocation", "site", "backtest", "roster"]
LEVERS = "stations,reserve,dispatch,cover,divert,posts"
QUICK_ROSTER = {"sample_calls": 1000, "trials": 5, "time_limit_s": 2.0, "days": ["daily"]}
ROSTER_FLAGS = [
    *("--hours", 900, "--shifts", "8,12", "--starts", "07:00,11:00,19:00", "--max-starts", 3),
    *("--least-cover", 2, "--break-min", 30, "--growth", 1.1),
    *("--period", "2025-02-17", "2025-03-16"),
]
SITE_FLAGS = [
    *("--candidates", uses.TABLES / "sites.csv", "--propose", 1, "--max-stations", 5),
    *("--keep", "S01", "--budget", 3, "--objective", "time", "--method", "site-lazy"),
    *("--epsilon", 0.5, "--growth", 1.1),
]


@contextmanager
def started(program, *args, **options):
    process = subprocess.Popen([BIN / program, *map(str, args)], start_new_session=True, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_for(condition, seconds):
    """The condition's first true value, or its last when the time is up."""
    deadline = time.monotonic() + seconds
    while not (value := condition()) and time.monotonic() < deadline:
        time.sleep(0.2)
    return value


def ask(path, query=None):
    """Prefect's answer, or None while it is starting or busy."""
    with suppress(httpx.HTTPError):
        url = f"{os.environ['PREFECT_API_URL']}/{path}"
        answer = httpx.post(url, json=query or {}, trust_env=False, timeout=60)
        return answer.raise_for_status().json()
    return None


@contextmanager
def prefect_server(work):
    """Points this process at a server on loopback, and away from any of the user's own."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for name in [name for name in os.environ if name.startswith(("PREFECT_", "MLFLOW_"))]:
        del os.environ[name]
    os.environ.update(
        PREFECT_API_URL=f"http://127.0.0.1:{port}/api",
        PREFECT_HOME=str(work / "prefect"),
        PREFECT_API_BLOCKS_REGISTER_ON_START="false",
        PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION="false",
        PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE="200",
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
        PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
        DO_NOT_TRACK="true",
        no_proxy="127.0.0.1",
        NO_PROXY="127.0.0.1",
        PREFECT_LOGGING_TO_API_ENABLED="false",
        **one_certificate(work),
    )
    with started("python", "-c", SERVER, port, stdout=sys.stderr) as server:
        wait_for(lambda: server.poll() is not None or ask("flows/filter") is not None, 300)
        assert server.poll() is None, "The Prefect server did not start."
        yield


def flow(name):
    return getattr(import_module(f"emsplan.flows.{name}"), name)


def flows(_):
    return {
        name: {"name": flow(name).name, "signature": uses.signature(flow(name).fn)}
        for name in FLOWS
    }


def refresh(town):
    """The first finds one plan followed up already. The second finds that record deleted."""
    path = town / "plans" / FLAT / "realised.json"
    before = path.stat().st_mtime_ns, path.read_bytes()
    first = flow("refresh")(str(town))
    kept = before == (path.stat().st_mtime_ns, path.read_bytes())
    path.unlink()
    second = flow("refresh")(folder=str(town))
    realised = {day: read(town / "plans" / day / "realised.json") for day in PLANS}
    return {"first": first, "second": second, "kept": kept, "realised": realised}


def _published(folder, name, result):
    tables = {path.name: header(path) for path in folder.glob("*.csv")}
    files = sorted(
        path.name for path in folder.iterdir() if path.is_file() and path.suffix != ".png"
    )
    return {"printed": result, "stored": read(folder / name), "names": tables | {"files": files}}


def backtest(town):
    given = "--date", FLAT, "--until", FLAT, "--methods", "greedy", "--simulator", "loss"
    result, folder = command("plan", town, *given), town / "plans" / FLAT
    earlier = read(folder / "earlier" / "1" / "plan.json")
    return _published(folder, "realised.json", result) | {"earlier": earlier}


def plan(town):
    result = command("plan", town)
    return _published(town / "plans" / result["date"], "plan.json", result)


def site(town):
    return _published(town / "site", "site.json", command("site", town, *SITE_FLAGS))


def relocation(town):
    found = _published(town / "relocation", "relocation.json", command("relocation", town))
    return found | {"policy": read(town / "relocation" / "policy.json")}


def levers(town):
    given = "--methods", "joint", "--levers", "stations,cover", "--ladder"
    uses.configure(town, plan={"keep_current": False})
    result = command("plan", town, *given)
    uses.configure(town, plan={"keep_current": True})
    return _published(town / "plans" / result["date"], "plan.json", result)


def roster(town):
    uses.configure(town, roster=QUICK_ROSTER)
    return _published(town / "roster", "roster.json", command("roster", town, *ROSTER_FLAGS))


def demo(town):
    """It logs to the town's MLflow, which also saves making a second database."""
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{town / '.emsplan' / 'mlflow.db'}"
    size = "--stations", 3, "--units", 4, "--calls-per-week", 200, "--weeks", 2, "--seed", 1
    given = "--methods", "uniform", "--simulator", "loss"
    return {"printed": command("demo", town.parent / "demo", *size, *given)}


def two_types(town):
    uses.configure(town, fleet=uses.TYPED_FLEET, run={"experiment": "typed"})
    methods = ["sabc", "mec-sabc", "mec"]
    result = flow("plan")(folder=str(town), date=TWO_TYPES, methods=methods, simulator="loss")
    return _published(town / "plans" / TWO_TYPES, "plan.json", result)


def site_out_of_reach(town):
    uses.configure(
        town, targets=uses.OUT_OF_REACH, plan={"simulator": "loss"}, fleet={"capacity": 2}
    )
    options = {"method": "site-greedy", "propose": 0, "exact_time_limit_s": 0}
    return {"printed": uses.pick(flow("site")(folder=str(town), options=options), "unreachable")}


def mlflow(town):
    """The keys of every kind of run, by experiment."""
    query = """
        SELECT experiments.name || ' ' || flow.value || ' ' || kind.value, logged.key
        FROM {} AS logged JOIN runs USING (run_uuid) JOIN experiments USING (experiment_id)
        JOIN tags AS flow ON flow.run_uuid = runs.run_uuid AND flow.key = 'flow'
        JOIN tags AS kind ON kind.run_uuid = runs.run_uuid AND kind.key = 'kind'
        GROUP BY 1, 2 ORDER BY 1, 2
    """
    found = {}
    with closing(sqlite3.connect(town / ".emsplan" / "mlflow.db")) as database:
        for table in ("params", "metrics", "tags"):
            for run, key in database.execute(query.format(table)):
                # A parent repeats the chosen method's keys, and the choice may differ.
                own = key.startswith(("options.", "chosen.", "solver.", "bound", "online_bound"))
                own |= key.startswith("hours_saved.")  # It is logged only for a roster that gains.
                if run.endswith("method") or not (own or key in ("objective", "solves")):
                    found.setdefault(f"{run} {table}", []).append(key)
    return found


def event(town):
    def emitted():
        query = {"filter": {"event": {"prefix": ["emsplan."]}}}
        return (ask("events/filter", query) or {}).get("events")

    found = wait_for(emitted, 30)
    return {"folder": str(town), "events": found}


STEPS = [flows, refresh, backtest, plan, site, relocation, levers, roster, demo, two_types, mlflow]
STEPS += [site_out_of_reach, event]


def run(work):
    """Run every step in a new process, and return what each gave."""
    program = [sys.executable, "-m", "public.studies", work]
    subprocess.run(program, check=True, timeout=1200, cwd=uses.HERE.parent)
    return read(work / "seen.json")


def main(work):
    gc.set_threshold(1_000_000)  # Searching the objects that imports make would cost seconds.
    town, seen = uses.unpack(work), {}
    with prefect_server(work):
        for step in STEPS:
            began = time.monotonic()
            try:
                seen[step.__name__] = step(town)
            except Exception:  # One broken step should fail only its own tests.
                seen[step.__name__] = {"failure": traceback.format_exc()}
            print(f"{step.__name__} took {time.monotonic() - began:.1f} s", file=sys.stderr)
        (work / "seen.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
    os._exit(0)  # A normal exit would wait to send Prefect's logs to the stopped server.
