"""Siting on the papers' city: speed, how few stations will do, and a check against spopt."""

import tempfile
import warnings
from bisect import bisect_left
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.cities import synthetic_service
from benchmarks.harness import Table, in_child, timed
from emsplan.core.intervals import gain
from emsplan.core.strategy import Strategy
from emsplan.demo import create_demo_service
from emsplan.ingest.store.refresh import load_history
from emsplan.models import registry
from emsplan.models.problem import SolverLimits
from emsplan.studies.features import fit_features
from emsplan.studies.siting.features import add_sites, place_fleet
from emsplan.studies.siting.sites import with_flags
from emsplan.studies.splits import split_all_days
from emsplan.wording import gain_text, percent

KEEPS_SHARE_WITHIN = 0.005


def run(quick):
    with tempfile.TemporaryDirectory() as folder:
        service = (
            create_demo_service(Path(folder), weeks=6) if quick else synthetic_service(Path(folder))
        )
        flags = {"propose": 0, "epsilon": 0, "policy_calls": 300 if quick else 3000}
        flags |= {"validation_weeks": 2 if quick else 30, "fresh_weeks": 2 if quick else 50}
        history, settings = load_history(service), with_flags(service.settings, flags)
        split = split_all_days(history, settings).without_validation()
        study = add_sites(fit_features(history, settings, split))
    problem = study.problem(0)
    lazy = registry.run("site-lazy", problem, SolverLimits())
    return [
        _speed(study, problem, lazy, quick),
        _fewest_stations(study, lazy, quick),
        _against_spopt(problem, quick),
    ]


