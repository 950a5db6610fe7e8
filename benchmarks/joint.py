"""The daily plan on the real logs: what the levers gain and cost, and whether plans stay put."""

import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from benchmarks.cities import CITIES, real_service
from benchmarks.harness import Table
from emsplan.core.comparison import compare
from emsplan.core.intervals import Interval
from emsplan.daily import make_plan
from emsplan.demo import create_demo_service
from emsplan.ingest.store.refresh import load_history
from emsplan.report.plan_json import encode_plan
from emsplan.settings.plan import LEVERS
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.studies import joint
from emsplan.studies.evaluate import evaluate
from emsplan.studies.features import fit_features
from emsplan.studies.placing import solve
from emsplan.studies.planning.previous import PREVIOUS
from emsplan.studies.planning.study import published_strategy
from emsplan.studies.publishing import publish
from emsplan.wording import gain_text, percent

FIGURES = ["Baseline", "Gain", "Priority 2 mean, min", "Km a day", "Areas worse off"]


def run(quick):
    table = Table(
        "The daily plan on real logs",
        "Priority 1 on time on the test period, simulated, against `proportional`, under the "
        "default limits. Six levers are `joint` going on from the plan's candidates. The other "
        "models start it from `proportional` alone. Speeds are of one core's time.",
        ["Log", "Strategy", *FIGURES, "Limits passed", "Calls replayed a second"],
    )
    with tempfile.TemporaryDirectory() as folder:
        for label, name in CITIES.items():
            if service := real_service(Path(folder) / name, name):
                for row in _rows(service, name, quick):
                    print(label, *row, sep=" | ", file=sys.stderr, flush=True)
                    table.rows.append([label, *row])
        return [table, staying_put(Path(folder) / "steady", 3 if quick else 28)]


def _rows(service, name, quick):
    history, settings = load_history(service), service.settings
    settings = settings.with_plan(time_limit_s=1) if quick else settings
    report = make_plan(history, settings, None, service.resolve)
    findings, plan = report.findings, encode_plan(report)
    features, baseline = findings.features, findings.baseline.strategy
    yield [
        f"published: `{plan['method']}`",
        *_row(features, baseline, published_strategy(findings)),
    ]
    if printed := plan["cover_table"]:
        passed = " ".join(printed["breaches"]) or "none"
        yield ["its table, as printed", *figures(printed["comparison"]), passed, ""]
    bold = joint.solve(features, LEVERS, list(findings.scored)).strategy
    yield ["six levers", *_row(features, baseline, bold)]

    # The part of each fitted model that most changes what there is to win.
    if name == "virginia_beach":
        urgent = settings.targets[1].model_copy(update={"first_responders": False})
        other, update = "no first responders", {"targets": settings.targets | {1: urgent}}
    elif name == "san_francisco":
        operations = settings.operations.model_copy(update={"out_of_service": 0.0})
        other, update = "never out of service", {"operations": operations}
    else:
        return
    features = fit_features(
        history, settings.model_copy(update=update), features.split, service.resolve
    )
    start = solve(features, "proportional")
    for levers, word in ((4, "four"), (6, "six")):
        found = joint.solve(features, LEVERS[:levers], [start]).strategy
        yield [f"{other}, {word} levers", *_row(features, start.strategy, found)]


def _row(features, baseline, strategy):
    world = features.world.on(features.split.period("test"))
    found = compare(evaluate(baseline, world), evaluate(strategy, world))
    simulator, started = OperationsSimulator(world), time.thread_time()
    for _ in range(10):
        simulator.run(strategy)
    speed = 10 * len(world.requests) / (time.thread_time() - started)
    passed = ", ".join(breach.limit for breach in found.breaches)
    return [*figures(found.to_json()), passed or "none", f"{round(speed, -3):,.0f}"]


def stored_gain_text(gain):
    """Write a gain that a command has printed as JSON, where an unknown figure is null."""
    return gain_text(Interval(**{k: float("nan") if v is None else v for k, v in gain.items()}))


def figures(comparison):
    sides = comparison["before"], comparison["after"]
    urgent = sides[0]["by_priority"]["1"]
    falls = [
        100 * (loss["before"] - loss["after"])
        for loss in comparison["worse_off"]
        if loss["kind"] == "area"
    ]
    return [
        percent(urgent["on_time"], urgent["calls"]),
        stored_gain_text(comparison["gain"]["1"]),
        " to ".join(f"{side['by_priority']['2']['mean_min']:.1f}" for side in sides),
        " to ".join(f"{side['km_per_day']:,.0f}" for side in sides),
        f"{len(falls)}, by up to {max(falls):.0f}" if falls else 0,
    ]


def staying_put(folder, days):
    table = Table(
        "Staying put",
        f"{days} daily plans in a row for a synthetic city with steady demand, each on the log up "
        "to its day, with the default methods and levers and 2 s a method.",
        ["Plans", "Kept the last plan", "Changed it", "Most changes on one weekday"],
    )
    service = create_demo_service(folder, weeks=20)
    history, changed = load_history(service), []
    settings = service.settings.with_plan(time_limit_s=2)
    for ahead in range(days):
        day = history.days[-1] - timedelta(days - 1 - ahead)
        plan = encode_plan(make_plan(history, settings, day, service.resolve, service=service))
        publish(service, "plan", plan, {})
        if ahead and plan["method"] != PREVIOUS and plan["since_last_plan"]["changes"]:
            changed.append(day.weekday())
    most = max(map(changed.count, range(7)))
    table.rows.append([days, days - 1 - len(changed), len(changed), most])
    return table
