"""The store through new, corrected, broken and half-copied exports, and through crashes."""

import gzip
import os
import shlex
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import duckdb
import polars as pl
import pytest
from exports import assert_same, edit, plain, save, start, truth
from support import EMSPLAN, call, call_json, needs_posix

from emsplan.errors import InputError
from emsplan.ingest.quality import QualityError
from emsplan.ingest.store import database
from emsplan.ingest.store.refresh import hash_inputs, load_history, refresh

CALLS = truth(days=8, a_day=60)
OLD, NEW = CALLS.head(360), CALLS.tail(120)


@pytest.fixture
def drops(tmp_path):
    return save(tmp_path / "drops" / "b.csv", plain(OLD), age_s=5000).parent


@pytest.fixture
def service(tmp_path, drops):
    return start(tmp_path, drops)[0]


def stored(service):
    return (service.state / "store.duckdb").read_bytes()


def test_only_new_files_are_parsed_and_only_content_counts(service, drops, monkeypatch):
    parsed, add_rows = [], database.add_rows
    monkeypatch.setattr(database, "add_rows", lambda *a: parsed.append(a[1].name) or add_rows(*a))
    signature, first = hash_inputs(service), refresh(service)
    assert (first.changed, hash_inputs(service)) == (False, signature)
    save(drops / "b.csv", plain(OLD))
    assert hash_inputs(service) != signature
    assert (refresh(service).changed, parsed) == (False, [])
    save(drops / "copy.csv", plain(OLD.reverse()))
    assert refresh(service).changed is False
    save(drops / "later" / "c.csv", plain(NEW))
    for ignored in ("~$c.xlsx", ".c.csv", "d.csv.part"):
        save(drops / ignored, "rubbish")
    assert refresh(service).changed
    assert parsed == ["copy.csv", "c.csv"]
    assert_same(load_history(service).calls, CALLS)
    (drops / "later" / "c.csv").unlink()
    assert refresh(service).digest == first.digest


@pytest.mark.parametrize("ids", ["kept", "none", "row numbers"])
@pytest.mark.slow
def test_overlapping_and_corrected_exports_count_each_call_once(tmp_path, ids):
    def export(calls):
        rows = plain(calls)
        numbered = rows.with_columns(id=pl.int_range(pl.len()) + 1)
        return {"kept": rows, "none": rows.drop("id"), "row numbers": numbered}[ids]

    corrected = CALLS.clone()
    corrected[300, "priority"] = CALLS[300, "priority"] % 3 + 1
    corrected[301, "lat"] = 40.75
    drops = save(tmp_path / "drops" / "b.csv", export(OLD), age_s=5000).parent
    service, _ = start(tmp_path, drops)
    save(drops / "a.csv", export(corrected.slice(290)))
    assert refresh(service).summary["rejected"] == {"also in a newer export": 70}
    assert_same(load_history(service).calls, corrected)
    os.utime(drops / "b.csv", (time.time() - 10,) * 2)  # touching does not make it the newer
    save(drops / "c.csv", export(corrected.tail(30)))
    assert refresh(service).summary["files"] == 3
    assert_same(load_history(service).calls, corrected)


def test_a_corrected_date_moves_the_call(service, drops):
    save(
        drops / "fix.csv",
        plain(OLD.slice(5, 1).with_columns(pl.col("received").dt.offset_by("1d"))),
    )
    assert refresh(service).summary["calls"] == OLD.height


def test_districts_with_calls_in_the_same_minute_are_both_kept(tmp_path):
    save(tmp_path / "drops" / "north.csv", plain(OLD.with_columns(pl.col("lat") + 0.1)).drop("id"))
    save(tmp_path / "drops" / "south.csv", plain(OLD).drop("id"))
    assert start(tmp_path, tmp_path / "drops")[1].summary["calls"] == 2 * OLD.height


BAD = {
    "collapsed from": ("b.csv", plain(OLD.head(60))),
    "new days have 6 calls": ("c.csv", plain(NEW.slice(9).gather_every(10))),
    "has no rows": ("c.csv", plain(NEW.clear())),
    "columns changed": ("c.csv", plain(NEW).rename({"on_scene": "arrived"})),
    "'on_scene' changed": ("c.csv", plain(NEW).with_columns(on_scene=None)),
    "too many rejects": (
        "c.csv",
        pl.concat([plain(NEW), plain(NEW).with_columns(received=pl.lit("?"))]),
    ),
    "such as 'Red'": ("c.csv", plain(NEW).with_columns(priority=pl.lit("Red"))),
    "usable position": ("c.csv", plain(NEW).with_columns(lat=0, lon=0)),
}


@pytest.mark.parametrize("fault", BAD)
@pytest.mark.slow
def test_bad_data_is_refused_until_accepted(service, drops, fault):
    before = stored(service)
    save(drops / BAD[fault][0], BAD[fault][1])
    with pytest.raises(QualityError, match=fault):
        refresh(service)
    assert stored(service) == before
    assert_same(load_history(service).calls, OLD)
    accepted = refresh(service, accept=True)
    assert refresh(service).digest == accepted.digest


def test_changed_settings_and_stations_are_read_again(tmp_path, drops):
    stations = save(drops / "stations.csv", "station,lat,lon\nA,40.7,-73.9\n")
    service, _ = start(tmp_path, drops, stations=stations)
    signature = hash_inputs(service)
    service = edit(service, "3 = 3", "3 = 2")
    assert hash_inputs(service) != signature
    assert load_history(service).calls["priority"].max() == 2
    assert not refresh(edit(service, "within_min = 8.0", "within_min = 9.0")).changed
    save(stations, "station,lat,lon\nB,40.7,-73.9\n")
    assert refresh(service).changed
    assert load_history(service).stations["station"].to_list() == ["B"]