def _speed(study, problem, lazy, quick):
    sites, weeks = len(study.names), 5 if quick else 500
    table = Table(
        "Siting: speed",
        f"The synthetic city with {sites} sites, {problem.fleet} units and a sample of "
        f"{len(problem.requests):,} calls; ε = 0. A solve is the worth of one set of sites. The "
        "objective is calls on time with foresight, or for risk the α-response time in minutes.",
        ["run", "stations", "objective", "bound", "solves", "seconds"],
    )

    def add(label, result):
        figures = (round(result.objective, 2), round(result.bound, 2))
        solves, stations = result.details.get("solves", "–"), len(result.allocation.to_json())
        table.rows.append([label, stations, *figures, solves, f"{result.seconds:.1f}"])

    greedy = registry.run("site-greedy", problem, SolverLimits())
    add("`site-greedy`", greedy)
    add("`site-lazy`", lazy)
    if not quick:
        risk = problem.with_options(objective="risk", epsilon=0.02)
        add("`site-lazy`, risk, ε = 0.02", registry.run("site-lazy", risk, SolverLimits()))
    capped = problem.with_options(max_stations=sites // 2)
    for method in ("site-lazy", "site-exact"):
        result = registry.run(method, capped, SolverLimits(3 if quick else 20))
        add(f"`{method}`, at most {sites // 2} stations", result)
    seconds, _, peak_gb = in_child(_scoring_seconds, study, lazy.allocation, weeks)
    label = f"one policy scored on {weeks} sampled weeks, with drawing them, in {peak_gb:.1f} GB"
    table.rows.append([label, *"––––", f"{seconds:.1f}"])
    return table


def _scoring_seconds(study, allocation, weeks):
    study.score(Strategy.flat(allocation), "fresh", 1)  # loads the compiled simulator
    return timed(study.score, Strategy.flat(allocation), "fresh", weeks)[1]


def _fewest_stations(study, lazy, quick):
    order = [step["station"] for step in lazy.details["build_order"]]
    fleet, everywhere = study.settings.fleet.units, np.ones(len(study.names), bool)
    if quick:
        study = replace(study, settings=study.settings.with_plan(time_limit_s=0.3))

    @cache
    def first(count):
        sites = np.isin(study.names, order[:count])
        return place_fleet(study, "search", sites, fleet, lazy.allocation).allocation

    def validated(allocation):
        return study.score(Strategy.flat(allocation), "validation").tally.share(1)

    best = place_fleet(study, "search", everywhere, fleet, lazy.allocation).allocation
    floor, least = validated(best) - KEEPS_SHARE_WITHIN, -(-fleet // study.capacity.min())
    fewest = bisect_left(
        range(len(order)), True, least, key=lambda count: validated(first(count)) >= floor
    )
    rows = {
        "`search` on all stations": best,
        f"`search` on the first {fewest} of the build order": first(fewest),
        "`site-lazy`, with the model's own allocation": lazy.allocation,
        "`greedy` on all stations": place_fleet(study, "greedy", everywhere, fleet).allocation,
        "`uniform`": place_fleet(study, "uniform", everywhere, fleet).allocation,
    }
    table = Table(
        "Siting: how few stations will do",
        f"The same city. The fewest stations of the build order whose priority 1 on-time share on "
        f"validation weeks is within {100 * KEEPS_SHARE_WITHIN:g} points of the share with all "
        f"{len(study.names)} (the paper: 43 of 58). Gains are in points over the first row, on "
        f"{study.settings.site.fresh_weeks} fresh weeks and on the log's test days, by the "
        "operations simulator. Only `search` reserves units.",
        ["allocation", "stations staffed", "fresh weeks", "gain", "test days", "gain"],
    )
    reference = {part: study.score(Strategy.flat(best), part).tally for part in ("fresh", "test")}
    for label, allocation in rows.items():
        row = [label, len(allocation.to_json())]
        for part, base in reference.items():
            tally = study.score(Strategy.flat(allocation), part).tally
            row += [percent(tally.share(1)), gain_text(gain(tally, base, 1))]
        table.rows.append(row)
    return table


def _against_spopt(problem, quick):
    table = Table(
        "Siting: against PySAL's spopt",
        "The same calls, spaced so that none overlap, with one unit a station: siting is then "
        "maximal covering, and `site-exact` must cover as many calls as spopt's MCLP (solved by "
        "HiGHS). Times include building the model.",
        ["stations", "spopt", "`site-exact`", "`site-lazy`", "spopt, s", "exact, s", "lazy, s"],
    )
    installed = find_spec("spopt") is not None
    if not installed:
        table.method += " **spopt is not installed, so this check did not run**: add "
        table.method += "`--group benchmarks` to `uv run`."
    requests = problem.requests
    spaced = np.arange(len(requests)) * (requests.round_trip_min.max() + 1)
    apart = replace(problem, requests=replace(requests, time_min=spaced))
    for count in (3,) if quick else (10, 25):
        covering = replace(apart, fleet=count, capacity=np.ones_like(problem.capacity))
        covering = covering.with_options(max_stations=count)
        exact, lazy = (
            registry.run(m, covering, SolverLimits()) for m in ("site-exact", "site-lazy")
        )
        covered, seconds = _spopt(covering) if installed else ("–", None)
        if installed and covered != exact.objective:
            raise AssertionError(f"spopt covers {covered} calls, site-exact {exact.objective}")
        times = [f"{s:.1f}" if s else "–" for s in (seconds, exact.seconds, lazy.seconds)]
        table.rows.append([count, covered, int(exact.objective), int(lazy.objective), *times])
    return table


def _spopt(problem):
    import pulp
    from spopt.locate import MCLP

    requests, within_min = problem.requests, problem.targets.threshold(1)
    minutes = np.full((len(requests), len(problem.stations)), 2 * within_min)
    minutes[requests.call, requests.station] = requests.response_min

    def solve():
        model = MCLP.from_cost_matrix(minutes, np.ones(len(minutes)), within_min, problem.fleet)
        model.solve(pulp.HiGHS(msg=False, gapRel=0), results=False)
        return round(model.problem.objective.value())

    with warnings.catch_warnings(action="ignore"):
        return timed(solve)
