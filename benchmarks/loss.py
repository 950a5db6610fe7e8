"""The loss simulator against its plain twin, and the start-up of the light commands."""

import tempfile
from pathlib import Path

from reference.loss import plain_calls, plain_replay

from benchmarks.cities import synthetic_features
from benchmarks.harness import ROOT, Table, command, timed
from emsplan.core.allocation import Allocation
from emsplan.core.targets import Targets
from emsplan.models.apportion import apportion, count_nearest_calls
from emsplan.models.scorers import LossScorer, state_of
from emsplan.simulation.loss.simulator import assign


def run(quick):
    return [_speed(quick), _start_up()]


def _speed(quick):
    table = Table(
        "Loss simulator",
        "Million calls a second on one core, best of 5, on four weeks of the synthetic city. The "
        "plain twin is the tests' reference, with its table already parsed.",
        ["Stations", "Calls", "Plain twin", "Replay", "Times", "Scoring for search", "Times"],
    )
    for scale in [1] if quick else [1, 10]:
        with tempfile.TemporaryDirectory() as folder:
            world = synthetic_features(Path(folder), scale, weeks=4)
        requests, capacity = world.requests, world.stations["capacity"].to_numpy()
        units = apportion(count_nearest_calls(requests), 58 * scale, capacity)
        allocation = Allocation.of(requests.stations, units)
        calls, scorer = plain_calls(world.request_table()), LossScorer([requests], Targets((8,)))
        plain, replay, scoring = (
            len(requests) / timed(*job, repeats=5)[1] / 1e6
            for job in [
                (plain_replay, calls, allocation.to_json()),
                (assign, requests, allocation),
                (scorer.shares, state_of(allocation)),
            ]
        )
        speeds = [
            f"{replay:.0f}",
            f"{replay / plain:.0f}",
            f"{scoring:.0f}",
            f"{scoring / plain:.0f}",
        ]
        table.rows.append([58 * scale, f"{len(requests):,}", f"{plain:.2f}", *speeds])
    return table


def _start_up():
    table = Table("Start-up", "Wall time, best of 3.", ["Command", "Seconds"])
    for line in ["--help", "replay requests-1.csv --allocation allocation.csv --within 8"]:
        seconds = min(command(*line.split(), cwd=ROOT / "tests" / "cases")[1] for _ in range(3))
        table.rows.append([f"`emsplan {line.split()[0]}`", f"{seconds:.2f}"])
    return table
