"""Hêche and others (2023): fleets of 42, 52 and 62, and what the start has to do with the gain."""

from dataclasses import replace

import numpy as np

from benchmarks.papers.experiment import Experiment, Plot
from emsplan.core.allocation import Allocation
from emsplan.core.strategy import Cover, Strategy
from emsplan.core.targets import Targets
from emsplan.fit.region import fit_region
from emsplan.models import registry
from emsplan.models.apportion import apportion, count_nearest_calls
from emsplan.models.problem import Problem
from emsplan.studies.evaluate import evaluate
from emsplan.studies.relocation import seconds_saved

PAPER = "Hêche and others (2023): relocation by Poisson risk"
GAMMAS = (0.0, 0.002, 0.004, 0.008, 0.02)
# The mean response in seconds with no relocation, then at each γ: the paper's tables 2 to 4.
PAPER_S = {
    42: (607.57, 605.64, 577.26, 582.65, 596.03, 603.56),
    52: (578.58, 567.11, 558.50, 565.18, 573.45, 577.46),
    62: (562.10, 559.17, 555.61, 555.73, 558.40, 560.31),
}
BEST_GAMMA = 0.002
SAVED, SUMMED = "saved, s", "saved if summed, s"


class _City:
    """The paper's stations hold any number of units."""

    def __init__(self, bed):
        features, self.bed = bed.features, bed
        self.world = features.world.on(features.split.test)
        self.room = np.full(len(bed.train.stations), 99)
        region = fit_region(features.world, features.settings, features.split.fit)
        self.region = region._replace(capacity=self.room)

    def rounded_down(self, fleet):
        calls = count_nearest_calls(self.bed.train)
        return Allocation.of(self.bed.train.stations, np.floor(fleet * calls / calls.sum()))

    def score(self, allocation, **parameters):
        cover = Cover("poisson-risk" if parameters else "none", parameters, self.region)
        return evaluate(replace(Strategy.flat(allocation), cover=cover), self.world)

    def savings(self, allocation, fixed, gamma):
        printed, summed = (self.score(allocation, gamma=gamma, summed=s) for s in (False, True))
        return {
            SAVED: seconds_saved(fixed, printed),
            "moves a day": round(printed.cost.moves),
            "more km, %": round(100 * (printed.cost.km / fixed.cost.km - 1)),
            SUMMED: seconds_saved(fixed, summed),
            "moves a day if summed": round(summed.cost.moves),
        }


def experiments(testbeds):
    city = _City(testbeds.get("Synthetic, 18 stations"))
    fleets = Experiment(
        "Relocation: fleets of 42, 52 and 62",
        "γ = 0.002 is best, and saves 30, 20 and 6 s at 56 to 68 moves a day.",
        f"{city.bed.name}, by the operations simulator. Each day starts from the paper's "
        "allocation, ⌊share of calls × fleet⌋, and stations have no capacity. Saved is in the mean "
        "response of all calls, by the paper's score and by ours that sums the chances.",
        ("fleet", "γ"),
        (Plot("γ", SAVED, ("fleet",)), Plot("γ", SUMMED, ("fleet",))),
        paper_rows=[
            {"fleet": fleet, "γ": gamma, SAVED: fixed - seconds}
            for fleet, (fixed, *moving) in PAPER_S.items()
            for gamma, seconds in zip(GAMMAS, moving, strict=True)
        ],
    )
    for fleet in testbeds.some(PAPER_S):
        start = city.rounded_down(fleet)
        fixed = city.score(start)
        for gamma in testbeds.some(GAMMAS):
            fleets.rows.append({"fleet": fleet, "γ": gamma} | city.savings(start, fixed, gamma))
    yield fleets

    starts = Experiment(
        "Relocation: the effect of the start",
        "30 s with a fleet of 42.",
        f"The same, with a fleet of 42 and γ = {BEST_GAMMA}. Rounding down leaves some units out "
        "and some stations empty. The other two starts place just as many units, by Sainte-Laguë's "
        "rule and by `search`.",
        ("city", "start"),
        (Plot("city", SAVED, ("start",)), Plot("city", SUMMED, ("start",))),
        paper_rows=[{"city": "Vaud", "start": "rounded down", SAVED: 30.3}],
    )
    real = (testbeds.get(name) for name in ("Montgomery", "Virginia Beach"))
    for each in [city, *(_City(bed) for bed in real if bed)]:
        paper, calls = each.rounded_down(42), each.bed.train.as_one_priority()
        problem = Problem(calls, paper.fleet, each.room, Targets((8,)))
        spread = apportion(count_nearest_calls(calls), paper.fleet, each.room)
        allocations = {
            "rounded down": paper,
            "proportional": Allocation.of(calls.stations, spread),
            "`search`": registry.run("search", problem, testbeds.limits(10)).allocation,
        }
        for name, start in allocations.items():
            fixed = each.score(start)
            row = {"city": each.bed.name, "start": name, "units": start.fleet}
            row["empty stations"] = int(np.sum(start.units == 0))
            row["fixed mean, s"] = round(60 * fixed.kpi.overall.mean_min)
            starts.rows.append(row | each.savings(start, fixed, BEST_GAMMA))
    yield starts
