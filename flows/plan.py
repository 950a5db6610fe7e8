"""The daily job: compare the methods, choose one on validation days, and publish its plan."""

from typing import Any

from emsplan.evaluation.publishing import Files
from emsplan.evaluation.splits import next_day
from emsplan.flows.hosting.service_flow import name_plan_run, service_flow
from emsplan.planning.daily import make_plan, read_day
from emsplan.planning.methods import with_overrides
from emsplan.planning.study import PlanFindings
from emsplan.planning.tables import plan_tables
from emsplan.report.backdrop import Backdrop, backdrop_of
from emsplan.report.sheets import day_sheet
from emsplan.service import Service
from emsplan.tasks.follow_up import follow_up, track_record
from emsplan.tasks.history import ingest, note_announced
from emsplan.tasks.pruning import prune
from emsplan.tasks.publishing import publish
from emsplan.tasks.runtime.steps import AS_TASKS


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
    settings = with_overrides(service.settings, methods, simulator, levers)
    on = read_day(settings, date) if date else None

    history = ingest(service)
    # So that the track record includes yesterday. MLflow comes later, and cannot delay the plan.
    follow_up(service, history, tracking=False)
    if on is None:
        name_plan_run(service, next_day(history))
    findings, document = make_plan(
        history, settings, on, service.resolve, AS_TASKS, service=service, ladder=ladder
    )
    document["track_record"] = track_record(service, findings.basis.split.date)
    files = plan_tables(document)
    shown = findings, backdrop_of(findings.basis.world, service)
    document = publish(service, "plan", findings.basis.settings, document, files, _report, *shown)

    if date in (None, "today"):
        note_announced(service, history)
    follow_up(service, history)
    prune(service)
    return document


def _report(plan: dict[str, Any], findings: PlanFindings, under: Backdrop) -> Files:
    from emsplan.report.plan import render_plan  # a cached report spares this slow import

    return render_plan(plan, findings, under) | day_sheet(plan)
