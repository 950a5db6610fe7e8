"""`emsplan explore` in a real browser, and its server's refusals."""

import json
import shutil
import socket
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

import httpx
import polars as pl
import pytest
import rig

from emsplan import api
from emsplan.changes.calls import Amount
from emsplan.cli.main import main
from emsplan.core.change import KINDS, Flag
from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.ingest.files.rosters import read_roster
from emsplan.wording import percent

HOSTILE = "<img src=x onerror=alert(1)>"
PATIENCE_MS = 180_000


@pytest.fixture(scope="module")
def city(demo, demo_history, tmp_path_factory):
    """With a hostile station name, and a published siting that was fitted on every day."""
    folder = shutil.copytree(demo.folder, tmp_path_factory.mktemp("workbench") / "city")
    path, stations = folder / demo.settings.stations.path, demo_history.stations
    path.write_text(path.read_text().replace(stations["name"][0], HOSTILE, 1))
    site = {"name": "Depot", "lat": stations["lat"].mean(), "lon": stations["lon"].mean()}
    units = {"S01": {"units": 3}, "S02": {"units": 2}, "N": {"units": 2}}
    days = {"train": api.compare(folder)["days"]}
    (folder / "site").mkdir()
    document = {"format": 1, "allocation": units, "stations": {"N": site}, "days": days}
    (folder / "site/site.json").write_text(json.dumps(document))
    return folder


@pytest.fixture(scope="module")
def url(city):
    with api.explore(city) as workbench:
        yield workbench.url


class User:
    def __init__(self, page):
        self.page = page

    def does(self, action, *arguments, **options):
        getattr(self.page, action)(*arguments, **options)
        self.page.locator("body[aria-busy=false]").wait_for()

    def types(self, selector, text):
        self.page.fill(selector, text)
        self.does("press", selector, "Enter")

    def reads(self, selector):
        return self.page.inner_text(selector)

    def sees(self, compared):
        """The page shows this result of `compare`."""
        for side in ("before", "after"):
            urgent = compared[side]["by_priority"]["1"]
            assert self.reads(f"#share-{side}") == percent(urgent["on_time"], urgent["calls"])
            assert f"{compared[side]['km_per_day']:,.0f}" in self.reads("#cost")
        gain = {key: f"{100 * value:+.1f}" for key, value in compared["gain"]["1"].items()}
        assert f"{gain['low']} to {gain['high']}" in self.reads(".verdict").replace("−", "-")
        for loss in [loss for loss in compared["worse_off"] if loss["kind"] == "area"][:5]:
            assert compared["area_names"][loss["name"]] in self.reads("#losers")


