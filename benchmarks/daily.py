"""The whole daily job, as a user runs it."""

import tempfile
from pathlib import Path

import rig

from benchmarks.cities import real_service, synthetic_service
from benchmarks.harness import Table, command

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
        "Disk is what the plan keeps for good: its files but the report, and its MLflow runs.",
        ["Job", "Seconds", "Peak GB", "MB of disk"],
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        short = ["--weeks", 9, "--methods", "greedy"]
        if not quick:
            command("demo", folder / "warm-up", "--weeks", 4, "--methods", "search,ptbo")
        _, seconds, peak = command("demo", folder / "demo", *(short if quick else []))
        table.rows.append(
            ["`emsplan demo`", f"{seconds:.0f}", f"{peak:.1f}", _megabytes(folder / "demo")]
        )
        for i, (title, make) in enumerate([] if quick else JOBS):
            if service := make(folder / str(i)):
                _, seconds, peak = command("plan", service.folder)
                table.rows.append(
                    [title, f"{seconds:.0f}", f"{peak:.1f}", _megabytes(service.folder)]
                )
    return [table]


def _megabytes(folder):
    logged = "('params', 'metrics', 'latest_metrics', 'tags', 'runs', 'inputs')"
    [(runs,)] = rig.query(
        folder / ".emsplan" / "mlflow.db",
        "SELECT sum(pgsize) FROM dbstat JOIN sqlite_schema USING (name) "
        f"WHERE tbl_name IN {logged}",
    )
    paths = [*folder.glob("plans/*/*"), *folder.glob(".emsplan/artifacts/*/*/*")]
    files = {path.stat().st_ino: path.stat().st_size for path in paths if path.suffix != ".html"}
    return f"{(runs + sum(files.values())) / 1e6:.1f}"
