"""Each method's share of calls on time on test days, over all seven weekdays."""

import sys
import tempfile
from collections import Counter
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from benchmarks.cities import real_service, synthetic_service
from benchmarks.harness import Table
from emsplan.core.intervals import gain, share
from emsplan.core.score import Score
from emsplan.daily import solve_and_select
from emsplan.ingest.store.refresh import load_history
from emsplan.models import registry
from emsplan.models.problem import SolverLimits
from emsplan.studies.candidates import Candidate, choose
from emsplan.studies.evaluate import evaluate
from emsplan.studies.features import fit_features
from emsplan.studies.placing import attempt, solve, state_problem
from emsplan.studies.planning.methods import with_overrides
from emsplan.studies.planning.study import set_up_study, split_by_weekday
from emsplan.studies.splits import next_day
from emsplan.wording import gain_text, percent, share_text

METHODS = ["proportional", "greedy", "mexclp", "tbo", "ptbo", "ptbo-re", "search", "joint"]
CITIES = {
    "Montgomery, 30 units": lambda folder: real_service(folder, "montgomery"),
    "Virginia Beach, 18 units": lambda folder: real_service(folder, "virginia_beach"),
}
UNBROKEN = "`ptbo-re`, no tie-break"
TIME_LIMIT_S, HINDSIGHT_S = 10, 30


def run(quick):
    cities = {"Synthetic, 58 units": lambda f: synthetic_service(f, weeks=9)} if quick else CITIES
    tables = []
    for city, make in cities.items():
        with tempfile.TemporaryDirectory() as folder:
            if service := make(Path(folder) / "service"):
                tables.append(_methods(city, *_week(service, quick)))
                print(tables[-1].markdown(), file=sys.stderr, flush=True)
    return tables


def _week(service, quick):
    """Per row, its candidates and their scores on the test days of the seven plans."""
    settings = with_overrides(service.settings, METHODS, "operations")
    settings = settings.with_plan(time_limit_s=1 if quick else TIME_LIMIT_S)
    history = load_history(service)

    def plan(ahead):
        split = split_by_weekday(history, settings, next_day(history) + timedelta(ahead), None)
        features = fit_features(history, settings, split, service.resolve)
        study = set_up_study(features, None, service.resolve)
        selection = solve_and_select(study)
        candidates, validation = selection.candidates, selection.validation
        rows = {f"`{c.method}`": c for c in candidates}
        unbroken = replace(
            study.features, settings=study.features.settings.with_plan(tie_break=False)
        )
        rows[UNBROKEN] = attempt("ptbo-re", lambda: solve(unbroken, "ptbo-re"))
        for label, wide in (("published", True), ("chosen on one weekday", False)):
            criteria = replace(study.criteria, whole_period=wide)
            rows[label] = choose(candidates, validation, criteria).candidate
        return study.features, rows

    bases, rows = zip(*map(plan, range(1 if quick else 7)), strict=True)
    candidates = {name: [day[name] for day in rows] for name in rows[0]}
    best = _hindsight(bases, candidates["`search`"][0], quick)
    candidates["hindsight"] = [Candidate("search", "feasible", best)] * len(bases)
    scores = {
        name: [
            each.strategy and evaluate(each.strategy, features.world.on(features.split.test))
            for each, features in zip(week, bases, strict=True)
        ]
        for name, week in candidates.items()
    }
    return candidates, scores, settings.response_targets


def _hindsight(bases, searched, quick):
    """The best one allocation that a long search finds on the test days themselves."""
    days = tuple(sorted(day for features in bases for day in features.split.test))
    problem = state_problem(replace(bases[0], split=replace(bases[0].split, train=days, fit=days)))
    problem = replace(problem, start=searched.results[0].allocation, sampled=None)
    limits = SolverLimits(1 if quick else HINDSIGHT_S)
    best = registry.run("search", problem, limits).strategy
    if problem.objective.shortfalls(evaluate(best, bases[0].world.on(days)).tally):
        # Targets that nothing meets must not lower the mark that the methods are held to.
        free = replace(problem.targets, alpha=(0.99,))
        problem = replace(problem, targets=free, options={"reserved": 0})
        best = registry.run("search", problem, limits).strategy
    return best


def _gain(scores, others, priority):
    """Over the weekdays on which both gave an allocation."""
    pairs = [(a, b) for a, b in zip(scores, others, strict=True) if a and b]
    if scores is others or not pairs:
        return ""
    change = gain(*(_joined(side).tally for side in zip(*pairs, strict=True)), priority)
    return gain_text(change) + (" ~" if change.inside_noise else "")


def _joined(scores):
    whole = Score.joined([score for score in scores if score])
    return replace(whole, days=np.sort(whole.days))


def _methods(title, candidates, scores, targets):
    whole = _joined(scores["hindsight"]).tally
    lower = range(2, whole.calls.shape[1] + 1)
    goals = "; ".join(f"P{p} {targets.threshold(p):g} min" for p in [1, *lower])
    table = Table(
        title,
        f"{len(whole.days)} test days, {whole.calls[:, 0].sum():,} priority 1 calls. {goals}.",
        ["Method", "Found by", "P1 on time", "P1 over `tbo`"],
    )
    table.header += [*(f"P{p} on time" for p in lower), "P2 mean, min", "Km a day"]
    for name, week in scores.items():
        solved = [each for each in candidates[name] if each.strategy]
        if not solved:
            causes = dict.fromkeys(each.status for each in candidates[name])
            table.rows.append([name, ", ".join(causes), *["–"] * (len(table.header) - 2)])
            continue
        finders = Counter(each.found_by for each in solved)
        found_by = ", ".join(f"{finder} {days}" for finder, days in finders.most_common())
        if cut := sum(each.cut_short for each in solved):
            found_by += f" ({cut} cut short)"
        name += f" ({len(solved)} of {len(week)} weekdays)" if len(solved) < len(week) else ""
        joined = _joined(week)
        table.rows.append(
            [
                *(name, found_by, share_text(share(joined.tally, 1))),
                _gain(week, scores["`tbo`"], 1),
                *(percent(joined.tally.share(p)) for p in lower),
                f"{joined.kpi.by_priority[2].mean_min:.1f}",
                f"{joined.cost.km:,.0f}",
            ]
        )
    return table
