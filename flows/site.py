"""Which stations to open, and what another unit buys."""

from typing import Any

from emsplan.evaluation.study import conduct
from emsplan.flows.hosting.service_flow import service_flow
from emsplan.report.backdrop import backdrop_of
from emsplan.report.site import render_site
from emsplan.service import Service
from emsplan.siting.document import assemble, files_of
from emsplan.siting.sites import with_flags
from emsplan.siting.study import prepare
from emsplan.tasks.history import ingest
from emsplan.tasks.publishing import publish
from emsplan.tasks.runtime.steps import AS_TASKS


@service_flow
def site(folder: str, options: dict[str, Any] | None = None) -> dict[str, Any]:
    """`options` override the keys of [site] in emsplan.toml."""
    service = Service.open(folder)
    settings = with_flags(service.settings, options or {})

    history = ingest(service)
    study = AS_TASKS.run("prepare sites", prepare, history, settings, service.resolve, AS_TASKS)
    findings = conduct(study, AS_TASKS)
    document = AS_TASKS.run("assemble", assemble, findings, history)
    files = files_of(document)
    shown = findings, backdrop_of(study.basis.world, service)
    return publish(service, "site", study.basis.settings, document, files, render_site, *shown)
