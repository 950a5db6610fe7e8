"""Nothing saved is lost."""

import json

import pytest
import towns

from emsplan.calls.exports import export_files
from emsplan.errors import InputError
from emsplan.exploring.saved import open_saved, put_away, save, saved_scenarios
from emsplan.files import writing
from emsplan.files.scenarios import Scenario
from emsplan.service import Service

# As format 1 was first written. Every later release must open it.
FORMAT_1 = """{"scenario": "North", "saved": "2026-01-05T09:00:00+00:00", "format": 1,
"origin": "the roster study", "edits": ["crews changed"], "closed": ["B"], "off": ["reserve"],
"placed": {"N": {"name": "New", "lat": 1.5, "lon": 2.5}}, "demand_percent": 20, "handover_min": 5,
"untuned": [], "fitted_on": ["2025-12-01"], "strategy": {"vehicles": 3, "protection": null,
"tactics": null, "policy": null, "roster": [{"crew": "M1", "station": "N", "start": "07:30",
"hours": 12, "days": "Mon-Fri", "type": null, "reserved": true}]}}"""


@pytest.fixture
def service(tmp_path):
    return Service(tmp_path, towns.settings())


def demands(folder):
    return sorted(json.loads(path.read_text())["demand_percent"] for path in folder.glob("*.json"))


def test_format_1_opens_whole(service):
    (service.folder / "scenarios").mkdir()
    (service.folder / "scenarios/north.json").write_text(FORMAT_1)
    found = open_saved(service, "north.json").scenario
    (crew,) = found.stated.roster.crews
    assert (crew.station, crew.start_min, crew.length_min, crew.reserved) == ("N", 450, 720, True)
    assert (found.placed["N"].lon, found.closed, found.demand_percent) == (2.5, ("B",), 20)
    again = json.loads((service.folder / "scenarios" / save(service, "S", found).file).read_text())
    assert again | {"scenario": "North", "saved": ""} == json.loads(FORMAT_1) | {"saved": ""}


def test_saving_again_and_putting_away_keep_every_version(service):
    for percent, name in enumerate(["Growth", "growth ", "Growth"], 1):
        file = save(service, name, Scenario(demand_percent=percent)).file
    assert [saved.scenario.demand_percent for saved in saved_scenarios(service)] == [3]
    put_away(service, file)
    assert saved_scenarios(service) == []
    assert demands(service.folder / "scenarios/earlier") == [1, 2, 3]


def test_any_name_gets_a_file_of_its_own_inside_the_folder(service):
    names = ["../../up", "a/b", "a b", "a?b", "CON", "北站", "南站", "<b>x</b>", ".hidden"]
    files = [save(service, name, Scenario()).file for name in names]
    assert sorted(saved.name for saved in saved_scenarios(service)) == sorted(names)
    assert sorted(files) == sorted(path.name for path in (service.folder / "scenarios").iterdir())
    assert "con.json" not in files
    for name in ("", "  ", "x" * 81, "a\0b"):
        with pytest.raises(InputError, match="Give the scenario a name"):
            save(service, name, Scenario())
    with pytest.raises(InputError, match="no saved scenario"):
        put_away(service, "../emsplan.toml")


def test_a_save_that_fails_leaves_the_earlier_one(service, monkeypatch):
    save(service, "Growth", Scenario(demand_percent=1))
    replace = writing._replace

    def full(draft, path):
        if path.parent.name == "scenarios":
            raise OSError(28, "No space left on device")
        replace(draft, path)

    monkeypatch.setattr(writing, "_replace", full)
    with pytest.raises(OSError, match="No space"):
        save(service, "Growth", Scenario(demand_percent=2))
    assert demands(service.folder / "scenarios") == [1]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (FORMAT_1.replace('"format": 1', '"format": 2'), "Upgrade emsplan"),
        (FORMAT_1[:200], "JSON"),
        (FORMAT_1.replace("1.5", "95"), "is damaged at placed.N.lat"),
        (FORMAT_1.replace("07:30", "late"), "not a time"),
        ("[]", "is damaged"),
    ],
)
def test_a_file_that_cannot_be_read_is_listed_and_never_written_over(service, text, says):
    (service.folder / "scenarios").mkdir()
    (path := service.folder / "scenarios/north.json").write_text(text)
    assert says in saved_scenarios(service)[0].fault
    assert save(service, "North", Scenario()).file == "north-2.json"
    assert path.read_text() == text


def test_a_saved_scenario_is_not_taken_for_an_export(service):
    (service.folder / "calls.json").write_text("[]")
    save(service, "Growth", Scenario())
    assert export_files(service.folder, service.folder, []) == [service.folder / "calls.json"]
