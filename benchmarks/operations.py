"""The operations simulator's speed."""

import tempfile
from pathlib import Path

import numpy as np
from reference import operations as twin

from benchmarks.harness import Table, timed
from emsplan.core.allocation import Allocation
from emsplan.core.strategy import Strategy
from emsplan.demo import create_demo_service
from emsplan.fit.build import build_world
from emsplan.fit.model import fit_service
from emsplan.ingest.store.refresh import load_history
from emsplan.simulation.operations.simulator import OperationsSimulator


def run(quick):
    with tempfile.TemporaryDirectory() as folder:
        return [_speed(Path(folder), quick)]


def synthetic(folder, **size):
    """A synthetic city's world, its settings, and its own deployment."""
    service = create_demo_service(folder, **size)
    history = load_history(service)
    model = fit_service(history, service.settings, history.days)
    world = build_world(history.calls, history.stations, model)
    today = Allocation.of(world.requests.stations, history.stations["units"].fill_null(0))
    return world, service.settings, Strategy.flat(today)


def _speed(folder, quick):
    table = Table(
        "Operations simulator: speed",
        "One core, no relocation, best of 20 replays of a synthetic city under its own deployment.",
        ["stations", "units", "calls", "ms a replay", "million calls a second"],
    )
    sizes = [(12, 14, 800, [4])] if quick else [(12, 14, 800, [52]), (58, 58, 3000, [1, 10, 100])]
    for stations, units, calls, spans in sizes:
        size = {"stations": stations, "units": units, "calls_per_week": calls}
        world, settings, today = synthetic(folder / f"{stations}", weeks=max(spans), **size)
        day = world.requests.day - world.requests.day[0]
        for weeks in spans:
            part = world.take(day < 7 * weeks)
            seconds = timed(OperationsSimulator(part).run, today, repeats=20)[1]
            count = len(part.requests)
            rate = f"{count / seconds / 1e6:.1f}"
            table.rows.append([stations, units, f"{count:,}", f"{1000 * seconds:.2f}", rate])
    part = world.take(np.arange(len(world.requests)) < 500)
    seconds = timed(twin.responses, part, settings, today)[1]
    table.method += f" The plain Python twin replays {500 / seconds:,.0f} calls a second."
    return table
