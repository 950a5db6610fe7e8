"""Tunes and back-tests relocation policies."""

from typing import Any

from emsplan.evaluation.study import conduct
from emsplan.flows.hosting.service_flow import service_flow
from emsplan.relocation.document import assemble, files_of
from emsplan.relocation.study import prepare
from emsplan.report.relocation import render_relocation
from emsplan.service import Service
from emsplan.tasks.history import ingest
from emsplan.tasks.publishing import publish
from emsplan.tasks.runtime.steps import AS_TASKS


@service_flow
def relocation(folder: str) -> dict[str, Any]:
    service = Service.open(folder)

    history = ingest(service)
    study = AS_TASKS.run(
        "build features", prepare, history, service.settings, service.resolve, AS_TASKS
    )
    findings = conduct(study, AS_TASKS)
    document = AS_TASKS.run("assemble", assemble, findings, history)
    files = files_of(document, findings.conclusion)
    return publish(service, "relocation", study.basis.settings, document, files, render_relocation)
