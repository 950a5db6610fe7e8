"""From a dropped file to a plan: on a team's own Prefect, and under `emsplan serve`."""

import asyncio
import json
import time
from datetime import UTC, date, datetime, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

import rig
from prefect.client.orchestration import PrefectClient
from prefect.settings import PREFECT_API_URL, temporary_settings
from support import run, run_json

from emsplan.flows.hosting.scheduler import claim_names, deployments, requeue
from emsplan.ingest.store.refresh import load_history
from emsplan.service import Service


def after(day):
    return str(date.fromisoformat(day) + timedelta(days=1))


def assert_daily_at(api, deployment, zone, clock):
    wanted = {"deployments": {"name": {"any_": [deployment]}}, "sort": "EXPECTED_START_TIME_DESC"}
    [scheduled, *_] = rig.wait_for(lambda: rig.http(f"{api}/flow_runs/filter", wanted))
    start = datetime.fromisoformat(scheduled["expected_start_time"]).astimezone(ZoneInfo(zone))
    assert f"{start:%H:%M}" == clock and scheduled["parameters"]["date"] == "today"


def test_deploy_start_a_worker_drop_a_file_and_a_plan_appears(city, team, tmp_path):
    api, zone = team["PREFECT_API_URL"], Service.open(city.folder).settings.timezone
    env = team | {"EMSPLAN_DIR": str(city.folder), "EMSPLAN_TIMEZONE": zone}
    for line in ("work-pool create emsplan --type process", "deploy --all"):
        command = "prefect", "--no-prompt", *line.split()
        with rig.started(tmp_path / "prefect", *command, env=env, cwd=rig.ROOT) as process:
            assert process.wait(300) == 0, process.output() + process.errors()
    ids = {found["name"]: found["id"] for found in rig.http(f"{api}/deployments/filter", {})}
    assert ids.keys() >= {"daily-plan", "refresh", "plan-on-new-data", "relocation", "siting"}
    assert_daily_at(api, "daily-plan", zone, "05:30")
    for name in ("daily-plan", "refresh"):  # the clock must not add runs to those counted below
        rig.http(f"{api}/deployments/{ids[name]}/pause_deployment", {})

    def refresh():
        started = rig.http(f"{api}/deployments/{ids['refresh']}/create_flow_run", {})
        address = f"{api}/flow_runs/{started['id']}"
        return rig.wait_for(lambda: (run := rig.http(address))["end_time"] and run["state"], worker)

    def plan_runs():
        wanted = {"deployments": {"name": {"any_": ["plan-on-new-data"]}}}
        return [run["state_type"] for run in rig.http(f"{api}/flow_runs/filter", wanted)]

    day, export = next(iter(city.exports.items()))
    working = "prefect", "worker", "start", "--pool", "emsplan", "--install-policy", "never"
    env = team | {"PREFECT_WORKER_QUERY_SECONDS": "1"}
    with rig.started(tmp_path / "worker", *working, env=env, cwd=tmp_path) as worker:
        (city.folder / "exports" / "new.csv").write_text(export)
        assert refresh()["type"] == "COMPLETED"
        rig.wait_for(lambda: plan_runs() == ["COMPLETED"], worker)
        plan = rig.plan_of(city.folder, after(day))
        assert plan["mlflow_run_id"] == rig.mlflow_runs(city.folder)[0].info.run_id

        (city.folder / "exports" / "the same again.csv").write_text(export)
        assert refresh()["type"] == "COMPLETED"
        (city.folder / "exports" / "other columns.csv").write_text("when,where\nnoon,here\n")
        refused = refresh()
        assert refused["type"] == "FAILED" and "other columns.csv" in refused["message"]
    assert plan_runs() == ["COMPLETED"]
    assert rig.plan_of(city.folder, after(day)) == plan
    assert load_history(Service.open(city.folder)).digest == plan["data_digest"]


def test_one_run_stands_in_for_those_missed_while_serve_was_down(team):
    api = team["PREFECT_API_URL"]
    flow = rig.http(f"{api}/flows/", {"name": "missed"})["id"]
    deployment = rig.http(f"{api}/deployments/", {"name": "missed", "flow_id": flow})["id"]
    for kind, days in (("RUNNING", -3), ("SCHEDULED", -2), ("SCHEDULED", -1), ("SCHEDULED", 1)):
        due = (datetime.now(UTC) + timedelta(days=days)).isoformat()
        state = {"type": kind, "state_details": {"scheduled_time": due}}
        rig.http(f"{api}/deployments/{deployment}/create_flow_run", {"state": state})

    async def restart():
        async with PrefectClient(api) as client:
            await requeue(client, UUID(deployment))

    asyncio.run(restart())
    wanted = {"deployments": {"id": {"any_": [deployment]}}}
    states = sorted(run["state_type"] for run in rig.http(f"{api}/flow_runs/filter", wanted))
    assert states == ["CANCELLED", "CANCELLED", "CRASHED", "SCHEDULED", "SCHEDULED"]


