"""The whole daily job, as a user runs it."""

import tempfile
from pathlib import Path

from benchmarks.cities import real_service, synthetic_service
from benchmarks.harness import Table, command

JOBS = [
    ("Virginia Beach, 14 units", lambda f: real_service(f, "virginia_beach"), "120 s, 2 GB"),
    ("Montgomery, 30 units", lambda f: real_service(f, "montgomery"), "300 s, 3 GB"),
    ("Synthetic, 58 stations, 78,000 calls", synthetic_service, ""),
    ("Synthetic, 580 stations, 780,000 calls", lambda f: synthetic_service(f, 10), ""),
]


def run(quick):
    table = Table(
        "The daily job",
        "One run in a new folder, from the command to its exit, with Prefect's and MLflow's first "
        "start and with the kernels already compiled. Memory is the peak over all its processes. "
        "A method has 8 s in the demo and the synthetic cities, and the default 20 s elsewhere.",
        ["Job", "Seconds", "Peak GB", "Aim"],
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        short = ["--weeks", 9, "--methods", "greedy"]
        if not quick:
            command("demo", folder / "warm-up", "--weeks", 4, "--methods", "search,ptbo")
        _, seconds, peak = command("demo", folder / "demo", *(short if quick else []))
        table.rows.append(["`emsplan demo`", f"{seconds:.0f}", f"{peak:.1f}", "about 60 s, 2 GB"])
        for i, (title, make, aim) in enumerate([] if quick else JOBS):
            if service := make(folder / str(i)):
                _, seconds, peak = command("plan", service.folder)
                table.rows.append([title, f"{seconds:.0f}", f"{peak:.1f}", aim])
    return [table]
