"""How every study ends: log to MLflow, draw the report, write the files, and attach them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from emsplan.errors import InputError
from emsplan.progress import log
from emsplan.report.page import REPORT_FILE, with_plotly, without_plotly
from emsplan.report.study import Published, R
from emsplan.report.study_json import Json
from emsplan.service import Service
from emsplan.settings import Settings
from emsplan.studies import publishing
from emsplan.studies.publishing import Files
from emsplan.tasks.runtime.task import cached_task, local_task
from emsplan.tasks.tracking.client import Tracked, amend, finish, track
from emsplan.tasks.tracking.runs import replaced_run, study_run


def publish(
    service: Service,
    kind: str,
    report: R,
    encode: Callable[[R], Json],
    tables: Files,
    render: Callable[..., Files],
    *shown: Any,
) -> Published[R]:
    """Give the JSON as it was written, with its run's id and a warning of each failure.

    The JSON is `encode(report)`, and the pages are `render(report, *shown)`. The MLflow run stays
    open until the files are written, so a kill in between never looks finished.
    """
    document = local_task(encode, "assemble")(report)
    tracked = local_task(_track, "track")(service, kind, report.settings, document)
    report = _add_warnings(report, tracked.warning)
    pages: Files = {REPORT_FILE: None}
    try:
        pages = cached_task(_render, "render report")(render, report, *shown)
    except Exception as error:  # a result must not be lost to its pictures
        report = _add_warnings(report, f"The report could not be drawn: {error!r}.")
    document = document | {"warnings": report.warnings, "mlflow_run_id": tracked.run_id}
    paths = local_task(_write, "publish")(service, kind, document, tables, pages)
    if tracked.run_id:
        finish(service, tracked.run_id, paths)
    report = _add_warnings(report, *publishing.warn_of_open_files(paths))
    result: Published[R] = Published(document, warnings=report.warnings)
    result.report = report
    return result


def _add_warnings(report: R, *warnings: str | None) -> R:
    added = [warning for warning in warnings if warning]
    return replace(report, run_warnings=[*report.run_warnings, *added]) if added else report


def _track(service: Service, kind: str, settings: Settings, document: Json) -> Tracked:
    run = study_run(kind, document, settings.model_copy(update={"run": service.settings.run}))
    return track(service, run, document["data_digest"], document if kind == "plan" else None)


def _render(render: Callable[..., Files], *arguments: Any) -> Files:
    return without_plotly(render(*arguments))


def _write(service: Service, kind: str, document: Json, tables: Files, pages: Files) -> list[Path]:
    replaced = None
    with suppress(OSError, InputError, KeyError):  # no plan of that date, or a damaged one
        earlier = publishing.read_plan(service.plans / document["date"])
        replaced = earlier["mlflow_run_id"], replaced_run(earlier)
    paths = publishing.publish(service, kind, document, {**tables, **with_plotly(pages)})
    log.info("Published %s", paths[0].parent)
    for warning in publishing.warn_of_open_files(paths):
        log.warning(warning)
    if replaced and replaced[0] and document["mlflow_run_id"]:
        amend(service, *replaced)
    return paths