def test_services_of_one_name_share_a_server_and_a_rename_leaves_no_schedule(team, demo, tmp_path):
    api = team["PREFECT_API_URL"]

    def deploy(folder):
        async def apply():
            async with PrefectClient(api) as client:
                prefix = await claim_names(client, service)
                for deployment in deployments(service, prefix).values():
                    await deployment.aapply()

        folder.mkdir(parents=True, exist_ok=True)
        service = Service(folder, demo.settings)
        with temporary_settings({PREFECT_API_URL: api}):
            asyncio.run(apply())
        return service

    def daily():
        wanted = {"deployments": {"name": {"like_": "twin"}}}
        found = rig.http(f"{api}/deployments/filter", wanted)
        return {d["name"]: d["parameters"]["folder"] for d in found if "daily" in d["name"]}

    first, second = tmp_path / "a" / "twin", tmp_path / "b" / "twin"
    flow = rig.http(f"{api}/flows/", {"name": "emsplan-plan"})["id"]
    released = {"name": "twin-daily-plan", "flow_id": flow, "parameters": {"folder": str(first)}}
    rig.http(f"{api}/deployments/", released)
    other = f"twin-{deploy(second).identity.id[:6]}-daily-plan"
    deploy(first)
    assert daily() == {"twin-daily-plan": str(first), other: str(second)}
    for folder in (first, second):
        deploy(folder.rename(folder.with_name("twin renamed")))
    assert daily() == {"twin-daily-plan": f"{first} renamed", other: f"{second} renamed"}


def test_serve_makes_one_plan_of_a_burst_follows_up_and_stops_all_it_started(city, team, tmp_path):
    folder, zone = city.folder, Service.open(city.folder).settings.timezone
    clock = f"{datetime.now(ZoneInfo(zone)) + timedelta(hours=3):%H:%M}"
    rig.configure(folder, run={"daily_at": clock})
    earlier = run_json("plan", folder, env=team)
    command = "emsplan", "serve", folder, "--prefect-port", 0, "--mlflow-port", 0, "--json"
    with rig.started(tmp_path / "serve", *command) as serve:
        links = json.loads(rig.wait_for(serve.output, serve))
        api = f"{links['prefect']}/api"
        assert all("<html" in rig.http(link).lower() for link in links.values())
        assert run_json("ui", folder) == {"mlflow": links["mlflow"]}
        assert "already running" in run("serve", folder, code=2).stderr
        assert_daily_at(api, "my-city-daily-plan", zone, clock)
        rig.wait_for(lambda: "have not changed" in serve.errors(), serve)
        flow = rig.http(f"{api}/flows/", {"name": "of the past"})["id"]
        for days in (29, 31):
            due = {"scheduled_time": str(datetime.now(UTC) - timedelta(days))}
            state = {"type": "SCHEDULED", "state_details": due}
            old = rig.http(
                f"{api}/flow_runs/", {"flow_id": flow, "name": str(days), "state": state}
            )
            ended = {"state": {"type": "COMPLETED"}, "force": True}
            rig.http(f"{api}/flow_runs/{old['id']}/set_state", ended)

        for day, export in city.exports.items():
            (folder / "exports" / f"{day}.csv").write_text(export)
            time.sleep(0.7)
        rig.wait_for(lambda: rig.plan_of(folder, after(day)), serve)
        rig.wait_for(lambda: all(run["end_time"] for run in rig.flow_runs(api, folder)), serve)
        assert {run["state_type"] for run in rig.flow_runs(api, folder)} == {"COMPLETED"}
        past = rig.http(f"{api}/flow_runs/filter", {"flows": {"id": {"any_": [flow]}}})
        assert [run["name"] for run in past] == ["29"]
        assert serve.errors().count("The calls have changed") == 1
        parents = [run for run in rig.mlflow_runs(folder) if run.data.tags["kind"] == "plan"]
        assert [run.data.tags["date"] for run in parents] == [earlier["date"], after(day)]
        calls = city.exports[earlier["date"]].count("\n") - 1
        assert parents[0].data.metrics["realised.calls"] == calls

        (folder / "exports" / "empty.csv").write_text("when,where\nnoon,here\n")
        rig.wait_for(lambda: "refresh failed" in serve.errors(), serve)
        assert len(rig.descendants(serve)) >= 3
        rig.assert_stops(serve)
