"""Helpers shared by the tests."""

import io
import json
import os
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import certifi
import numpy as np
import polars as pl
import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
EMSPLAN = str(Path(sys.executable).with_name("emsplan"))

needs_posix = pytest.mark.skipif(
    os.name != "posix", reason="it uses POSIX signals, links or limits"
)


def real_data(name):
    """A path among the real call logs, which are not part of the project."""
    path = Path(os.environ.get("EMSPLAN_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"the real call logs are absent: set EMSPLAN_DATA to a folder with {name}")
    return path


def run(*args, code=0, cwd=None, env=None):
    """Run the installed command as a user would, and check its exit code."""
    done = subprocess.run(
        [EMSPLAN, *map(str, args)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | (env or {}),
        timeout=600,
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_json(*args, **options):
    return json.loads(run(*args, "--json", **options).stdout)


def call(*args, code=0, cwd="."):
    """As `run`, but in this process, which saves its start-up. For commands with no flow."""
    from emsplan.cli.main import main
    from emsplan.progress import log

    out, err = io.StringIO(), io.StringIO()
    with chdir(cwd), redirect_stdout(out), redirect_stderr(err), patch.object(log, "handlers", []):
        found = main(list(map(str, args)))
    assert found == code, err.getvalue()
    return subprocess.CompletedProcess(args, found, out.getvalue(), err.getvalue())


def call_json(*args, **options):
    return json.loads(call(*args, "--json", **options).stdout)


def one_certificate(folder):
    """Return the setting that spares each of Prefect's many clients loading every root certificate.

    Loopback uses none of them, and `emsplan` does the same for its embedded server.
    """
    path, end = folder / "unused.pem", "-----END CERTIFICATE-----\n"
    path.write_text(certifi.contents().partition(end)[0] + end, encoding="utf-8")
    return {"PREFECT_API_SSL_CERT_FILE": str(path)}


def random_table(seed, calls=30, stations=4, priorities=2):
    """A small request table in whole minutes, so that ties of every kind are common."""
    rng = np.random.default_rng(seed)
    rows = []
    for call in range(calls):
        time, priority = rng.integers(calls * 8), rng.integers(1, priorities + 1)
        for station in rng.permutation(stations)[: rng.integers(1, stations + 1)]:
            response = rng.integers(3, 15)
            trip = response + rng.integers(40)
            rows.append((f"r{call}", float(time), int(priority), f"S{station}", response, trip))
    columns = ["request", "time_min", "priority", "station", "response_min", "round_trip_min"]
    return pl.DataFrame(rows, schema=columns, orient="row")
