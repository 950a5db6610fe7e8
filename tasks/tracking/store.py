"""The store of a service's MLflow runs: finding it, making it, and keeping it usable.

Importing this does not import MLflow. A migration that is cut short leaves a database that never
opens, so each runs on a draft.
"""

import hashlib
import logging
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from emsplan.errors import EmsplanError
from emsplan.progress import log
from emsplan.service import Service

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
    """Give the address of the user's own tracking store, if one is set."""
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
    """Give a client and the id of the service's experiment, making whatever is missing."""
    configure_mlflow()
    from mlflow import MlflowClient

    with service.lock("mlflow"):
        if own_uri():
            client = MlflowClient(tracking_uri(service))
        else:
            client = open_database(service.state / "mlflow.db", artifact_root(service))
        return client, _experiment(client, service)


def _experiment(client: "MlflowClient", service: Service) -> str:
    """Find it by its name or, once that has been changed or deleted in MLflow, by a tag."""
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


def open_database(database: Path, artifacts: str) -> "MlflowClient":
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    if not database.exists():
        draft = _new_draft(database)
        SqlAlchemyStore(sqlite_uri(draft), artifacts).engine.dispose()
        draft.replace(database)
    try:
        client = MlflowClient(sqlite_uri(database))
    except MlflowException as error:
        if "database schema" not in str(error):
            raise
        _migrate(database)
        client = MlflowClient(sqlite_uri(database))
    _move_artifacts(database, artifacts)
    return client


def sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(path)).render_as_string()  # a folder may hold ? or %


def _migrate(database: Path) -> None:
    """Migrate to the installed MLflow's schema. The database as it was stays beside it."""
    with closing(sqlite3.connect(database, timeout=30)) as connection:
        [revision] = connection.execute("SELECT version_num FROM alembic_version").fetchone()
    backup = database.with_name(f"mlflow-backup-{revision}.db")
    _copy(database, draft := _new_draft(database))
    draft.replace(backup)
    _copy(database, draft)
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", sqlite_uri(draft)]
    try:
        if subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).returncode:
            raise EmsplanError(
                "this MLflow cannot migrate it. If a newer MLflow wrote it, install that one"
            )
        _copy(draft, database)
    finally:
        draft.unlink(missing_ok=True)
    log.warning("MLflow's store was migrated to its new version. The old one is kept as %s", backup)


def _new_draft(database: Path) -> Path:
    for stale in database.parent.glob("mlflow-draft*"):
        with suppress(OSError):
            stale.unlink()
    return database.with_name(f"mlflow-draft-{os.urandom(4).hex()}.db")


def _copy(source: Path, target: Path) -> None:
    """Copy in one transaction, which is safe even while an MLflow server has either file open."""
    with (
        closing(sqlite3.connect(source, timeout=30)) as reading,
        closing(sqlite3.connect(target, timeout=30)) as writing,
    ):
        reading.backup(writing)


def _move_artifacts(database: Path, root: str) -> None:
    """MLflow keeps absolute paths, which go stale when the service folder is moved or copied."""
    with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        stale_roots = connection.execute(
            "SELECT DISTINCT artifact_location FROM experiments "
            "WHERE artifact_location LIKE '%/.emsplan/artifacts' AND artifact_location != ?",
            (root,),
        ).fetchall()
        for (old,) in stale_roots:
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                update = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
                connection.execute(update, (old, root))
