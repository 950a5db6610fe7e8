"""Which shifts to work, and where."""

from typing import Any

from emsplan.report.roster import RosterReport
from emsplan.report.roster_files import encode_roster, encode_roster_tables, render_roster
from emsplan.service import Service
from emsplan.studies.rostering.features import with_flags
from emsplan.studies.rostering.study import CAUTIOUS
from emsplan.tasks.features import build_features
from emsplan.tasks.ingest import ingest
from emsplan.tasks.publish import publish
from emsplan.tasks.runtime.service_flow import service_flow
from emsplan.tasks.simulate import choose, collect_findings, simulate_test, simulate_validation
from emsplan.tasks.solve import roster as solve
from emsplan.tasks.split import split_all_days


@service_flow
def roster(folder: str, options: dict[str, Any] | None = None) -> dict[str, Any]:
    """`options` override the keys of [roster] in emsplan.toml."""
    service = Service.open(folder)
    settings = with_flags(service.settings, options or {}).with_plan(simulator="operations")

    history = ingest(service)
    split = split_all_days(history, settings)
    demand = solve.forecast_demand(history, settings, split)
    features = solve.scale_to_demand(
        build_features(history, settings, split, service.resolve), demand
    )
    study = solve.set_up_study(features, solve.settle_budget(features))

    following = solve.follow_demand.submit(study)
    picked = solve.pick_shifts(study)
    candidates = study.list_candidates(picked, solve.polish(study, picked), following.result())
    validation = simulate_validation(study, candidates)
    if study.needs_caution(candidates, validation):
        candidates.append(study.propose(CAUTIOUS, solve.pick_shifts_cautiously(study, picked)))
        validation |= simulate_validation(study, candidates[-1:])
    selection = choose(study, candidates, validation)

    test = simulate_test(study, selection)
    findings = collect_findings(study, selection, test, solve.try_other_hours(study, picked))

    report = RosterReport(findings, history.digest, history.notes)
    tables = encode_roster_tables(report)
    return publish(service, "roster", report, encode_roster, tables, render_roster)
