"""`emsplan plan` and `emsplan ui` with nothing else running: one folder through three runs."""

import json
import shutil
import signal
import socket
from itertools import pairwise
from types import SimpleNamespace

import pytest
import rig
from plotly.offline import get_plotlyjs
from support import run


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A run killed while Prefect's database is being made, then two runs started together."""
    scratch = tmp_path_factory.mktemp("embedded")
    folder = scratch / "100%25 sure"
    rig.small_service(folder)
    command = "emsplan", "plan", folder, "--json"
    half_made = folder / ".emsplan" / "prefect" / "prefect.db-wal"
    with rig.started(scratch / "killed", *command) as killed:
        rig.wait_for(lambda: half_made.exists() and half_made.stat().st_size > 1e5, killed)
        servers = rig.descendants(killed)
        killed.kill()
        rig.wait_for(lambda: rig.all_gone(servers), seconds=30)
    with rig.started(scratch / "first", *command) as first:
        rig.wait_for(lambda: "Starting" in first.errors(), first)
        with rig.started(scratch / "second", *command) as second:
            assert (first.wait(300), second.wait(300)) == (0, 0), first.errors() + second.errors()
    plans = [json.loads(process.output()) for process in (first, second)]
    return SimpleNamespace(folder=folder, servers=servers, runs=(first, second), plans=plans)


def test_the_server_dies_with_a_killed_run(planned):
    assert planned.servers and rig.all_gone(planned.servers)


def test_progress_shows_once_with_no_library_noise(planned):
    lines = planned.runs[0].errors().splitlines()
    assert lines.count("Solving greedy") == 1
    assert not [line for line in lines if "|" in line or "Warning" in line or "INFO" in line]
    assert lines[-1].startswith("Published")


def test_two_runs_take_turns_and_the_earlier_plan_is_kept(planned):
    assert "Waiting for another run" in planned.runs[1].errors()
    first, second = planned.plans
    assert rig.plan_of(planned.folder, first["date"]) == second
    assert rig.plan_of(planned.folder, f"{first['date']}/earlier/1") == first
    latest = [run.data.tags["latest"] for run in rig.mlflow_runs(planned.folder)]
    assert latest == ["false"] * 4 + ["true"] * 4


def test_a_rerun_solves_nothing_and_every_task_is_on_record(planned):
    rows = rig.query(
        planned.folder / ".emsplan" / "prefect" / "prefect.db",
        "SELECT t.flow_run_id, t.name, t.state_name FROM task_run t ORDER BY t.start_time",
    )
    first, second = (
        {name: state for flow, name, state in rows if flow == wanted}
        for wanted in (rows[0][0], rows[-1][0])
    )
    heavy = {f"solve {method}" for method in rig.METHODS} | {f"refit {planned.plans[0]['method']}"}
    heavy |= {f"simulate {m} on {p} days" for m in rig.METHODS for p in ("validation", "test")}
    assert first.keys() == second.keys() >= heavy | {"ingest", "publish", "finish", "follow up"}
    assert set(first.values()) == {"Completed"}
    cached = {name for name, state in second.items() if state == "Cached"}
    assert cached == heavy | {
        "find today's roster",
        "calibrate",
        "check simulator",
        "score cover table",
        "render report",
    }
    assert "Solving" not in planned.runs[1].errors()
    assert rig.decisions(planned.plans[0]) == rig.decisions(planned.plans[1])


def test_a_run_is_named_for_service_and_date_and_its_tasks_name_their_sources(planned):
    database, plan = planned.folder / ".emsplan" / "prefect" / "prefect.db", planned.plans[0]
    names = rig.query(database, "SELECT name FROM flow_run")
    assert names == [(f"100%25 sure plan {plan['date']}",)] * 2
    rows = rig.query(database, "SELECT id, name, task_inputs, flow_run_id FROM task_run")
    name_of = {id: name for id, name, _, _ in rows}
    for flow in {row[3] for row in rows}:  # cached or not
        sources = {
            name: {name_of[source["id"]] for part in json.loads(inputs).values() for source in part}
            for _, name, inputs, its_flow in rows
            if its_flow == flow
        }
        chain = ["ingest", "split by weekday", "fit job and travel times", "feasible stations"]
        for earlier, later in pairwise([*chain, "round-trip times", "Poisson rates"]):
            assert sources[later] == {earlier}
        assert sources["set up study"] == {"Poisson rates", "find today's roster"}
        assert sources["solve greedy"] == {"set up study"}
        assert sources["simulate greedy on test days"] == {"solve greedy"}
        assert sources["choose"] == {f"simulate {m} on validation days" for m in rig.METHODS}
        assert sources[f"refit {plan['method']}"] == {"choose"}
        assert sources["assemble"] >= {f"refit {plan['method']}", "simulate greedy on test days"}
        assert sources["publish"] == {"track", "render report"}
        assert "publish" in sources["finish"]


