"""Which relocation policy to follow, and with what parameters."""

from typing import Any

from emsplan.report.relocation import (
    RelocationReport,
    encode_relocation,
    encode_relocation_tables,
    render_relocation,
)
from emsplan.service import Service
from emsplan.tasks.features import build_features
from emsplan.tasks.ingest import ingest
from emsplan.tasks.publish import publish
from emsplan.tasks.runtime.service_flow import service_flow
from emsplan.tasks.simulate import choose, collect_findings, simulate_test, simulate_validation
from emsplan.tasks.solve.relocation import refit, set_up_study, solve_starts, sweep_policies
from emsplan.tasks.split import split_all_days


@service_flow
def relocation(folder: str) -> dict[str, Any]:
    service = Service.open(folder)
    settings = service.settings.with_plan(simulator="operations")  # The other cannot relocate.

    history = ingest(service)
    split = split_all_days(history, settings)
    features = build_features(history, settings, split, service.resolve)
    study = set_up_study(features)

    candidates = sweep_policies(study, solve_starts(study))
    validation = simulate_validation(study, candidates)
    selection = choose(study, candidates, validation)

    test = simulate_test(study, selection)
    findings = collect_findings(study, selection, test, refit(study, selection.choice))

    report = RelocationReport(findings, history.digest, history.notes)
    tables = encode_relocation_tables(report)
    return publish(service, "relocation", report, encode_relocation, tables, render_relocation)
