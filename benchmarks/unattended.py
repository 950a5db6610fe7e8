"""What running unattended costs: orchestration, a cached rerun, and a file's way to a plan."""

import os
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import rig

from benchmarks.harness import Table, command

DEMO = {
    "size": {"stations": 12, "units": 14, "calls_per_week": 800, "weeks": 26},
    "settings": {"plan": {"time_limit_s": 8.0}},
}


def run(quick):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve() / "city"
        exports = rig.small_service(folder, **({} if quick else DEMO))
        rows = [_plan(folder, "first plan in a new folder")]
        if quick:
            return [_runs(rows)]
        rows.append(_plan(folder, "rerun, nothing changed"))
        # A solve that its time limit cut short is not cached, and no limit cuts these short.
        steady = "--methods", ",".join(rig.METHODS)
        command("plan", folder, *steady)
        rows.append(_plan(folder, f"fully cached rerun of {steady[1]}", *steady))
        day = next(iter(exports))
        (path := folder / "exports" / f"{day}.csv").write_text(exports.pop(day))
        os.utime(path, (0, time.time() - 3600))  # long since copied
        rows.append(_plan(folder, "the next day's plan"))
        flags = "--prefect-port", 0, "--mlflow-port", 0, "--json"
        with rig.started(folder.parent / "serve", "emsplan", "serve", folder, *flags) as serve:
            started = time.perf_counter()
            rig.wait_for(serve.output, serve)
            ready_s = time.perf_counter() - started
            rig.wait_for(lambda: "have not changed" in serve.errors(), serve)
            rows.append(_plan(folder, "rerun, beside `serve`"))
            return [_runs(rows), _drop(folder, exports, serve, ready_s)]


def _plan(folder, label, *flags):
    began = time.time()
    _, seconds, peak_gb = command("plan", folder, *flags)
    spans = _task_spans(folder, began)
    working = _covered(spans)
    solved = sum(name.startswith(("solve", "refit")) for name, _, _ in spans)
    overhead = seconds - working
    figures = f"{seconds:.1f}", solved, f"{overhead:.1f}", f"{overhead / seconds:.0%}"
    return [label, *figures, f"{peak_gb:.2f}"]


def _task_spans(folder, since):
    """When each task ran that did the job's own work: not cached, and not for MLflow."""
    unix = "(julianday({}) - 2440587.5) * 86400".format
    return rig.query(
        folder / ".emsplan" / "prefect" / "prefect.db",
        f"SELECT name, {unix('start_time')} AS began, {unix('end_time')} FROM task_run "
        f"WHERE began > {since} AND state_name = 'Completed' AND name NOT IN ('track', 'finish') "
        "ORDER BY began",
    )


def _covered(spans):
    """Seconds in which at least one span was running."""
    total = reached = 0.0
    for _, start, end in spans:
        total += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return total


def _runs(rows):
    return Table(
        "Orchestration and the cache",
        "`emsplan plan` on a city of the demo's size, with the demo's methods and time limit. "
        "Overhead is the wall time in which no working task ran, by Prefect's own records: "
        "imports, starting and stopping the server, reading the cache, and logging to MLflow.",
        ["run", "seconds", "solves", "overhead, s", "overhead share", "peak GB"],
        rows,
    )


def _drop(folder, exports, serve, ready_s):
    day, export = next(iter(exports.items()))
    planned = str(date.fromisoformat(day) + timedelta(days=1))
    dropped = time.perf_counter()
    (folder / "exports" / f"{day}.csv").write_text(export)
    rig.wait_for(lambda: "The calls have changed" in serve.errors(), serve)
    announced = time.perf_counter()
    rig.wait_for(lambda: f"Planning {planned}" in serve.errors(), serve)
    planning = time.perf_counter()
    rig.wait_for(lambda: rig.plan_of(folder, planned), serve, seconds=900)
    published = time.perf_counter()
    steps = {
        "`serve` starts": ready_s,
        "file dropped to event, with the 10 s wait for further files": announced - dropped,
        "event to the plan's first step": planning - announced,
        "first step to published plan": published - planning,
        "file dropped to published plan": published - dropped,
    }
    return Table(
        "From a file to a plan",
        "One more day's export is dropped into the same service under `emsplan serve`.",
        ["step", "seconds"],
        [[name, f"{seconds:.1f}"] for name, seconds in steps.items()],
    )
