"""The daily plan without Prefect, for `emsplan.api.plan`. It follows `flows/plan.py`."""

from datetime import date, datetime
from functools import partial
from pathlib import Path

from emsplan.core.time_zones import load_time_zone
from emsplan.errors import InputError
from emsplan.ingest.history import History
from emsplan.report.plan import PlanReport
from emsplan.service import Service
from emsplan.settings import Settings
from emsplan.studies.candidates import Candidate
from emsplan.studies.features import Resolve, fit_features
from emsplan.studies.joint import CAUTIOUS, JOINT
from emsplan.studies.placing import attempt
from emsplan.studies.planning.lever_gains import measure_levers
from emsplan.studies.planning.methods import order_solves
from emsplan.studies.planning.previous import read_last_plan
from emsplan.studies.planning.study import (
    PlanStudy,
    baseline_strategy,
    set_up_study,
    split_by_weekday,
)
from emsplan.studies.splits import Split
from emsplan.studies.study import Selection, check_simulator, collect_findings, select, simulate
from emsplan.wording import count


def make_plan(
    history: History,
    settings: Settings,
    on: date | None = None,
    resolve: Resolve = Path,
    *,
    service: Service | None = None,
    ladder: bool = False,
) -> PlanReport:
    """Make one day's plan. If a `service` is given, its last plan may be kept."""
    last = read_last_plan(service, history, on) if service else None
    split = split_by_weekday(history, settings, on, last)
    study = set_up_study(fit_features(history, settings, split, resolve), last, resolve)
    selection = solve_and_select(study)

    test, choice = simulate(study, selection.candidates, "test"), selection.choice
    refit = partial(study.refit, choice.candidate, baseline_strategy(choice))
    refitted = study.skip_refit(choice) or attempt(choice.candidate.method, refit)
    findings = collect_findings(study, selection, test, refitted, check_simulator(study.features))
    table = study.score_cover_table(findings.chosen.strategy, findings.baseline.test)
    gains = measure_levers(study, [*findings.scored], findings.baseline).rows if ladder else ()
    stale = warn_if_stale(settings, split, on)
    return PlanReport(findings, history.digest, history.notes, last, table, gains, stale)


def solve_and_select(study: PlanStudy) -> Selection[Candidate]:
    """Solve each method, simulate each answer on the validation days, and choose."""
    found: dict[str | None, Candidate] = {}
    for method, start in order_solves(study.methods):
        found[method] = attempt(method, partial(study.solve, method, found.get(start)))
    candidates = [found[method] for method in study.methods]
    if study.runs_joint:
        candidates.append(attempt(JOINT, partial(study.solve_joint, study.warm_starts(candidates))))
    validation = simulate(study, candidates, "validation")
    more = study.propose_last_plan(candidates[0])
    if broken := study.limits_broken_by_joint(candidates, validation):
        again = partial(study.solve_joint, study.warm_starts(candidates), broken)
        more.insert(0, attempt(CAUTIOUS, again))
    validation |= simulate(study, more, "validation")
    return select(study, candidates + more, validation)


def read_day(settings: Settings, text: str) -> date:
    if text == "today":
        return datetime.now(load_time_zone(settings.timezone)).date()
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not a date. Give YYYY-MM-DD, or today.") from None


def warn_if_stale(settings: Settings, split: Split, on: date | None) -> list[str]:
    """Warn of a log that ends long before the date given or, with no date, long before today."""
    last, until = split.history[-1], on or read_day(settings, "today")
    age: int = (until - last).days
    if age <= settings.run.stale_days:
        return []
    when = "before the planned day" if on else "ago"
    return [
        f"The data is stale: its last whole day is {last}, {count(age, 'day')} {when}. "
        "Check that exports still arrive."
    ]
