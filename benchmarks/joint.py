"""`joint` on the real logs: what the levers gain, what they cost, and how fast tactics replay."""

import tempfile
import time
from pathlib import Path

from benchmarks.harness import Table, real_data
from emsplan.calls.store.refresh import load_history
from emsplan.core.comparison import compare
from emsplan.evaluation.evaluate import evaluate
from emsplan.evaluation.limits import breaches
from emsplan.evaluation.placing import solve
from emsplan.joint import method
from emsplan.onboarding import start_service
from emsplan.planning.study import prepare
from emsplan.service import Service
from emsplan.settings.levers import LEVERS
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.wording import gain_text, percent

CITIES = {
    "Virginia Beach": ("virginia_beach", "calls.csv.gz", "America/New_York", 18, 8),
    "Montgomery": ("montgomery", "calls.csv.gz", "America/New_York", 30, 8),
    "San Francisco": ("san_francisco", "calls-2018-downtown.csv.gz", "America/Los_Angeles", 14, 10),
}


def run(quick):
    table = Table(
        "joint on real logs",
        "Priority 1 on time on the test period, simulated, against `proportional` and starting "
        "from it alone, under the default limits. Speeds are of one core's time.",
        [
            *("Log", "Levers", "Baseline", "Gain, points", "Priority 2 mean, min", "Km a day"),
            *("Areas worse off", "Limits passed", "Search, s", "Calls replayed a second"),
        ],
    )
    for label, (name, calls, timezone, fleet, within_min) in CITIES.items():
        if not (data := real_data(name)):
            continue
        with tempfile.TemporaryDirectory() as folder:
            flags = {"fleet": fleet, "timezone": timezone, "within_min": within_min}
            start_service(folder, data / calls, stations=data / "stations.csv", **flags)
            service = Service.open(Path(folder))
            settings = service.settings.with_plan(time_limit_s=1 if quick else 20)
            basis = prepare(load_history(service), settings, None, service.resolve).basis
        table.rows += [[label, *row(basis, LEVERS[:levers])] for levers in (4, 6)]
    return [table]


def row(basis, levers):
    baseline, world = solve(basis, "proportional"), basis.world.on(basis.split.period("test"))
    started = time.process_time()
    strategy = method.solve(basis, levers, [baseline]).strategy
    searched = time.process_time() - started
    found = compare(evaluate(baseline.strategy, world), evaluate(strategy, world))
    simulator, started = OperationsSimulator(world), time.process_time()
    for _ in range(10):
        simulator.run(strategy)
    speed = 10 * len(world.requests) / (time.process_time() - started)
    sides = (found.before, found.after)
    return [
        len(levers),
        percent(found.before.tally.share(1)),
        gain_text(found.gain[1].to_json()),
        " to ".join(f"{side.kpi.by_priority[2].mean_min:.1f}" for side in sides),
        " to ".join(f"{side.cost.km:,.0f}" for side in sides),
        sum(loss.kind == "area" for loss in found.worse_off),
        ", ".join(breach.limit for breach in breaches(found, basis.settings.limits)) or "none",
        f"{searched:.0f}",
        f"{round(speed, -3):,.0f}",
    ]
