"""Logging runs to MLflow. A failure here is reported and never costs the result."""

import hashlib
import json
import math
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prefect.runtime import flow_run

from emsplan.progress import log
from emsplan.service import Service
from emsplan.tasks.runtime.fingerprint import code_version
from emsplan.tasks.runtime.task import local_task
from emsplan.tasks.tracking.store import open_experiment, root_cause, tracking_uri, without_password
from emsplan.tasks.tracking.views import save_views

if TYPE_CHECKING:
    from mlflow import MlflowClient

_RETRY_AFTER_S = (1, 3)
_LINKED = (".html", ".png", ".json")  # bulky, and never edited as a table may be


@dataclass(frozen=True)
class Run:
    """A run holds aggregates, never single calls. Nested mappings become dotted keys."""

    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, Any] = field(default_factory=dict)  # a list is a curve over steps 0, 1, …
    tags: Mapping[str, Any] = field(default_factory=dict)  # children inherit them
    children: Sequence["Run"] = ()
    failed: bool = False


@dataclass(frozen=True)
class Tracked:
    run_id: str | None
    warning: str | None = None  # why there is no run


def track(service: Service, run: Run, digest: str, plan: Mapping[str, Any] | None) -> Tracked:
    """Log a run and its children, and save the plan's views. The run is open until `finish`."""
    shared = {
        "data_digest": digest,
        "code_version": f"{version('emsplan')}+{code_version()[:8]}",
        "prefect_flow_run": flow_run.id,
        "mlflow.source.name": "emsplan",
    }

    def write(client: "MlflowClient", experiment: str) -> str:
        tags = shared | {"service_id": service.identity.id}
        _close_abandoned(client, experiment, tags["service_id"])
        save_views(client, experiment, plan)
        return _create(client, experiment, run, tags, digest)

    return _attempt(service, write)


@local_task
def finish(service: Service, run_id: str, files: Sequence[Path]) -> Tracked:
    """Attach files to a run that `track` left open, and close it."""
    tracked = _attempt(service, lambda client, _: _finish(client, run_id, files, failed=False))
    for path in files:
        if path.suffix in _LINKED:
            _store_once(path, service.state / "artifacts" / run_id / "artifacts" / path.name)
    return tracked


def amend(service: Service, run_id: str, run: Run) -> Tracked:
    """Add metrics and tags to a finished run, and to its children that have the same names."""

    def write(client: "MlflowClient", experiment: str) -> str | None:
        if not re.fullmatch(r"[0-9a-f]{32}", run_id):
            return None
        if not client.search_runs([experiment], f"attributes.run_id = '{run_id}'"):
            return None  # deleted since, or kept in another store
        children = _children(client, experiment, run_id)
        _log(client, run_id, run)
        for child in run.children:
            if child.name in children:
                _log(client, children[child.name], child)
        return run_id

    return _attempt(service, write)


def safe_key(key: str) -> str:
    """Make a key that MLflow accepts. One that had to change stays recognisable, and unique."""
    safe = re.sub(r"[^\w .-]|\.(?=\.)|^\.$", "_", key)[:240]
    if safe and safe == key:
        return key
    return f"{safe}-{hashlib.sha256(key.encode()).hexdigest()[:6]}"


def _attempt(service: Service, write: Callable[["MlflowClient", str], str | None]) -> Tracked:
    for delay in (*_RETRY_AFTER_S, None):
        try:
            return Tracked(write(*open_experiment(service)))
        except Exception as error:  # MLflow passes on whatever its stores and HTTP client raise
            cause = root_cause(error)
            if delay is None:
                break
            log.info("MLflow failed (%s). Trying again in %d s", cause, delay)
            time.sleep(delay)
    where = without_password(tracking_uri(service))
    warning = f"Tracking failed, so MLflow at {where} lacks some or all of this run: {cause}."
    log.warning(warning)
    return Tracked(None, warning)


def _store_once(published: Path, copy: Path) -> None:
    """Make MLflow's copy a hard link, where it is in the folder and the file system has them."""
    link = copy.with_suffix(".link")
    with suppress(OSError):
        os.link(published, link)
        link.replace(copy)


def _close_abandoned(client: "MlflowClient", experiment: str, service_id: str) -> None:
    """Runs on a folder take turns, so any of its runs that is still open has lost its process.

    Its result may never have been published, so it leaves the comparisons.
    """
    query = f"attributes.status = 'RUNNING' and tags.service_id = '{service_id}'"
    for run in client.search_runs([experiment], query):
        for run_id in (*_children(client, experiment, run.info.run_id).values(), run.info.run_id):
            client.set_tag(run_id, "latest", "false")
        client.set_terminated(run.info.run_id, "KILLED")


def _children(client: "MlflowClient", experiment: str, run_id: str) -> dict[str, str]:
    found = client.search_runs([experiment], f"tags.mlflow.parentRunId = '{run_id}'")
    return {child.info.run_name: child.info.run_id for child in found}


def _create(
    client: "MlflowClient", experiment: str, run: Run, inherited: Mapping[str, Any], digest: str
) -> str:
    from mlflow.entities import Dataset, DatasetInput

    tags = {**inherited, **run.tags}
    run_id = str(client.create_run(experiment, tags=_texts(tags), run_name=run.name).info.run_id)
    _log(client, run_id, Run(run.name, run.params, run.metrics))
    data = Dataset("calls", digest[:32], "local", json.dumps({"uri": "calls"}))
    client.log_inputs(run_id, [DatasetInput(data, [])])
    for child in run.children:
        child_id = _create(client, experiment, child, tags | {"mlflow.parentRunId": run_id}, digest)
        _finish(client, child_id, (), child.failed)
    return run_id


def _log(client: "MlflowClient", run_id: str, run: Run) -> None:
    from mlflow.entities import Metric, Param, RunTag

    now_ms = int(time.time() * 1000)
    metrics = [
        Metric(key, round(float(value), 6), now_ms, step)
        for key, values in _flat(run.metrics)
        for step, value in enumerate(values if isinstance(values, list | tuple) else [values])
        if value is not None and math.isfinite(value)
    ]
    params = [Param(key, text) for key, text in _texts(run.params).items()]
    tags = [RunTag(key, text) for key, text in _texts(run.tags).items()]
    client.log_batch(run_id, metrics, params, tags)


def _finish(client: "MlflowClient", run_id: str, files: Sequence[Path], failed: bool) -> str:
    try:
        for path in files:
            client.log_artifact(run_id, str(path))
    finally:  # the files are published even if they cannot be attached
        client.set_terminated(run_id, "FAILED" if failed else "FINISHED")
    return run_id


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    def text(value: Any) -> str:
        return json.dumps(value, default=str) if isinstance(value, bool | list | tuple) else value

    return {key: str(text(value))[:5000] for key, value in _flat(values) if value is not None}


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield safe_key(f"{prefix}{name}"), value
