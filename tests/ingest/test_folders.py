"""Nothing in a folder of exports vanishes without a word."""

import os
from datetime import datetime
from pathlib import Path

import duckdb
import pytest
import shapely
from exports import assert_same, edit, plain, save, save_layer, start, truth
from support import needs_posix

from emsplan.errors import InputError
from emsplan.ingest.exports import find_rejected_file
from emsplan.ingest.store.refresh import load_history, refresh

CALLS = truth()


@pytest.fixture
def service(tmp_path):
    save(tmp_path / "drops" / "a.csv", plain(CALLS.head(80)))
    save(tmp_path / "drops" / "old" / "b.csv", plain(CALLS.tail(40)))
    return start(tmp_path, tmp_path / "drops")[0]


def deny(monkeypatch, owner, action, name, argument=0):
    """Modes do not bind a test that runs as root, and only Windows locks an open file."""
    real = getattr(owner, action)

    def denied(*args, **options):
        if str(args[argument]).endswith(name):
            raise PermissionError(13, "Permission denied", str(args[argument]))
        return real(*args, **options)

    monkeypatch.setattr(owner, action, denied)


@pytest.mark.parametrize("fault", [(os, "scandir", "old"), (Path, "open", "b.csv")])
def test_what_cannot_be_read_stops_the_refresh(service, tmp_path, monkeypatch, fault):
    save(tmp_path / "drops" / "old" / "b.csv", plain(CALLS.tail(40)))
    deny(monkeypatch, *fault)
    with pytest.raises(InputError, match=f"Cannot read .*{fault[2]}: Permission denied"):
        refresh(service, accept=True)
    assert load_history(service).calls.height == 120


@needs_posix
def test_a_linked_folder_is_read_until_it_leads_nowhere(service, tmp_path):
    (tmp_path / "drops" / "old").rename(tmp_path / "share")
    (tmp_path / "drops" / "old").symlink_to(tmp_path / "share")
    (tmp_path / "share" / "back").symlink_to(tmp_path / "drops")
    assert refresh(service).summary["rows"] == 120
    (tmp_path / "share").rename(tmp_path / "away")
    with pytest.raises(InputError, match="old: it is a link that leads nowhere"):
        refresh(service)


def test_maps_and_other_xml_beside_the_exports_are_left_out(service, tmp_path):
    save(tmp_path / "drops" / "about.xml", "<?xml version='1.0'?><metadata/>")
    save_layer(tmp_path / "drops" / "map.shp", [shapely.Point(-73.9, 40.7)], {"name": ["A"]})
    summary = refresh(service).summary
    assert summary["calls"] == 120
    assert "map.shp is not a call log, and was left out." in summary["warnings"]


def test_an_open_list_of_dropped_rows_does_not_stop_a_refresh(tmp_path, monkeypatch, caplog):
    folder = tmp_path / "service"
    save(folder / "a.csv", plain(CALLS.head(80)))
    service, _ = start(tmp_path, folder)
    save(folder / "b.csv", plain(CALLS.tail(50)))
    with monkeypatch.context() as excel:
        deny(excel, Path, "replace", "rejected.csv", 1)
        assert refresh(service).summary["calls"] == 120
        assert refresh(service).summary["files"] == 2
    spare = find_rejected_file(folder)
    assert spare.name == "rejected.new-1.csv" and str(spare) in caplog.text
    listed = spare.read_text()
    refresh(service)
    assert (folder / "rejected.csv").read_text() == listed and listed.count("newer export") == 10
    assert not spare.exists()


def as_written(service):
    return service.settings.calls.path.replace("\\", "\\\\")


@pytest.mark.parametrize("path", [r"C:\Users\ems\calls.csv", r"data\new\t.csv", r"\\server\drops"])
def test_a_windows_path_gets_a_hint(service, path):
    with pytest.raises(InputError, match=r"line \d+: .*backslash.*single quotes"):
        edit(service, as_written(service), path)


def test_doubled_backslashes_are_valid(service):
    service = edit(service, as_written(service), r"C:\\ems\\calls.csv")
    assert service.settings.calls.path == r"C:\ems\calls.csv"


def test_rows_stored_under_other_clock_changes_are_read_again(tmp_path):
    calls = truth(start=datetime(2024, 12, 10))
    service, _ = start(tmp_path, plain(calls))
    with duckdb.connect(service.state / "store.duckdb") as store:
        for table in ("rows", "calls"):
            store.execute(f"UPDATE {table} SET time = time + INTERVAL 1 HOUR")
        store.execute("""UPDATE meta SET contents = replace(contents, 'rules": "', 'rules": "x')""")
    assert_same(load_history(service).calls, calls)
