"""The daily job: compare the methods, choose one on validation days, and publish its plan."""

from typing import Any

from emsplan.daily import read_day, warn_if_stale
from emsplan.report.backdrop import Backdrop, backdrop_of
from emsplan.report.plan import PlanReport
from emsplan.report.plan_json import encode_plan, encode_plan_tables
from emsplan.service import Service
from emsplan.studies.planning.methods import with_overrides
from emsplan.studies.publishing import Files
from emsplan.tasks.features import build_features
from emsplan.tasks.follow_up import follow_up, track_record
from emsplan.tasks.ingest import ingest, note_announced, read_last_plan
from emsplan.tasks.publish import publish
from emsplan.tasks.runtime.pruning import prune
from emsplan.tasks.runtime.service_flow import name_plan_run, service_flow
from emsplan.tasks.simulate import choose, collect_findings, simulate_test, simulate_validation
from emsplan.tasks.solve import plan as solve
from emsplan.tasks.split import split_by_weekday


@service_flow
def plan(
    folder: str,
    date: str | None = None,
    methods: list[str] | None = None,
    simulator: str | None = None,
    levers: list[str] | None = None,
    ladder: bool = False,
) -> dict[str, Any]:
    """Plan `date`: YYYY-MM-DD, "today" in the service's zone, or the day after the last call."""
    service = Service.open(folder)
    settings = with_overrides(service.settings, methods, simulator, levers, ladder)
    on = read_day(settings, date) if date else None

    # Ingest. Earlier plans are replayed now, so that the track record includes yesterday.
    history = ingest(service)
    follow_up(service, history, tracking=False)
    last = read_last_plan(service, history, on)

    # The split, then the features: feasible stations, round-trip times and Poisson rates.
    split = split_by_weekday(history, settings, on, last)
    name_plan_run(service, split.date)
    features = build_features(history, settings, split, service.resolve)
    study = solve.set_up_study(features, last, service.resolve)

    # Solve each method, simulate each answer on the validation days, and choose.
    candidates = solve.run_methods(study)
    if study.runs_joint:
        candidates.append(solve.search_jointly(study, candidates))
    validation = simulate_validation(study, candidates)
    more = study.propose_last_plan(candidates[0])
    if broken := study.limits_broken_by_joint(candidates, validation):
        more.insert(0, solve.search_jointly(study, candidates, halved=broken))
    validation |= simulate_validation(study, more)
    selection = choose(study, candidates + more, validation)

    # Score on the test days, and refit the choice on all history. Neither changes the choice.
    test = simulate_test(study, selection)
    findings = collect_findings(study, selection, test, solve.refit(study, selection.choice))
    table = solve.score_cover_table(study, findings.chosen.strategy, findings.baseline.test)
    gains = solve.measure_levers(study, findings) if ladder else ()

    # Publish.
    stale = warn_if_stale(settings, split, on)
    record = track_record(service, split.date, settings.objective.priority)
    report = PlanReport(findings, history.digest, history.notes, last, table, gains, stale, record)
    tables, backdrop = encode_plan_tables(report), backdrop_of(features.world, service)
    result = publish(service, "plan", report, encode_plan, tables, _render, backdrop)

    # Tidy up. Earlier plans' replays go to MLflow only now, where it cannot delay this one.
    if date in (None, "today"):
        note_announced(service, history)
    follow_up(service, history)
    prune(service)
    return result


def _render(report: PlanReport, under: Backdrop) -> Files:
    from emsplan.report.plan_page import render_plan  # a cached report spares this slow import

    return render_plan(report, under)
