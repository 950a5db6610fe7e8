"""Nothing is lost to a kill, a full disk, a failing method, or a server that is down."""

import json
import signal
import socket
from contextlib import nullcontext

import rig
from support import needs_posix, run, run_json

from emsplan.ingest.store.refresh import load_history
from emsplan.service import Service


@needs_posix
def test_kills_at_several_points_and_a_full_disk_lose_nothing(city, team, tmp_path):
    folder, service = city.folder, Service.open(city.folder)
    earlier = run_json("plan", folder, env=team)
    day, (new_day, export) = earlier["date"], next(iter(city.exports.items()))
    command = "emsplan", "plan", folder, "--date", day

    def open_runs():
        return rig.query(service.state / "mlflow.db", "SELECT 1 FROM runs WHERE status = 'RUNNING'")

    def running(task):
        wanted = {"name": {"any_": [task]}, "state": {"type": {"any_": ["RUNNING"]}}}
        return rig.http(f"{team['PREFECT_API_URL']}/task_runs/filter", {"task_runs": wanted})

    def assert_intact():
        assert rig.plan_of(folder, day) == earlier
        assert load_history(service).calls.height >= 1000

    (folder / "exports" / f"{new_day}.csv").write_text(export)
    rig.configure(folder, plan={"seed": 1})  # so that there is something to solve
    moments = [
        (nullcontext(), lambda: running("ingest")),
        (service.lock("mlflow"), lambda: "Solving" in process.errors()),
        (service.lock("publish"), lambda: running("publish") and open_runs()),
    ]
    for holding_it_back, reached in moments:
        with holding_it_back, rig.started(tmp_path / "killed", *command, env=team) as process:
            rig.wait_for(reached, process)
            process.kill()
        assert_intact()

    import resource

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    with rig.started(tmp_path / "full", *command, env=team, preexec_fn=no_room) as process:
        assert process.wait(300) == 2, process.errors()
        assert "Traceback" not in process.errors()
    assert_intact()

    for result in (service.state / "cache").iterdir():
        result.write_bytes(result.read_bytes()[: result.stat().st_size // 2])
    done = run("plan", folder, "--date", day, "--json", env=team)
    assert "Solving greedy" in done.stderr
    assert rig.plan_of(folder, day) == json.loads(done.stdout)
    assert rig.plan_of(folder, f"{day}/earlier/1") == earlier
    plans = [r.info.status for r in rig.mlflow_runs(folder) if r.data.tags["kind"] == "plan"]
    assert plans == ["FINISHED", "KILLED", "FINISHED"]
    states = [r["state_type"] for r in rig.flow_runs(team["PREFECT_API_URL"], folder)]
    assert states == ["COMPLETED", "CRASHED", "CRASHED", "CRASHED", "FAILED", "COMPLETED"]


FAULTS = """
import sys, time
from emsplan.cli.main import main
from emsplan.flows.hosting.launch import configure_prefect
from emsplan.models.baselines import simple

configure_prefect(None, None)
from emsplan.studies import placing
from emsplan.tasks.tracking import client

placing._GRACE_S = 10
client._RETRY_AFTER_S = (0, 0)
simple.solve_greedy = lambda *_: time.sleep(3600)
simple.solve_uniform = lambda *_: 1 / 0
sys.exit(main())
"""


def test_a_failing_method_a_hanging_one_and_mlflow_down_still_give_a_plan(city, team, tmp_path):
    rig.configure(city.folder, plan={"time_limit_s": 0.1})
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"http://analyst:secret@127.0.0.1:{closed.getsockname()[1]}"
        arguments = "python", "-c", FAULTS, "plan", city.folder, "--json"
        env = team | {"MLFLOW_TRACKING_URI": uri}
        with rig.started(tmp_path / "plan", *arguments, env=env) as process:
            assert process.wait(300) == 0, process.errors()
    plan = json.loads(process.output())
    assert rig.plan_of(city.folder, plan["date"]) == plan
    causes = {entry["method"]: entry["message"] for entry in plan["failed"]}
    assert "ZeroDivisionError" in causes["uniform"] and "overran" in causes["greedy"]
    assert plan["mlflow_run_id"] is None
    assert any("Tracking failed" in warning for warning in plan["warnings"])
    assert process.errors().count("Trying again") == 2
    assert "secret" not in process.output() + process.errors()
    assert "Traceback" not in process.errors()


@needs_posix
def test_ctrl_c_does_not_wait_for_a_solve(city, team, tmp_path):
    rig.configure(city.folder, plan={"time_limit_s": 3600})
    arguments = "python", "-c", FAULTS, "plan", city.folder
    with rig.started(tmp_path / "plan", *arguments, env=team) as process:
        rig.wait_for(lambda: "Solving greedy" in process.errors(), process)
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 130, process.errors()
    assert "Traceback" not in process.errors() and not (city.folder / "plans").exists()


def test_prefect_down_gets_one_message(city, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        api = f"http://127.0.0.1:{closed.getsockname()[1]}/api"
        env = {"PREFECT_API_URL": api, "PREFECT_HOME": str(tmp_path)}
        [line] = run("plan", city.folder, env=env, code=2).stderr.splitlines()
    assert api in line and "unset PREFECT_API_URL" in line


CUT_SHORT = """
import sys
from types import SimpleNamespace
from emsplan.tasks.runtime.service_flow import service_flow
from emsplan.tasks.runtime.task import WorkerTask

def solve(cut_short):
    print(cut_short)
    return SimpleNamespace(cut_short=cut_short)

@service_flow
def twice(folder: str):
    for cut_short in (False, True, False, True):
        assert WorkerTask(solve, "solve")(cut_short).cut_short == cut_short

twice(sys.argv[1])
"""


def test_a_result_that_was_cut_short_is_not_cached(city, team, tmp_path):
    with rig.started(tmp_path / "flow", "python", "-c", CUT_SHORT, city.folder, env=team) as flow:
        assert flow.wait(300) == 0, flow.errors()
    assert flow.output().split() == ["False", "True", "True"]