@pytest.fixture
def user(browser, url):
    """The page must ask nothing of any other server, raise no error and run no injected script."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 800}), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
    page.on("console", lambda said: "status of 400" in said.text or faults.append(said.text))
    page.on("pageerror", lambda error: faults.append(error))
    user = User(page)
    user.does("goto", url)
    yield user
    assert page.locator("img").count() == 0
    page.close()
    assert not faults


def test_edits_show_what_compare_gives_and_survive_bad_input_and_a_reload(user, city):
    user.does("click", ".markers [data-site=S01]")
    user.does("click", "#close")
    user.does("select_option", "#site", "S02")
    user.does("click", "#add-crew")
    user.types("#demand", "20")
    user.types("#handover", "10")
    compared = api.compare(city, close="S01", add="S02@07:00+12", demand=20, handover=10)
    user.sees(compared)
    assert f"{HOSTILE} is closed" in user.reads("#differences")
    assert "simulated" in user.reads("#result h2")
    assert user.page.locator(".areas [class^=loss]").count() == sum(
        loss["kind"] == "area" for loss in compared["worse_off"]
    )

    user.types("[data-crew='added 1'][data-field=start]", "25:00")
    assert "'25:00' is not a time" in user.reads("#message")
    assert user.page.input_value("[data-crew='added 1'][data-field=start]") == "07:00"
    user.does("click", "#undo")
    assert "at hospital" not in user.reads("#differences")
    user.does("click", "#redo")
    user.does("reload")
    user.sees(compared)

    user.page.set_viewport_size({"width": 360, "height": 740})
    assert user.page.evaluate("document.documentElement.scrollWidth - innerWidth") <= 0
    assert user.reads("#gain") in user.reads("#glance")


def test_sites_are_placed_on_the_map_and_scenarios_saved_compared_and_downloaded(user, city):
    page = user.page
    page.click("[data-tool=add_station]")
    user.does("click", "#map", position={"x": 200, "y": 150})
    marker, frame = (page.locator(s) for s in (".markers [data-site='New station 1']", "#map"))

    def lies_at():
        box, corner = marker.bounding_box(), frame.bounding_box()
        return [box[at] + box["width"] / 2 - corner[at] for at in "xy"]

    assert lies_at() == pytest.approx([200, 150], abs=2)
    user.does("click", "#add-crew")
    user.types("[data-crew='added 1'][data-field=crew]", "=1+1")
    marker.drag_to(frame, target_position={"x": 300, "y": 320})
    user.types("#name", HOSTILE)
    assert lies_at() == pytest.approx([300, 320], abs=2)
    page.click("[data-tool=add_post]")
    user.does("click", "#map", position={"x": 250, "y": 250})
    assert page.is_checked("#lever-cover") and "Moves" in user.reads("#cost")
    user.does("check", "#lever-dispatch")
    user.types("#name", "Tactics")
    compared = api.compare(city, city / "scenarios/tactics.json")
    user.sees(compared)

    for box in page.locator("[data-tick]").all():
        user.does("check", f"[data-tick='{box.get_attribute('data-tick')}']")
    table = user.reads("#side-by-side")
    assert HOSTILE in table and user.reads("#share-after") in table
    with page.expect_download() as download:
        user.does("click", "[data-download='tactics.json']")
    assert b"'=1+1,New station 1,07:00,12.0" in download.value.path().read_bytes()
    assert read_roster(download.value.path()).crews[-1].name == "=1+1"
    assert "not the new or moved stations" in user.reads("#message")

    user.does("click", "#reset")
    user.does("click", "[data-do=open][value='tactics.json']")
    user.sees(compared)


def test_a_published_file_is_a_start_and_a_day_of_it_plays_back(user, city, tmp_path):
    page = user.page
    user.does("select_option", "#start", "site/site.json")
    user.sees(api.compare(city, city / "site/site.json", trace=tmp_path / "trace.csv"))
    assert "Not a fair test" in user.reads("#result")

    user.does("click", "#watch")
    page.click("#play")
    places = "[...document.querySelectorAll('.moving .unit')].map(u => u.getAttribute('transform'))"
    page.fill("#moment", "600")
    morning = page.evaluate(places)
    page.fill("#moment", page.get_attribute("#moment", "max"))
    assert len(morning) == 7 and page.evaluate(places) != morning
    assert user.reads("#clock") == "23:59"
    assert page.locator(".moving .late").count() >= int(user.reads("#count-late")) > 0

    user.does("click", "#pin")
    assert page.locator("#differences").count() == 0
    user.does("check", "#lever-reserve")
    assert user.reads("#differences") == "1 crew held for priority 1"


@pytest.fixture
def new_kind():
    """All that a new kind of change takes."""

    @dataclass(frozen=True)
    class SlowTurnout(Amount):
        kind = "slow-turnout"
        flag = Flag("MIN", "minutes added to each turnout", "Extra min to turn out")

        def describe(self):
            return f"{self.by:+g} min to turn out"

        def apply(self, scenario):
            world = scenario.world
            calls = world.logged_calls().with_columns(pl.col("turnout_min") + self.by)
            return replace(scenario, world=build_world(calls, world.stations, world.model))

    yield
    del KINDS[SlowTurnout.kind]


def test_one_class_gives_a_flag_an_argument_a_saved_change_and_a_control(
    new_kind, user, city, capsys
):
    compared = api.compare(city, slow_turnout=1.5)
    assert compared["after"]["mean_min"] > compared["before"]["mean_min"] + 1
    assert main(["compare", str(city), "--slow-turnout", "1.5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == compared

    user.types("#slow-turnout", "1.5")
    user.sees(compared)
    assert user.reads("#differences") == "+1.5 min to turn out"
    user.types("#name", "Slow")
    path = city / "scenarios/slow.json"
    assert json.loads(path.read_text())["changes"] == [{"kind": "slow-turnout", "by": 1.5}]
    assert api.compare(city, path) == compared
    assert (
        api.compare(city, path, demand=1)["after"]["mean_min"] > compared["before"]["mean_min"] + 1
    )
    path.unlink()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:PORT", "Origin": "http://localhost:PORT"}, 200),
        ({"Host": "example.org:PORT"}, 403),
        ({"Host": "127.0.0.1.example.org:PORT"}, 403),
        ({"Host": "127.0.0.1:1"}, 403),
        ({"Origin": "http://example.org"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_only_its_own_page_is_answered(url, headers, status):
    headers = {key: text.replace("PORT", str(urlsplit(url).port)) for key, text in headers.items()}
    found = httpx.post(f"{url}view", json={}, headers=headers, trust_env=False, timeout=None)
    assert found.status_code == status
    assert "default-src 'none'" in found.headers["content-security-policy"]


@pytest.mark.parametrize(
    ("path", "body", "says"),
    [
        ("view", {"edit": {"do": "untuned"}}, "cannot read that request"),
        ("view", {"edit": {"do": "start", "value": "emsplan.toml"}}, "not among the published"),
        ("view", {"edit": {"do": "add_station", "x": 1e9}}, "km from every station"),
        ("view", {"scenario": {"format": 1}}, "is damaged"),
        ("save", {"name": ""}, "Give the scenario a name"),
        ("roster", {"files": ["../emsplan.toml"]}, "no saved scenario"),
        ("playback", {"day": "1999-01-01"}, "not among the days"),
    ],
)
def test_a_bad_request_gets_its_cause(url, path, body, says):
    found = httpx.post(url + path, json=body, trust_env=False, timeout=None)
    assert found.status_code == 400 and says in found.json()["error"]


def test_a_port_in_use_is_said_at_once(city):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="port"):
        api.explore(city, port=taken.getsockname()[1])


def test_the_command_prints_its_address_starts_no_other_server_and_stops_on_ctrl_c(city, tmp_path):
    with rig.started(tmp_path / "explore", "emsplan", "explore", city, "--json") as process:
        url = json.loads(rig.wait_for(process.output, process))["url"]
        assert url.startswith("http://127.0.0.1:")
        assert "Demo city" in httpx.get(url, trust_env=False, timeout=None).text
        rig.assert_stops(process)
    assert not {"prefect", "mlflow.db"} & {path.name for path in (city / ".emsplan").iterdir()}
