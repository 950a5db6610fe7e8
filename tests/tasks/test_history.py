"""A service keeps one history through moves, upgrades and deletions, and within its disk."""

import os
import shutil
import sqlite3
import time
from contextlib import closing

import pytest
import rig

from emsplan.errors import EmsplanError
from emsplan.service import Service
from emsplan.tasks.runtime.pruning import prune_files
from emsplan.tasks.tracking.store import open_database, open_experiment, sqlite_uri


@pytest.fixture
def service(demo, tmp_path, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    (tmp_path / "north").mkdir()
    return Service(tmp_path / "north", demo.settings)


@pytest.fixture
def tracked(service, empty_mlflow):
    """A client, the service's experiment, and a run in it."""
    shutil.copy(empty_mlflow, service.state / "mlflow.db")
    client, experiment = open_experiment(service)
    run = client.create_run(experiment, tags={"mlflow.source.name": "emsplan"}).info.run_id
    client.log_metric(run, "test.calls", 7)
    return client, experiment, run


def moved(service, name, move=shutil.move):
    move(service.folder, service.folder.with_name(name))
    return Service(service.folder.with_name(name), service.settings)


def test_a_moved_folder_keeps_its_identity_and_a_copy_gets_its_own(service):
    first = service.identity
    renamed = moved(service, "south")
    assert (renamed.identity.id, renamed.identity.name) == (first.id, "north")
    copy = moved(renamed, "trial", shutil.copytree)
    assert copy.identity.id != first.id and copy.identity.name == "trial"
    assert Service(renamed.folder, service.settings).identity.id == first.id


@pytest.mark.parametrize("released", [False, True])
def test_a_renamed_folder_keeps_its_experiment(service, tracked, released):
    client, experiment, _ = tracked
    if released:  # which wrote neither
        (service.state / "identity.json").unlink()
        for tag in client.get_experiment(experiment).tags:
            client.delete_experiment_tag(experiment, tag)
    assert open_experiment(moved(service, "south"))[1] == experiment


def test_an_experiment_renamed_in_mlflow_is_still_used(service, tracked):
    client, experiment, run = tracked
    client.delete_run(run)
    client.rename_experiment(experiment, "North County")
    assert open_experiment(service)[1] == experiment


def test_a_deleted_experiment_stays_deleted_and_that_is_said_once(service, tracked, monkeypatch):
    client, experiment, _ = tracked
    said = []
    monkeypatch.setattr("emsplan.progress.log.warning", lambda text, *a: said.append(text % a))
    client.delete_experiment(experiment)
    [new] = {open_experiment(service)[1] for _ in range(2)}
    assert client.get_experiment(experiment).lifecycle_stage == "deleted"
    assert client.get_experiment(new).name == "north (2)"
    assert len(said) == 1 and "deleted" in said[0] and "north (2)" in said[0]


def test_a_store_of_an_older_mlflow_is_backed_up_and_migrated(service, tracked):
    from alembic.command import downgrade
    from mlflow.store.db.utils import _get_alembic_config

    service = moved(service, "older")  # MLflow checks a store once for each path and process
    database, revision = service.state / "mlflow.db", "SELECT version_num FROM alembic_version"
    newest = rig.query(database, revision)
    downgrade(_get_alembic_config(sqlite_uri(database)), "-1")
    older = rig.query(database, revision)

    client, experiment = open_experiment(service)
    assert experiment == tracked[1]
    assert client.get_run(tracked[2]).data.metrics == {"test.calls": 7}
    [backup] = service.state.glob("mlflow-*.db")
    assert rig.query(backup, revision) == older != newest == rig.query(database, revision)
    assert rig.query(backup, "SELECT value FROM metrics") == [(7,)]


def test_a_store_of_a_newer_mlflow_is_left_as_it_is(service, empty_mlflow):
    database = shutil.copy(empty_mlflow, service.state / "mlflow.db")
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'of2040'")
    before = database.read_bytes()
    with pytest.raises(EmsplanError, match="newer MLflow"):
        open_database(database, "")
    assert database.read_bytes() == before


def test_pruning_takes_old_reports_and_cached_results_and_nothing_else(service):
    pruned = [
        *("plans/2025-01-01/report.html", "plans/2025-01-01/earlier/1/report.html"),
        *(".emsplan/artifacts/a/artifacts/report.html", ".emsplan/cache/solve-1"),
    ]
    kept = [
        *(f"plans/2025-01-01/{name}" for name in ("plan.json", "plan.csv", "hours.png")),
        *("plans/2025-01-01/earlier/1/plan.json", "plans/for the board/report.html"),
        *("site/report.html", ".emsplan/artifacts/a/artifacts/plan.json", ".emsplan/mlflow.db"),
    ]
    recent = ["plans/2024-12-31/report.html", ".emsplan/cache/solve-2"]
    for name in pruned + kept + recent:
        path = service.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        if name not in recent:
            os.utime(path, (0, 0))
    assert prune_files(service, before=time.time() - 60) == 2
    assert [n for n in pruned + kept + recent if (service.folder / n).exists()] == kept + recent
