"""The whole daily job, as a user runs it."""

import tempfile
from pathlib import Path

import rig

from benchmarks.cities import real_service, synthetic_service
from benchmarks.harness import Table, command
from emsplan.report.page import REPORT_FILE
from emsplan.settings.plan import RunSettings

JOBS = [
    ("Virginia Beach, 18 units", lambda f: real_service(f, "virginia_beach")),
    ("Montgomery, 30 units", lambda f: real_service(f, "montgomery")),
    ("Synthetic, 58 stations, 78,000 calls", synthetic_service),
    ("Synthetic, 580 stations, 780,000 calls", lambda f: synthetic_service(f, 10)),
]


def run(quick):
    table = Table(
        "The daily job",
        "One run in a new folder, from the command to its exit, with Prefect's and MLflow's first "
        "start and with the kernels already compiled. Memory is the peak over all its processes. "
        "A method has 8 s in the demo and the synthetic cities, and the default 20 s elsewhere. "
        "A plan keeps its files and MLflow runs for good, and its report, cached results and "
        "Prefect history until they are pruned. The year is 365 such plans, worked out from these.",
        ["Job", "Seconds", "Peak GB", "MB for good", "MB until pruned", "GB in a year"],
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        short = ["--weeks", 9, "--methods", "greedy"]
        if not quick:
            command("demo", folder / "warm-up", "--weeks", 4, "--methods", "search,ptbo")
        _, seconds, peak = command("demo", folder / "demo", *(short if quick else []))
        table.rows.append(
            ["`emsplan demo`", f"{seconds:.0f}", f"{peak:.1f}", *_disk(folder / "demo")]
        )
        for i, (title, make) in enumerate([] if quick else JOBS):
            if service := make(folder / str(i)):
                _, seconds, peak = command("plan", service.folder)
                table.rows.append([title, f"{seconds:.0f}", f"{peak:.1f}", *_disk(service.folder)])
    return [table]


def _disk(folder):
    state = folder / ".emsplan"
    logged = "('params', 'metrics', 'latest_metrics', 'tags', 'runs', 'inputs')"
    [(runs,)] = rig.query(
        state / "mlflow.db",
        "SELECT sum(pgsize) FROM dbstat JOIN sqlite_schema USING (name) "
        f"WHERE tbl_name IN {logged}",
    )
    [(prefect,)] = rig.query(state / "prefect" / "prefect.db", "SELECT sum(pgsize) FROM dbstat")
    paths = {*folder.glob("plans/*/*"), *state.glob("artifacts/*/*/*")}
    reports = {path for path in paths if path.name == REPORT_FILE}
    kept = runs + _size(paths - reports)
    passing = prefect + _size([*reports, *state.glob("cache/*")])
    year = 365 * kept + RunSettings().keep_days * passing
    return f"{kept / 1e6:.1f}", f"{passing / 1e6:.0f}", f"{year / 1e9:.2f}"


def _size(paths):
    """A file with several names counts once."""
    return sum({path.stat().st_ino: path.stat().st_size for path in paths}.values())
