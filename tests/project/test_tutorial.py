"""The tutorial's commands, run as they are printed, on a town that is smaller than the demo's."""

import json
import os
import re
import shutil
import subprocess
import sys

import manual
import pytest
import rig
from manual import DOCS

from emsplan.demo import create_demo_service

TUTORIAL = DOCS / "tutorial.md"
QUICK = {
    "plan": {"methods": ["greedy", "joint"], "time_limit_s": 0.1},
    "roster": {"sample_calls": 1000, "trials": 2, "days": ["daily"], "starts": ["07:00", "19:00"]},
    "travel": {"fit": False},
}
# The commands share one process, since each start of Prefect and MLflow costs seconds.
PROGRAM = """
import contextlib, gc, io, json, os, sys
gc.set_threshold(1_000_000)  # Searching the objects that imports make would cost seconds.
from emsplan.cli.main import main

results = []
for command in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*command, "--json"]) == 0, command
    results.append(json.loads(printed.getvalue()))
print(json.dumps(results), flush=True)
os._exit(0)
"""


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    return tmp_path_factory.mktemp("tutorial")


@pytest.fixture(scope="module")
def results(work, team, empty_mlflow):
    """Each command with what it printed. `demo` finds its city there already, and keeps it."""
    size = {"stations": 4, "units": 5, "calls_per_week": 200, "weeks": 4}
    service = create_demo_service(work / "emsplan-demo", lifelike=True, **size)
    rig.configure(service.folder, **QUICK)
    shutil.copy(empty_mlflow, service.state / "mlflow.db")
    states = next(text for text in manual.blocks(DOCS / "files.md", "csv") if "back_in" in text)
    (work / "state.csv").write_text(states)
    advice = [line for line in manual.commands(DOCS / "daily-plan.md") if line[0] == "advise"]
    # `explore` serves until it is stopped, and tests/workbench runs it.
    commands = [line for line in [*manual.commands(TUTORIAL), *advice] if line[0] != "explore"]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        input=json.dumps(commands),
        capture_output=True,
        text=True,
        cwd=work,
        env=os.environ | team,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    return list(zip(commands, json.loads(done.stdout), strict=True))


def test_the_reference_has_the_keys_that_the_commands_print(results):
    assert {"review", "validate", "compare", "plan", "roster"} <= {line[0] for line, _ in results}
    for (name, *_), result in results:
        manual.assert_documented("plan" if name == "demo" else name, result)
        if comparison := result.get("comparison"):
            manual.assert_documented("comparison", comparison)
            manual.assert_documented("score", comparison["after"])


def test_the_files_that_it_names_are_there(results, work):
    named = re.findall(r"`(emsplan-demo/[^`]+)`", manual.prose(TUTORIAL))
    assert named
    assert [name for name in named if not any(work.glob(name.replace("DATE", "*")))] == []


def test_the_reference_names_every_cause_of_lateness(results):
    (review,) = (result for line, result in results if line[0] == "review")
    text = manual.sections(DOCS / "json.md")["review"]
    assert [name for name in review["causes"] if f"`{name}`" not in text] == []


def test_the_roster_in_the_reference_can_be_compared(results, work):
    from emsplan import api

    table = next(text for text in manual.blocks(DOCS / "files.md", "csv") if "break_min" in text)
    (work / "crews.csv").write_text(table)
    after = api.compare(work / "emsplan-demo", work / "crews.csv")["after"]
    assert 24 < after["unit_hours_per_day"] - after["overrun_hours_per_day"] < 24 + 8.5
