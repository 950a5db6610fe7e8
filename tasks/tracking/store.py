"""Where a service's MLflow runs are kept. Importing this does not import MLflow."""

import hashlib
import logging
import os
import re
from itertools import count
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from emsplan.errors import EmsplanError
from emsplan.progress import log
from emsplan.service import Service
from emsplan.tasks.tracking.database import open_database, sqlite_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

# Nothing leaves the machine. Retries are short, since a plan waits for them.
_DEFAULTS = {
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_CONFIGURE_LOGGING": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
}


def configure_mlflow() -> None:
    """Call this before MLflow is imported."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    for name in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(name).setLevel(logging.ERROR)


def own_uri() -> str | None:
    """The user's own tracking store, where one is set."""
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def tracking_uri(service: Service) -> str:
    return own_uri() or sqlite_uri(service.state / "mlflow.db")


def without_password(uri: str) -> str:
    parts = urlsplit(uri)
    return uri.replace(parts.netloc, parts.netloc.rpartition("@")[2], 1)


def root_cause(error: BaseException) -> str:
    while not isinstance(error, EmsplanError) and (inner := error.__cause__ or error.__context__):
        error = inner
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return re.sub(r"//\S*@", "//", text.splitlines()[0])[:200].rstrip(".")


def artifact_root(service: Service) -> str:
    return (service.state / "artifacts").as_uri()


def open_experiment(service: Service) -> tuple["MlflowClient", str]:
    """A client, and the id of the service's experiment. What is missing is made."""
    configure_mlflow()
    from mlflow import MlflowClient

    with service.lock("mlflow"):
        if own_uri():
            client = MlflowClient(tracking_uri(service))
        else:
            client = open_database(service.state / "mlflow.db", artifact_root(service))
        return client, _experiment(client, service)


def _experiment(client: "MlflowClient", service: Service) -> str:
    """Found by its name or, once that has been changed or deleted in MLflow, by a tag."""
    name = service.settings.run.experiment or service.identity.name
    tag = f"emsplan.name.{hashlib.sha256(name.encode()).hexdigest()[:12]}"
    found = named = client.get_experiment_by_name(name)
    if not named or named.lifecycle_stage == "deleted":
        found = next(iter(client.search_experiments(filter_string=f"tags.`{tag}` = 'true'")), None)
    if not (found or named or own_uri() or service.settings.run.experiment):
        found = _last_used(client)  # the embedded store came with the folder, whatever its name
    if found:
        if tag not in found.tags:
            client.set_experiment_tag(found.experiment_id, tag, "true")
        return str(found.experiment_id)
    if named:  # a deleted experiment keeps its name
        names = (f"{named.name} ({n})" for n in count(2))
        name = next(free for free in names if not client.get_experiment_by_name(free))
        log.warning(
            "The MLflow experiment %r was deleted, and stays so. New runs go to %r",
            named.name,
            name,
        )
    # A server knows best where its artifacts go; a bare database would use ./mlruns.
    served = urlsplit(tracking_uri(service)).scheme.startswith(("http", "databricks"))
    tags = {"mlflow.experimentKind": "custom_model_development", tag: "true"}
    return str(client.create_experiment(name, None if served else artifact_root(service), tags))


def _last_used(client: "MlflowClient") -> "Experiment | None":
    ids = [experiment.experiment_id for experiment in client.search_experiments()]
    runs = client.search_runs(ids, "tags.mlflow.source.name = 'emsplan'", max_results=1)
    return client.get_experiment(runs[0].info.experiment_id) if runs else None
