"""Nothing saved is lost."""

import json

import pytest
import towns

from emsplan.changes.calls import Demand, Handover
from emsplan.changes.levers import SwitchOff
from emsplan.changes.stations import CloseStation
from emsplan.errors import InputError
from emsplan.ingest.exports import list_exports
from emsplan.ingest.files import writing
from emsplan.service import Service
from emsplan.studies.what_if.saved import list_saved, open_saved, put_away, save

# As format 1 was first written. Every later release must open it.
FORMAT_1 = """{"scenario": "North", "saved": "2026-01-05T09:00:00+00:00", "format": 1,
"origin": "the roster study", "edits": ["crews changed"], "closed": ["B"], "off": ["reserve"],
"placed": {"N": {"name": "New", "lat": 1.5, "lon": 2.5}}, "demand_percent": 20, "handover_min": 5,
"untuned": [], "fitted_on": ["2025-12-01"], "strategy": {"vehicles": 3, "protection": null,
"tactics": null, "policy": null, "roster": [{"crew": "M1", "station": "N", "start": "07:30",
"hours": 12, "days": "Mon-Fri", "type": null, "reserved": true}]}}"""
# As format 2 was first written, but for the tactics, which are as in plan.json.
FORMAT_2 = """{"scenario": "North", "saved": "2026-01-05T09:00:00+00:00", "format": 2, "changes": [
{"kind": "use-strategy", "origin": "the relocation study", "fitted_on": ["2025-12-01"],
 "policy": {"name": "dmexclp", "parameters": {"busy_share": 0.3}, "max_moves": 2}},
{"kind": "open-station", "station": "N", "lat": 1.5, "lon": 2.5},
{"kind": "move-station", "station": "A", "lat": 1.0, "lon": 2.0},
{"kind": "add", "station": "N", "start": "07:00", "hours": 12, "name": "added 1"},
{"kind": "replace-crew", "new": null, "old": {"crew": "M1", "station": "C", "start": "07:30",
 "hours": 12, "days": "Mon-Fri", "type": null, "reserved": true}},
{"kind": "remove-station", "station": "C"}, {"kind": "close", "station": "B"},
{"kind": "switch-off", "lever": "reserve"},
{"kind": "posts", "posts": [{"name": "P", "lat": 1.0, "lon": 2.0, "proposed": false}]},
{"kind": "demand", "by": 20}, {"kind": "handover", "by": -5}]}"""


@pytest.fixture
def service(tmp_path):
    return Service(tmp_path, towns.settings())


def demands(folder):
    return sorted(
        json.loads(path.read_text())["changes"][0]["by"] for path in folder.glob("*.json")
    )


def opened(service, text):
    (service.folder / "scenarios").mkdir()
    (service.folder / "scenarios/north.json").write_text(text)
    return open_saved(service, "north.json").changes


def test_format_1_opens_as_a_strategy_with_its_sentences(service):
    strategy, *others = changes = opened(service, FORMAT_1)
    (crew,) = strategy.roster.crews
    assert (crew.station, crew.start_min, crew.length_min, crew.reserved) == ("N", 450, 720, True)
    assert (strategy.origin, strategy.edits) == ("the roster study", ("crews changed",))
    assert (strategy.sites["N"].lon, strategy.roster.vehicles) == (2.5, 3)
    assert others == [CloseStation("B"), SwitchOff("reserve"), Demand(20), Handover(5)]
    assert save(service, "Again", changes).changes == changes


def test_format_2_is_written_back_as_it_was_read(service):
    file = save(service, "Again", opened(service, FORMAT_2)).file
    again = json.loads((service.folder / "scenarios" / file).read_text())
    assert again | {"scenario": "North", "saved": ""} == json.loads(FORMAT_2) | {"saved": ""}


def test_saving_again_and_putting_away_keep_every_version(service):
    for percent, name in enumerate(["Growth", "growth ", "Growth"], 1):
        file = save(service, name, [Demand(percent)]).file
    assert [saved.changes for saved in list_saved(service)] == [[Demand(3)]]
    put_away(service, file)
    assert list_saved(service) == []
    assert demands(service.folder / "scenarios/earlier") == [1, 2, 3]


def test_any_name_gets_a_file_of_its_own_inside_the_folder(service):
    names = ["../../up", "a/b", "a b", "a?b", "CON", "北站", "南站", "<b>x</b>", ".hidden"]
    files = [save(service, name, []).file for name in names]
    assert sorted(saved.name for saved in list_saved(service)) == sorted(names)
    assert sorted(files) == sorted(path.name for path in (service.folder / "scenarios").iterdir())
    assert "con.json" not in files
    for name in ("", "  ", "x" * 81, "a\0b"):
        with pytest.raises(InputError, match="Give the scenario a name"):
            save(service, name, [])
    with pytest.raises(InputError, match="no saved scenario"):
        put_away(service, "../emsplan.toml")


def test_a_save_that_fails_leaves_the_earlier_one(service, monkeypatch):
    save(service, "Growth", [Demand(1)])
    replace = writing._replace_with_retries

    def full(draft, path):
        if path.parent.name == "scenarios":
            raise OSError(28, "No space left on device")
        replace(draft, path)

    monkeypatch.setattr(writing, "_replace_with_retries", full)
    with pytest.raises(OSError, match="No space"):
        save(service, "Growth", [Demand(2)])
    assert demands(service.folder / "scenarios") == [1]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (FORMAT_1.replace('"format": 1', '"format": 3'), "Upgrade emsplan"),
        (FORMAT_1[:200], "JSON"),
        (FORMAT_1.replace("1.5", "95"), "is damaged at change 1, sites.N.lat"),
        (FORMAT_1.replace("07:30", "late"), "not a time"),
        ("[]", "is damaged"),
        (FORMAT_2.replace('"handover"', '"bays"'), "change 11: there is no kind of change 'bays'"),
        (FORMAT_2.replace('"by": 20', '"by": 20, "area": "A"'), "damaged at change 10, area"),
        (FORMAT_2.replace('"by": 20', '"by": -100'), "change 10: Demand cannot change"),
        (FORMAT_2.replace('"hours": 12, "days"', '"days"'), "change 5: hours is empty"),
    ],
)
def test_a_file_that_cannot_be_read_is_listed_and_never_written_over(service, text, says):
    (service.folder / "scenarios").mkdir()
    (path := service.folder / "scenarios/north.json").write_text(text)
    assert says in list_saved(service)[0].fault
    assert save(service, "North", []).file == "north-2.json"
    assert path.read_text() == text


def test_a_saved_scenario_is_not_taken_for_an_export(service):
    (service.folder / "calls.json").write_text("[]")
    save(service, "Growth", [])
    assert list_exports(service.folder, service.folder, []) == [service.folder / "calls.json"]
