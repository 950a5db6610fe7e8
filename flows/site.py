"""Which stations to open, and what another unit buys."""

from typing import Any

from emsplan.report.backdrop import backdrop_of
from emsplan.report.site import SiteReport
from emsplan.report.site_files import encode_site, encode_site_tables, render_site
from emsplan.service import Service
from emsplan.studies.siting.sites import with_flags
from emsplan.tasks.features import build_features
from emsplan.tasks.ingest import ingest
from emsplan.tasks.publish import publish
from emsplan.tasks.runtime.service_flow import service_flow
from emsplan.tasks.simulate import choose, collect_findings, simulate_test, simulate_validation
from emsplan.tasks.solve.site import examine_sites, set_up_study, solve_exactly, solve_samples
from emsplan.tasks.split import split_off_test_days


@service_flow
def site(folder: str, options: dict[str, Any] | None = None) -> dict[str, Any]:
    """`options` override the keys of [site] in emsplan.toml."""
    service = Service.open(folder)
    settings = with_flags(service.settings, options or {})

    history = ingest(service)
    split = split_off_test_days(history, settings)
    features = build_features(history, settings, split, service.resolve)
    study = set_up_study(features, service.resolve)

    candidates = solve_samples(study)
    validation = simulate_validation(study, candidates)
    if settings.site.exact_time_limit_s:
        candidates.append(
            solve_exactly(study.features, study.best_of_samples(candidates, validation))
        )
        validation |= simulate_validation(study, candidates[-1:])
    selection = choose(study, candidates, validation)

    test = simulate_test(study, selection)
    findings = collect_findings(study, selection, test, examine_sites(study, selection.choice))

    report = SiteReport(findings, history.digest, history.notes)
    tables, backdrop = encode_site_tables(report), backdrop_of(features.world, service)
    return publish(service, "site", report, encode_site, tables, render_site, backdrop)
