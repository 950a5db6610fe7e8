"""A back-test on this machine, and the same on a Dask cluster that loses a worker."""

import json
import shutil
import signal
from datetime import date

import pytest
import rig
from support import needs_posix, run_json

from emsplan import api


@pytest.fixture(scope="module")
def backtest(tmp_path_factory, team, empty_mlflow):
    folder = tmp_path_factory.mktemp("backtest") / "city"
    exports = rig.small_service(folder, held_back=2)
    shutil.copy(empty_mlflow, folder / ".emsplan" / "mlflow.db")
    first, last = exports
    (folder / "exports" / "new.csv").write_text(exports[first])
    plans = run_json("plan", folder, "--date", first, "--until", last, env=team)["plans"]
    return folder, exports, plans


def test_a_backtest_logs_what_was_realised_beside_the_forecast(backtest):
    folder, exports, (past, future) = backtest
    assert [past["date"], future["date"]] == list(exports)
    assert max(past["all_weekdays"]["test"]) < past["date"]
    assert future["realised"] is None
    assert not any("stale" in warning for warning in past["warnings"])
    runs = {run.info.run_name: run.data.metrics for run in rig.mlflow_runs(folder)}
    for method in rig.METHODS:
        kpi = past["realised"]["candidates"][method]
        metrics = runs[f"{past['date']} {past['weekday'][:3]} {method}"]
        assert metrics["realised.calls"] == exports[past["date"]].count("\n") - 1
        assert metrics["realised.on_time"] == kpi["on_time"] and "test.on_time" in metrics
        assert "realised.calls" not in runs[f"{future['date']} {future['weekday'][:3]} {method}"]


def test_the_python_call_weighs_the_last_plan_as_the_flow_does(backtest):
    folder, _, (past, future) = backtest
    assert future["since_last_plan"]["date"] == past["date"]
    called = api.plan(folder, date=date.fromisoformat(future["date"]))
    assert rig.findings(called) == rig.findings(future)


@needs_posix
def test_a_cluster_that_loses_a_worker_gives_the_same_plan(backtest, team, tmp_path):
    pytest.importorskip("prefect_dask")
    folder, _, (_, local) = backtest
    with rig.dask_cluster(tmp_path, "doomed", "survivor") as (client, (doomed, survivor)):
        workers = {w["name"]: at for at, w in client.scheduler_info()["workers"].items()}
        doomed.send_signal(signal.SIGSTOP)  # so that it is sure to hold a task when it dies
        rig.configure(folder, run={"dask": client.scheduler.address, "cache_mb": 0})
        command = "emsplan", "plan", folder, "--date", local["date"], "--json"
        with rig.started(tmp_path / "plan", *command, env=team) as plan:
            rig.wait_for(lambda: client.processing()[workers["doomed"]], plan, survivor)
            doomed.kill()
            assert plan.wait(300) == 0, plan.errors()
    assert "Solving" not in plan.errors() and "Traceback" not in plan.errors()
    assert rig.decisions(json.loads(plan.output())) == rig.decisions(local)


def test_the_python_call_runs_the_joint_search_as_the_flow_does(city, team):
    plan = {"methods": ["current", "greedy", "joint"], "simulator": "operations", "time_limit_s": 1}
    rig.configure(city.folder, plan=plan, travel={"fit": False})
    published = run_json("plan", city.folder, env=team)
    assert "joint" in [entry["method"] for entry in published["candidates"]]
    assert rig.findings(api.plan(city.folder)) == rig.findings(published)
