"""A year of daily exports, refreshes and plans, with kills and a full disk. Linux only.

To end it early, with tables of the days so far, make the file benchmarks/results/stop.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from statistics import median

import psutil
import rig

from benchmarks.harness import ROOT, Table
from emsplan.settings.plan import RunSettings

KEEP_DAYS = RunSettings().keep_days
STOP = ROOT / "benchmarks" / "results" / "stop"
SETTINGS = {
    "plan": {"methods": ["current", "uniform"], "simulator": "loss", "history_days": 70},
    "run": {"quiet_s": 0},
}
PARTS = {
    "plans": "plans/**/*",
    "MLflow": ".emsplan/mlflow.db",
    "artifacts": ".emsplan/artifacts/**/*",
    "Prefect": ".emsplan/prefect/*",
    "cache": ".emsplan/cache/*",
    "the rest": "**/*",
}


def run(quick):
    days, kills, full = (4, 1, 1) if quick else (365, 16, 4)
    size = {"stations": 4, "units": 5, "calls_per_week": 100, "weeks": 10 + -(-days // 7)}
    chance = random.Random(0)
    faulty = chance.sample(range(2, days), kills + full)
    faults = dict(zip(faulty, [_kill] * kills + [_fill_disk] * full, strict=True))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve() / "city"
        exports = rig.small_service(folder, size=size, settings=SETTINGS, held_back=days)
        began, records, published, struck = [], [], set(), []
        worker = _Worker(folder)
        for number, (day, export) in enumerate(exports.items()):
            began.append(time.time())
            before = began[number - KEEP_DAYS] if number >= KEEP_DAYS else 0
            (path := folder / "exports" / f"{day}.csv").write_text(export)
            os.utime(path, (0, time.time() - 3600))
            if fault := faults.get(number):
                after_s = chance.uniform(0, median(record["wall"] for record in records[-5:]))
                cut_off = not worker.day_with(fault, after_s, before)
                struck.append((fault, cut_off, len(published - _published(folder))))
                published |= _published(folder)
                worker = _Worker(folder)
            if not (record := worker.day(before)):
                raise RuntimeError(f"The day {day} failed, with no fault to cause it.")
            published |= _published(folder, record["date"])
            last = number + 1 == days or STOP.exists()
            measured = last or (number + 1) % 30 == 0
            records.append(record | {"MB": _megabytes(folder) if measured else {}})
            print(json.dumps(records[-1]), file=sys.stderr, flush=True)
            if last:
                break
        worker.stop()
        STOP.unlink(missing_ok=True)
        return [_level(records), _losses(folder, published, struck)]


class _Worker:
    def __init__(self, folder):
        command = sys.executable, "-P", Path(__file__).with_name("year_worker.py"), folder
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(command, text=True, **pipes)
        if not self.process.stdout.readline():
            raise RuntimeError(f"The flows could not start. See {folder}/.emsplan/prefect.log.")
        self.family = [psutil.Process(self.process.pid), *rig.descendants(self.process)]

    def day(self, before):
        """The day's record, or None if it was not finished."""
        with suppress(BrokenPipeError):
            print(before, file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline() or "null")

    def day_with(self, fault, after_s, before):
        timer = threading.Timer(after_s, fault, [self.family])
        timer.start()
        record = self.day(before)
        timer.cancel()
        self.stop()
        return record

    def stop(self):
        self.process.kill()
        self.process.wait()
        rig.wait_for(lambda: rig.all_gone(self.family))


def _kill(family):
    family[0].kill()


def _fill_disk(family):
    for process in family:
        process.rlimit(psutil.RLIMIT_FSIZE, (0, 0))


def _published(folder, date="*"):
    """Each version of each plan, known by its date and content wherever it now lies."""
    return {
        (path.relative_to(folder).parts[1], path.name, sha256(path.read_bytes()).hexdigest())
        for name in ("plan.json", "plan.csv")
        for path in folder.glob(f"plans/{date}/**/{name}")
        if not path.relative_to(folder).parts[1].startswith(".")
    }


def _megabytes(folder):
    """A file with several names counts once, in the first part that holds it."""
    seen, sizes = set(), {}
    for part, pattern in PARTS.items():
        files = {}
        for path in folder.glob(pattern):
            with suppress(FileNotFoundError):
                files[path.stat().st_ino] = path.stat().st_blocks * 512
        sizes[part] = sum(size for inode, size in files.items() if inode not in seen) / 1e6
        seen |= files.keys()
    return sizes


def _level(records):
    table = Table(
        "A simulated year",
        "Each day an export arrives, and the refresh and plan flows run against the embedded "
        "Prefect and MLflow. The service has 4 stations and 100 calls a week, and plans from its "
        "last 70 days with `current` and `uniform` on the loss simulator. One process runs day "
        "after day, so start-up is not counted, and pruning follows the simulated calendar. "
        "Seconds are medians of processor time, the Prefect server's included. A busy machine "
        "inflates them, so each day also times a fixed piece of work, the yardstick.",
        [
            *("days", "refresh, s", "plan, s", "refresh, yardsticks", "plan, yardsticks"),
            *(f"{part}, MB" for part in PARTS),
            *("all, MB", "MB a day"),
        ],
    )
    ends = [day for day, record in enumerate(records, 1) if record["MB"]]
    start = size = 0
    for end in [day for day in ends if day in (30, 60, 90, 120, 180, 240, 300, ends[-1])]:
        sizes = records[end - 1]["MB"].values()
        span, flows = records[start:end], ("refresh", "plan")
        times = [median(r[flow] for r in span) for flow in flows]
        times += [median(r[flow] / r["yardstick"] for r in span) for flow in flows]
        figures = [f"{t:.1f}" for t in times] + [f"{s:.0f}" for s in (*sizes, sum(sizes))]
        growth = (sum(sizes) - size) / (end - start)
        table.rows.append([f"{start + 1} to {end}", *figures, f"{growth:.2f}"])
        start, size = end, sum(sizes)
    return table


def _losses(folder, published, struck):
    state = folder / ".emsplan"
    logged = "SELECT run_uuid FROM params INTERSECT SELECT run_uuid FROM metrics"
    runs = {run for (run,) in rig.query(state / "mlflow.db", logged)}
    plans = [json.loads(path.read_bytes()) for path in folder.glob("plans/**/plan.json")]
    rows = []
    for fault, name in ((_kill, "kills"), (_fill_disk, "full disks")):
        cut_off = [cut for kind, cut, _ in struck if kind is fault]
        rows.append([f"{name} (those that cut a run off)", f"{len(cut_off)} ({sum(cut_off)})"])
    still_open = "SELECT 1 FROM runs WHERE status = 'RUNNING'"
    rows += [
        ["dates with a plan", len({plan["date"] for plan in plans})],
        ["dates followed up", len(list(folder.glob("plans/*/realised.json")))],
        ["published files missing or changed after a fault", sum(lost for *_, lost in struck)],
        ["published files missing or changed at the end", len(published - _published(folder))],
        ["plans with no figures in MLflow", sum(p["mlflow_run_id"] not in runs for p in plans)],
        ["MLflow runs left open", len(rig.query(state / "mlflow.db", still_open))],
    ]
    return Table(
        "Faults in that year",
        "On random days, at a random moment of the day's work, the process is killed, or it and "
        "the Prefect server can write to no file, which stands in for a full disk. The day is then "
        "run again, with no cleaning. Every `plan.json` and `plan.csv` is compared by its digest.",
        ["", "count"],
        rows,
    )
