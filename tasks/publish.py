"""How every study ends: log to MLflow, draw the report, write the files, and attach them."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec

from emsplan.errors import InputError
from emsplan.evaluation import publishing
from emsplan.evaluation.document import Json
from emsplan.evaluation.publishing import Files
from emsplan.progress import log
from emsplan.report.page import REPORT_FILE, with_plotly, without_plotly
from emsplan.service import Service
from emsplan.settings import Settings
from emsplan.tasks.runtime.task import cached_task, local_task
from emsplan.tasks.tracking.client import Tracked, amend, finish, track
from emsplan.tasks.tracking.runs import replaced_run, study_run

P = ParamSpec("P")


def assemble(make_document: Callable[P, Json], *args: P.args, **kwargs: P.kwargs) -> Json:
    """Turn a study's findings into the content of its JSON file."""
    return local_task(make_document, "assemble")(*args, **kwargs)


def publish(
    service: Service,
    kind: str,
    settings: Settings,
    document: Json,
    files: Files,
    render: Callable[..., Files],
    *shown: Any,
) -> Json:
    """Give the document as it was written, with its run's id and a warning of each failure.

    `settings` are the study's own, and the report is `render(document, *shown)`. The run stays
    open until the files are written, so a kill in between never looks finished.
    """
    tracked = local_task(_track, "track")(service, kind, settings, document)
    warnings = [*document["warnings"], *filter(None, [tracked.warning])]
    document = document | {"warnings": warnings}
    report: Files = {REPORT_FILE: None}
    try:
        report = cached_task(_render, "render report")(render, document, *shown)
    except Exception as error:  # a result must not be lost to its pictures
        warnings.append(f"The report could not be drawn: {error!r}.")
    document |= {"mlflow_run_id": tracked.run_id}
    paths = local_task(_write, "publish")(service, kind, document, files, report)
    if tracked.run_id:
        finish(service, tracked.run_id, paths)
    return document | {"warnings": [*warnings, *publishing.held_open(paths)]}


def _track(service: Service, kind: str, settings: Settings, document: Json) -> Tracked:
    run = study_run(kind, document, settings.model_copy(update={"run": service.settings.run}))
    return track(service, run, document["data_digest"], document if kind == "plan" else None)


def _render(render: Callable[..., Files], *arguments: Any) -> Files:
    return without_plotly(render(*arguments))


def _write(service: Service, kind: str, document: Json, files: Files, report: Files) -> list[Path]:
    replaced = None
    with suppress(OSError, InputError, KeyError):  # no plan of that date, or a damaged one
        earlier = publishing.read_plan(service.plans / document["date"])
        replaced = earlier["mlflow_run_id"], replaced_run(earlier)
    paths = publishing.publish(service, kind, document, {**files, **with_plotly(report)})
    log.info("Published %s", paths[0].parent)
    for warning in publishing.held_open(paths):
        log.warning(warning)
    if replaced and replaced[0] and document["mlflow_run_id"]:
        amend(service, *replaced)
    return paths
