"""Relocation: the policies' speed, and what they gain on real logs."""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from timeit import timeit

from benchmarks.cities import real_service
from benchmarks.harness import Table, timed
from benchmarks.operations import synthetic
from emsplan.core.intervals import gain
from emsplan.core.strategy import Cover
from emsplan.ingest.store.refresh import load_history
from emsplan.models import registry
from emsplan.models.problem import SolverLimits
from emsplan.relocation.advice import Advisor
from emsplan.relocation.policy_file import FOLDER, POLICY_FILE, fit_tuned
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.simulation.policies.relocation import POLICIES, decide, make_rule
from emsplan.studies.candidates import Candidate, choose
from emsplan.studies.features import fit_features
from emsplan.studies.placing import solve, state_problem
from emsplan.studies.relocation import seconds_saved, set_up_study
from emsplan.studies.splits import split_all_days
from emsplan.wording import gain_text, percent

FLEETS = {"virginia_beach": 18, "montgomery": 30}
CALLS = 2000


def run(quick):
    with tempfile.TemporaryDirectory() as folder:
        tables = [_speed(Path(folder) / "city", 2 if quick else 52)]
        services = {n: real_service(Path(folder) / n, n, FLEETS[n]) for n in FLEETS if not quick}
        if services and all(services.values()):
            tables += _gains(services)
    return tables


def _speed(folder, weeks):
    size = {"stations": 18, "units": 42, "calls_per_week": 1000}
    world, settings, today = synthetic(folder, weeks=weeks, **size)
    tuned = fit_tuned(world, settings, world.calls["day"].unique().to_list(), "none", {})
    (folder / FOLDER).mkdir()
    (folder / FOLDER / POLICY_FILE).write_text(json.dumps(tuned.to_json()))
    posts = zip(tuned.stations, today.roster.at_peak(tuned.stations).units, strict=True)
    state = [
        {"unit": f"M{i}", "status": "free", "station": station}
        | ({} if i % 4 else {"status": "busy", "back_in_min": 2 * i})
        for i, station in enumerate(name for name, units in posts for _ in range(units))
    ]
    table = Table(
        "Relocation: speed",
        f"One core. A synthetic city of the paper's size: 18 stations, 42 units, {weeks} weeks, "
        f"{len(world.requests):,} calls. The paper takes 4.5 hours for a year, and 30 ms "
        "for a decision. Advice is "
        "`Advisor.advise` on rows in memory: the decision, the rows' checks and the reason. Both "
        f"are the mean of {CALLS:,} calls.",
        ["policy", "replay, s", "moves a day", "decision, ms", "advice, ms"],
    )
    simulator = OperationsSimulator(world)
    units = tuned.make_reader(()).read(state).units
    for name in list(POLICIES)[1:]:
        cover = Cover(name, {}, tuned.region)
        policy = make_rule(cover, size["units"])
        replay, seconds = timed(simulator.replay, replace(today, cover=cover), repeats=2)
        deciding = _mean_ms(decide, policy, tuned.region, units, 0.0, 0.0, -1)
        advising = _mean_ms(Advisor(folder, name).advise, state, datetime(2024, 1, 1))
        moves = f"{replay.cost.moves:.0f}"
        table.rows.append([f"`{name}`", f"{seconds:.2f}", moves, deciding, advising])
    return table


def _mean_ms(function, *args):
    function(*args)  # loads the kernel
    return f"{1000 * timeit(lambda: function(*args), number=CALLS) / CALLS:.3f}"


def _gains(services):
    header = ["P1 on time", "gain, points", "mean saved, s", "risk a day", "moves a day"]
    header += ["km a day", "P2 on time"]
    tables = {
        "optimised": Table(
            "Relocation against the optimised fixed plan",
            "As `emsplan relocation` runs it: test days, each policy at its best setting on "
            "validation days, and * for the choice.",
            ["log", "policy", *header],
        ),
        "urgent": Table(
            "Relocation against a fixed plan for priority 1 alone",
            "The same, from `search` with no lower targets and no reserved units. A fixed plan "
            "that gave up priority 1 for another target could flatter every policy.",
            ["log", "policy", *header],
        ),
    }
    with ThreadPoolExecutor(2) as pool:
        rows = {}
        for name, service in services.items():
            history = load_history(service)
            settings = service.settings.with_plan(simulator="operations")
            study = set_up_study(fit_features(history, settings, split_all_days(history, settings)))
            rows |= {(name, start): pool.submit(_rows, study, start) for start in tables}
    for (name, start), found in rows.items():
        label = f"{name.replace('_', ' ').title()}, {FLEETS[name]} units"
        tables[start].rows += [[label, *row] for row in found.result()]
    return list(tables.values())


def _rows(study, name):
    start = _start(study.features, name)
    tried = [setting for method in POLICIES for setting in study.sweep("optimised", start, method)]
    validation = {setting: study.score(setting.strategy, "validation") for setting in tried}
    fixed = study.score(tried[0].strategy, "test").days

    def row(setting):
        return _row(
            fixed if setting is tried[0] else study.score(setting.strategy, "test").days, fixed
        )

    choice = choose(tried, validation, study.criteria)
    return [[m + " *" * (best is choice.candidate), *row(best)] for m, best in choice.best.items()]


def _start(features, name):
    if name != "urgent":
        return solve(features, "search")
    problem = state_problem(features)
    problem = replace(problem, targets=replace(problem.targets, alpha=(0.1, 0.999)))
    found = registry.run("search", problem.with_options(reserved=0), SolverLimits(20))
    return Candidate("search", found.status, found.strategy)


def _row(test, fixed):
    moved, saved = test is not fixed, seconds_saved(fixed, test)
    return [
        percent(test.tally.share(1)),
        gain_text(gain(test.tally, fixed.tally, 1)) if moved else "",
        f"{saved.value:+.0f} ({saved.low:+.0f} to {saved.high:+.0f})" if moved and saved else "",
        f"{test.cost.risk:.1f}",
        f"{test.cost.moves:.0f}",
        f"{test.cost.km:,.0f}",
        percent(test.tally.share(2)),
    ]
