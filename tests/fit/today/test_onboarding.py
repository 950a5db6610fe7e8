"""Setting up a service with and without a fleet."""

import pytest
from reference import hidden_service as hidden

from emsplan.errors import InputError
from emsplan.onboarding import init_service


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    log = tmp_path_factory.mktemp("log")
    files = hidden.write(hidden.Truth(weeks=6), log)
    return lambda folder, **flags: init_service(folder, log / "calls.csv", **files, **flags)


def test_a_stated_fleet_is_kept_and_set_beside_the_logs(start, tmp_path):
    setup = start(tmp_path, fleet=14)
    assert (setup.settings.fleet.units, setup.settings.fleet.roster) == (14, None)
    assert any("2,352 hours a week" in w and "more than the log" in w for w in setup.warnings)


def test_a_corrected_roster_is_not_overwritten(start, tmp_path):
    (tmp_path / "roster.csv").write_text("station\nA\n")
    assert start(tmp_path).settings.fleet.roster == "roster-2.csv"
    assert (tmp_path / "roster.csv").read_text() == "station\nA\n"


def test_the_nhs_standard_has_means_and_warns_of_missing_categories(start, tmp_path):
    setup = start(tmp_path, fleet=7, standard="nhs")
    targets = [(t.within_min, t.mean_min) for t in setup.settings.targets.values()]
    assert targets == [(15, 7), (40, 18), (120, None), (180, None)]
    assert any("4 categories" in warning for warning in setup.warnings)


def test_a_missing_file_leaves_no_settings_behind(start, tmp_path):
    with pytest.raises(InputError, match=r"districts\.geojson"):
        start(tmp_path, areas=tmp_path / "districts.geojson")
    assert not (tmp_path / "emsplan.toml").exists()
