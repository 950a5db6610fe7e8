import json
import signal
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest
from support import needs_posix

from emsplan.errors import InputError
from emsplan.ingest.files.formats import read_allocation
from emsplan.studies import publishing
from emsplan.studies.publishing import list_plan_dates, read_plan

PLAN = {"format": 1, "date": "2026-03-02", "allocation": {"A": {"units": 2, "reserved": 0}}}


@pytest.fixture
def service(demo, tmp_path):
    return replace(demo, folder=tmp_path)


def publish(service, plan, extra):
    table = "station,units\n" + "".join(
        f"{s},{at['units']}\n" for s, at in plan["allocation"].items()
    )
    return publishing.publish(service, "plan", plan, {"plan.csv": table.encode()} | extra)[0].parent


def test_replanning_keeps_every_earlier_version_and_the_users_own_files(service):
    for version in range(3):
        folder = publish(service, PLAN | {"version": version}, {})
        (folder / "notes.txt").write_text(str(version))
    versions = [folder / "earlier" / "1", folder / "earlier" / "2", folder]
    assert [read_plan(path)["version"] for path in versions] == [0, 1, 2]
    assert [(path / "notes.txt").read_text() for path in versions] == ["0", "1", "2"]
    assert [path.name for path in service.plans.iterdir()] == ["2026-03-02"]


@needs_posix
def test_a_write_that_fails_leaves_the_earlier_plan(service):
    import resource

    folder = publish(service, PLAN, {"report.html": b"old"})
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            publish(service, PLAN | {"version": 2}, {"report.html": b"x" * 20_000})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert read_plan(folder) == PLAN
    assert (folder / "report.html").read_bytes() == b"old"


def test_a_plan_set_aside_by_a_killed_run_comes_back(service):
    publish(service, PLAN, {}).rename(service.plans / ".2026-03-02.aside")
    publish(service, PLAN | {"date": "2026-03-03"}, {})
    assert list(map(str, list_plan_dates(service))) == ["2026-03-02", "2026-03-03"]


def test_a_newer_format_is_neither_read_nor_replaced(service):
    folder = publish(service, PLAN | {"format": 2}, {})
    with pytest.raises(InputError, match=r"format 2.*Upgrade emsplan"):
        read_plan(folder)
    with pytest.raises(InputError, match="format 2"):
        publish(service, PLAN, {})


def test_a_study_with_no_date_replaces_its_files_and_drops_those_that_it_lacks(service):
    publishing.publish(service, "site", {"run": 1}, {"site.csv": b"1", "report.html": b"1"})
    (service.folder / "site" / "notes.txt").write_text("mine")
    paths = publishing.publish(service, "site", {"run": 2}, {"site.csv": b"2", "report.html": None})
    assert [path.name for path in paths] == ["site.csv", "site.json"]
    assert {path.name for path in paths[0].parent.iterdir()} == {
        "site.csv",
        "site.json",
        "notes.txt",
    }
    assert json.loads(paths[1].read_text()) == {"run": 2}


@contextmanager
def open_in_excel(held):
    """Windows then lets nobody replace or delete that file, or rename a folder that holds it."""

    def refusing(act, touches):
        def guarded(path, *other, **options):
            if touches(path, *other):
                raise PermissionError(13, "Access is denied")
            return act(path, *other, **options)

        return guarded

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(publishing, "swap_folders", lambda *_: False)
        patch.setattr("emsplan.ingest.files.writing.time.sleep", lambda _: None)
        patch.setattr(Path, "replace", refusing(Path.replace, lambda _, target: target == held))
        patch.setattr(Path, "unlink", refusing(Path.unlink, lambda path: path == held))
        patch.setattr(Path, "rename", refusing(Path.rename, lambda path, _: path in held.parents))
        yield


def test_a_plan_is_published_beside_a_table_that_is_open_and_says_where(service):
    folder = publish(service, PLAN, {"realised.json": b"of the first plan"})
    second = PLAN | {"allocation": {"B": {"units": 2, "reserved": 0}}}
    with open_in_excel(folder / "plan.csv"):
        publish(service, second, {})
    [warning] = (stored := read_plan(folder)).pop("warnings")
    assert stored == second and str(folder / "plan.new.csv") in warning
    assert read_allocation(folder / "plan.new.csv").to_json() == second["allocation"]
    assert read_plan(folder / "earlier" / "1") == PLAN
    assert [path.parent.name for path in folder.rglob("realised.json")] == ["1"]

    publish(service, second, {})
    assert read_allocation(folder / "plan.csv").to_json() == second["allocation"]
    assert not (folder / "plan.new.csv").exists()
    assert [path.name for path in service.plans.iterdir()] == [folder.name]


def test_a_study_with_no_date_is_published_beside_a_table_that_is_open(service):
    table, _ = publishing.publish(service, "site", {}, {"site.csv": b"1"})
    with open_in_excel(table):
        beside, _ = paths = publishing.publish(service, "site", {}, {"site.csv": b"2"})
    assert (table.read_bytes(), beside.read_bytes()) == (b"1", b"2")
    assert str(beside) in publishing.warn_of_open_files(paths)[0]
    publishing.publish(service, "site", {}, {"site.csv": b"3"})
    assert table.read_bytes() == b"3" and not beside.exists()
