"""Two vehicle types: speed and bounds at the paper's sizes, and held-out coverage on a real log."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Table, in_child, real_data
from emsplan.core.intervals import gain, ratio, share
from emsplan.daily import solve_and_select
from emsplan.ingest.setup import propose_settings
from emsplan.ingest.store.refresh import load_history
from emsplan.models.problem import SolverLimits
from emsplan.models.two_types import methods
from emsplan.models.two_types.problem import TwoTypeProblem
from emsplan.models.two_types.rules import CLASSES, CoverageRules
from emsplan.models.two_types.scenarios import Scenarios
from emsplan.service import Service
from emsplan.settings.fleet import FleetSettings
from emsplan.studies.features import fit_features
from emsplan.studies.planning.study import set_up_study, split_by_weekday
from emsplan.wording import gain_text, percent

# Demand points, sites, scenarios, and the time limit of mec-sabc in seconds.
SIZES = [
    (168, 16, 10, 10),
    (500, 50, 100, 10),
    (900, 100, 150, 600),
    (1500, 100, 200, 600),
    (168, 100, 200, 600),
]
MEC_S = 12
# The log, and its basic and advanced units.
SAN_FRANCISCO = [("calls-2018-downtown.csv.gz", 4, 10), ("calls-2020-04-citywide.csv.gz", 9, 25)]


def run(quick):
    tables = [speed([(168, 16, 4, 1)] if quick else SIZES, 1 if quick else MEC_S)]
    if not quick and real_data("san_francisco"):
        tables.append(san_francisco())
    return tables


def instance(points, sites, scenarios):
    """The paper gives the share of points with an incident: 30% of 168, and 1% of 1,500."""
    rng = np.random.default_rng([points, sites, scenarios])
    centres = rng.uniform(5, 25, (6, 2))
    scenes = np.clip(centres[rng.integers(6, size=points)] + rng.normal(0, 4, (points, 2)), 0, 30)
    km = np.linalg.norm(scenes[:, None] - rng.uniform(2, 28, (sites, 2)), axis=2)
    active = np.exp(np.interp(np.log(points), np.log([168, 1500]), np.log([0.3, 0.01])))
    scenario, point = np.nonzero(rng.random((scenarios, points)) < active)
    need = rng.choice([1, 2, 3], len(point), p=[0.8, 0.15, 0.05])
    als = rng.binomial(need, 0.35)
    names = tuple(f"S{site:03}" for site in range(sites))
    first = np.searchsorted(scenario, np.arange(scenarios + 1))
    bundles = Scenarios(names, first, need - als, als, 1 + 2 * km[point])
    return TwoTypeProblem(bundles, CoverageRules(10, 30), bls=35, als=20)


def solved(method, size, time_s, start=None):
    return methods.solve(method, instance(*size), SolverLimits(time_s), start)


def speed(sizes, mec_s):
    table = Table(
        "Two vehicle types at the paper's sizes",
        "Generated cities of 30 × 30 km, response 1 min + 2 min a km, 35 BLS and 20 ALS units, "
        "τ = 10 and τmax = 30 min. Of the incidents 80% need one unit, 15% two and 5% three. No "
        f"site is pruned. `mec` goes on from `mec-sabc` for at most {mec_s} s. Both gaps are to "
        "the lower of their two bounds on the full model. The last row has the most incidents.",
        [
            *("points × sites × scenarios", "incidents", "`mec-sabc` s (limit)", "GB"),
            *("`mec-sabc`", "gap", "`mec`", "gap", "bound"),
        ],
    )
    solved("mec", (168, 4, 2), 1)  # fills Numba's cache
    for *size, time_s in sizes:
        first, seconds, peak_gb = in_child(solved, "mec-sabc", size, time_s)
        second = solved("mec", size, mec_s, first.allocation)
        bound = min(first.bound, second.bound)
        row = [" × ".join(map(str, size)), f"{first.details['incidents']:,}"]
        row += [f"{seconds:.1f} ({time_s})", f"{peak_gb:.2f}"]
        for result in (first, second):
            row += [f"{result.objective:.3f}", percent(bound - result.objective, result.objective)]
        table.rows.append([*row, f"{bound:.3f}"])
    return table


def san_francisco():
    table = Table(
        "Two vehicle types in San Francisco",
        "Test days of every weekday, targets of 8 and 20 min, 5 s a method, assumed fleets. "
        "Classes and decay benefit are of the busiest two hours. On time is priority 1 in the "
        "operations simulator over whole days. Gains are over `search`, which ignores type, with "
        "paired 95% intervals over days; coverage is in points of weight per incident.",
        [
            *("log, BLS + ALS", "method", *CLASSES, "decay benefit", "coverage gain"),
            *("on time", "on-time gain"),
        ],
    )
    for log, bls, als in SAN_FRANCISCO:
        with tempfile.TemporaryDirectory() as folder:
            study = _study(Path(folder), log, bls, als)
        scores = {
            found.method: study.score(found.strategy, "test")
            for found in solve_and_select(study).candidates
        }
        blind = scores["search"]
        for method in ("proportional", "search", "mec-sabc", "mec"):
            own = scores[method]
            figures = own.coverage.to_json()
            change = own.coverage.objective - blind.coverage.objective
            gains = [
                ratio(change, own.coverage.incidents),
                gain(own.period.tally, blind.period.tally, 1),
            ]
            coverage, on_time = ("–" if own is blind else _gain(one) for one in gains)
            row = [f"{log.split('.')[0]}, {bls} + {als}", f"`{method}`"]
            row += [*map(percent, figures["classes"].values()), f"{figures['decay_benefit']:.3f}"]
            table.rows.append([*row, coverage, percent(share(own.period.tally, 1).value), on_time])
    return table


def _gain(interval):
    return gain_text(interval) + (", inside the noise" if interval.inside_noise else "")


def _study(folder, log, bls, als):
    data = real_data("san_francisco")
    propose_settings(
        folder,
        data / log,
        fleet=bls + als,
        stations=data / "stations.csv",
        hospitals=data / "hospitals.csv",
        timezone="America/Los_Angeles",
        within_min=8,
    ).save()
    service = Service.open(folder)
    plan = {"time_limit_s": 5, "methods": ("search", "mec-sabc", "mec")}
    settings = service.settings.model_copy(
        update={
            "fleet": FleetSettings(units=bls + als, bls=bls, als=als),
            "plan": service.settings.plan.model_copy(update=plan),
        }
    )
    history = load_history(service)
    features = fit_features(history, settings, split_by_weekday(history, settings, None, None))
    return set_up_study(features, None, service.resolve)