def test_a_report_is_stored_once_and_a_cached_one_is_whole(planned):
    plan = planned.plans[1]
    report = planned.folder / "plans" / plan["date"] / "report.html"
    artifacts = planned.folder.glob(f".emsplan/artifacts/{plan['mlflow_run_id']}/*/*")
    copies = {path.name for path in artifacts if not path.samefile(report.with_name(path.name))}
    assert copies == {"plan.csv", "plan.geojson"}  # which a user may edit in place
    assert report.read_bytes() == (report.parent / "earlier" / "1" / "report.html").read_bytes()
    assert get_plotlyjs().encode() in report.read_bytes()
    assert max(path.stat().st_size for path in planned.folder.glob(".emsplan/cache/*")) < 1e6


def test_mlflow_has_a_parent_and_a_child_per_method(planned):
    plan, runs = planned.plans[0], rig.mlflow_runs(planned.folder)
    parent = next(r for r in runs if r.info.run_id == plan["mlflow_run_id"])
    children = [r for r in runs if r.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    assert {r.info.status for r in runs} == {"FINISHED"}
    assert [r.data.tags["method"] for r in children] == rig.METHODS
    for child, entry in zip(children, plan["candidates"], strict=True):
        tags, urgent = child.data.tags, entry["test"]["by_priority"]["1"]
        share = urgent["on_time"] / urgent["calls"]
        assert child.info.run_name == f"{plan['date']} {plan['weekday'][:3]} {entry['method']}"
        assert (tags["date"], tags["weekday"]) == (plan["date"], plan["weekday"])
        assert tags["chosen"] == json.dumps(entry["method"] == plan["method"])
        assert tags["solver_status"] == entry["status"]
        assert child.data.params["fleet.units"] == "6"
        assert child.inputs.dataset_inputs[0].dataset.digest == plan["data_digest"][:32]
        assert child.data.metrics["validation.on_time"] == entry["validation"]["on_time"]
        assert child.data.metrics["test.p1.on_time_share"] == round(share, 6)
    [artifact] = planned.folder.glob(f".emsplan/artifacts/{parent.info.run_id}/*/plan.json")
    assert json.loads(artifact.read_text()) == plan


def test_old_data_puts_a_warning_on_the_plan(planned):
    assert any("stale" in warning for warning in planned.plans[0]["warnings"])


def test_the_links_of_ui_open_the_runs_tables_of_a_renamed_folder(planned, tmp_path):
    moved, plan = tmp_path / "renamed", planned.plans[1]
    shutil.copytree(planned.folder, moved)
    with rig.started(tmp_path / "ui", "emsplan", "ui", moved, "--port", 0) as ui:
        rig.wait_for(lambda: "Ctrl-C" in ui.errors(), ui)
        links = dict(line.split(": ") for line in ui.output().splitlines())
        link = links["Runs"]
        api = f"{link.split('/#')[0]}/api/2.0/mlflow"
        found = rig.http(f"{api}/artifacts/list?run_id={plan['mlflow_run_id']}")
        assert found["root_uri"].startswith(moved.as_uri())
        assert {"plan.json", "plan.csv", "report.html", "day-sheet.html", "methods.png"} <= {
            file["path"] for file in found["files"]
        }
        with pytest.raises(OSError, match="404"):
            rig.http(f"{link.split('/#')[0]}/ajax-api/3.0/mlflow/assistant/config")
        if chromium := shutil.which("chromium"):
            from playwright.sync_api import expect, sync_playwright

            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=chromium)
                page = browser.new_page(viewport={"width": 2400, "height": 900})
                page.goto(link)
                for text in (f"{plan['weekday'][:3]} plan", "test.p1.on_time_share"):
                    page.get_by_text(text).first.wait_for(timeout=120_000)
                day = f"{plan['date']} {plan['weekday'][:3]}"
                for title, methods in [
                    (f"All methods of {plan['date']}", rig.METHODS),
                    ("greedy across days", ["greedy"]),
                ]:
                    page.goto("about:blank")
                    page.goto(links[title])
                    names = sorted((f"{day} {method}" for method in methods), reverse=True)
                    expect(page.get_by_role("link", name=day)).to_have_text(names, timeout=120_000)
        rig.assert_stops(ui, signal.SIGTERM, grace_s=0)


@pytest.mark.parametrize(("command", "flag"), [("ui", "--port"), ("serve", "--prefect-port")])
def test_a_port_in_use_gets_one_message(planned, command, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        [line] = run(command, planned.folder, flag, port, code=2).stderr.splitlines()
    assert f"port {port}" in line and "in use" in line and flag in line
