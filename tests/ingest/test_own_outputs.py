"""With calls.path = ".", what emsplan writes in the service folder is no export."""

import shutil

import pytest
from support import call

from emsplan.ingest.store.refresh import hash_inputs, refresh
from emsplan.service import Service


@pytest.fixture
def city(demo, tmp_path):
    folder = shutil.copytree(demo.folder, tmp_path / "city")
    text = (folder / "emsplan.toml").read_text().replace('path = "calls.csv"', 'path = "."')
    text = text.replace("\nunits = 7", '\nroster = "crews.csv"').replace(
        "# settle_s = ", "settle_s = 0 #"
    )
    (folder / "emsplan.toml").write_text(text)
    (folder / "crews.csv").write_text("Station,Crew,Start,Hours\nS01,M1,00:00,24\n")
    (folder / "SYNTHETIC.txt").unlink()
    service = Service.open(folder)
    assert service.settings.calls.path == "."
    return service


@pytest.mark.slow
def test_no_output_is_read_or_wakes_a_refresh(city):
    before, signature = refresh(city), hash_inputs(city)
    for name in (
        "site/site.json",
        "site/site (1).csv",
        "relocation/compliance.csv",
        "plans/x/plan.csv",
    ):
        (city.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (city.folder / name).write_text("station,units\nS01,1\n")
    call("compare", city.folder, "--trace", city.folder / "trace.csv")
    call("requests", city.folder, "--out", city.folder / "requests.csv")
    after = refresh(city)
    assert (after.digest, after.summary["files"]) == (before.digest, 1)
    assert hash_inputs(city) == signature


def test_the_users_exports_are_read_from_a_folder_that_only_has_such_a_name(city):
    calls = refresh(city).summary["calls"]
    (city.folder / "site").mkdir()
    (city.folder / "calls.csv").rename(city.folder / "site" / "north.csv")
    assert refresh(city).summary["calls"] == calls