@pytest.mark.slow
def test_a_file_being_copied_is_waited_for(service, drops):
    service = edit(service, "# settle_s = 2.0", "settle_s = 1.0")
    data = plain(NEW).write_csv().encode()

    def copy(file):
        with file:
            for at in range(0, len(data), 2000):
                file.write(data[at : at + 2000])
                time.sleep(0.15)

    copier = threading.Thread(target=copy, args=[(drops / "c.csv").open("wb", buffering=0)])
    copier.start()
    assert refresh(service).summary["calls"] == CALLS.height
    copier.join()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_copy_that_stalls_is_waited_for(service, drops, monkeypatch, pack):
    data = pack(plain(NEW).write_csv().encode())
    save(drops / "c.csv", data[: data.index(b"\n", 900) + 9] if pack is bytes else data[:900], 3)
    monkeypatch.setattr(time, "sleep", lambda _: save(drops / "c.csv", data))  # the copy goes on
    assert refresh(edit(service, "# settle_s = 2.0", "settle_s = 2.5")).summary["calls"] == 480


def test_two_refreshes_take_turns(service, drops):
    save(drops / "c.csv", plain(NEW))
    with ThreadPoolExecutor(2) as pool:
        assert sorted(done.changed for done in pool.map(refresh, [service] * 2)) == [False, True]


def test_a_newer_store_is_refused_and_a_damaged_one_is_made_again(service):
    path = service.state / "store.duckdb"
    with duckdb.connect(path) as connection:
        connection.execute("UPDATE meta SET format = 2")
    for use in (refresh, load_history):
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            use(service)
    path.write_bytes(path.read_bytes()[:5000])
    assert_same(load_history(service).calls, OLD)


@needs_posix
@pytest.mark.slow
def test_kill_leaves_the_store_whole(service, drops):
    before, draft = stored(service), service.state / "store-draft" / "draft.duckdb"
    more = truth(days=100, a_day=100, start=datetime(2024, 5, 16))
    save(drops / "c.csv", plain(more))
    with subprocess.Popen([EMSPLAN, "check", service.folder]) as process:
        while not draft.exists() and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert stored(service) == before
    assert refresh(service).summary["calls"] == OLD.height + more.height
    assert not draft.exists()


@needs_posix
@pytest.mark.parametrize("room", [0.5, 1.01])
@pytest.mark.slow
def test_a_full_disk_leaves_the_store_whole(service, drops, room):
    import resource

    before = stored(service)
    save(drops / "c.csv", plain(NEW))

    def limit():  # writes beyond it fail as they do on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(room * len(before)),) * 2)

    done = subprocess.run(
        [EMSPLAN, "check", service.folder], preexec_fn=limit, capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert stored(service) == before
    assert refresh(service).summary["calls"] == CALLS.height


def test_the_commands(tmp_path, drops):
    init = ["init", "city", "--calls", "drops", "--fleet", 5, "--als", 2, "--within", 10]
    assert "America/New_York is a guess" in call(*init, cwd=tmp_path).stdout
    settings = (tmp_path / "city" / "emsplan.toml").read_text()
    assert all(line in settings for line in ("bls = 3", "within_min = 25.0", "within_min = 37.5"))
    assert "--force" in call(*init, cwd=tmp_path, code=2).stderr
    report = call_json("check", tmp_path / "city", cwd="/")
    expected = {
        "rows": 360,
        "calls": 360,
        "rejected": {},
        "first": "2024-05-10",
        "last": "2024-05-15",
    }
    assert report.items() >= expected.items()
    assert report["by_priority"] == {str(p): n for p, n in OLD["priority"].value_counts().rows()}
    save(drops / "b.csv", plain(OLD.head(60)))
    assert "--accept" in call("check", tmp_path / "city", code=2).stderr
    screen = call("check", tmp_path / "city", "--accept").stdout
    assert screen.startswith("60 calls") and len(screen.splitlines()) <= 24


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("time,lat,lon\n", {}, "no rows"),
        (plain(OLD).drop("lat"), {}, "no column of positions"),
        (OLD.select("lat", "lon", day=pl.col("received").dt.date()), {}, "no time of day"),
        (plain(OLD).with_columns(lat=0, lon=0), {}, "No call has a usable position"),
        (plain(OLD), {"timezone": "Mars/Base"}, "no time zone"),
        (plain(OLD), {"fleet": 0}, "fleet.units"),
        (plain(OLD), {"bls": 1, "als": 1}, "must equal"),
        (plain(OLD), {"stations": "nowhere.csv"}, "There is no nowhere.csv"),
    ],
    ids=range(9),
)
def test_a_failed_init_writes_no_settings(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        start(tmp_path, content, **options)
    assert not (tmp_path / "service" / "emsplan.toml").exists()


def test_the_suggested_command_runs_as_printed_in_a_folder_with_a_space(tmp_path):
    save(tmp_path / "drops" / "a.csv", plain(OLD))
    folder = tmp_path / "my city"
    said = call("init", folder, "--calls", tmp_path / "drops", "--fleet", 3).stdout
    assert shlex.split(said.splitlines()[-1]) == ["Next:", "emsplan", "check", str(folder)]
    save(tmp_path / "drops" / "a.csv", plain(OLD.head(60)))
    remedy = call("check", folder, code=2).stderr.rpartition(" emsplan ")[2]
    assert call(*shlex.split(remedy)).stdout.startswith("60 calls")
