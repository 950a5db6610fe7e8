"""Small changes to a roster, each kept if the simulator finds it better on the sampled weeks."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emsplan.core.requests import DAY_MIN
from emsplan.core.roster import Crew
from emsplan.progress import log
from emsplan.search.budget import Budget
from emsplan.search.local_search import LocalSearch, Solution
from emsplan.search.penalised import PenalisedObjective
from emsplan.studies.rostering.design import OVER_BUDGET, RosterDesign, name_and_measure
from emsplan.studies.rostering.features import RosterFeatures
from emsplan.studies.rostering.need import CrewNeed
from emsplan.studies.rostering.placing import PENALTY_WEIGHT, StationSearch
from emsplan.studies.rostering.rules import RosterRules, starts_of

_LEAST_GAIN = 2e-4  # as a share of the urgent calls; less is mostly noise
_NEAR_MIN = 60
_OTHER_STATIONS = 2

Crews = tuple[Crew, ...]
Edit = dict[int, dict[str, Any]]  # the new fields of some crews


def polish_roster(
    features: RosterFeatures,
    need: CrewNeed,
    design: RosterDesign,
    hours: float,
    against: RosterDesign,
) -> RosterDesign:
    settings, weeks, rules = features.settings, need.weeks, features.rules.for_hours(hours)
    rng, objective = np.random.default_rng(settings.plan.seed), settings.objective
    budget = Budget(settings.roster.trials, time.perf_counter() + settings.roster.time_limit_s)
    penalised = PenalisedObjective(objective, weeks.estimate(weeks.totals(against.roster)[0]))
    most_hours = max((1 + OVER_BUDGET) * hours, design.hours)

    def evaluate(crews: Crews) -> Solution[Crews]:
        totals, worked = weeks.totals(weeks.make_roster(crews))
        found = penalised.assess(weeks.estimate(totals))
        value = float(found.value) if worked <= most_hours else -math.inf
        return Solution(crews, value, float(found.penalty))

    def neighbourhood(search: LocalSearch[Crews]) -> Iterator[list[Solution[Crews]]]:
        first = search.current.state
        placing = StationSearch(need, first, rules, objective, against.crews)
        edits = list(_edit_one_crew(first, rules, placing))
        for edit in [
            *_shift_starts(first, rules),
            *(edits[i] for i in rng.permutation(len(edits))),
        ]:
            crews = search.current.state
            tried = tuple(replace(c, **edit[i]) if i in edit else c for i, c in enumerate(crews))
            if tried != crews and not rules.broken(tried):
                budget.work -= 1
                yield [evaluate(tried)]

    search = LocalSearch(evaluate(design.crews), budget, _LEAST_GAIN, PENALTY_WEIGHT)
    crews = search.climb(neighbourhood)
    if budget.out_of_time:
        log.info("Polishing stopped at its time limit, with %d trials left", budget.work)
    return name_and_measure(weeks, crews, design.solved)


def _shift_starts(crews: Sequence[Crew], rules: RosterRules) -> Iterator[Edit]:
    """Start all the crews of one start time, or of every one, a little earlier or later."""
    free = [c for c, crew in enumerate(crews) if crew.name not in rules.keep]
    groups = [[c for c in free if crews[c].start_min == s] for s in sorted(starts_of(crews))]
    for group in (free, *groups):
        for step in (-_NEAR_MIN, _NEAR_MIN):
            yield {c: {"start_min": (crews[c].start_min + step) % DAY_MIN} for c in group}


def _edit_one_crew(
    crews: Sequence[Crew], rules: RosterRules, placing: StationSearch
) -> Iterator[Edit]:
    """Give one crew another station, or the next start time before or after its own."""
    starts = sorted(starts_of(crews))
    for c, crew in enumerate(crews):
        if crew.name not in rules.keep:
            for station in placing.shortlist(c)[:_OTHER_STATIONS]:
                yield {c: {"station": rules.stations[station]}}
            at = starts.index(crew.start_min)
            for start in sorted({starts[at - 1], starts[(at + 1) % len(starts)]}):
                yield {c: {"start_min": start}}
