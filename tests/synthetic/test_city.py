import polars as pl
import pytest
import shapely

from emsplan.errors import InputError
from emsplan.ingest.files.polygons import read_polygons
from emsplan.synthetic import write_city

LIFECYCLE = ["received", "dispatched", "en_route", "on_scene", "left_scene", "at_hospital"]


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return write_city(tmp_path_factory.mktemp("city"))


@pytest.fixture(scope="module")
def calls(city):
    return pl.read_csv(city.calls, try_parse_dates=True)


def test_the_city_has_the_size_asked_for(city, calls):
    stations = pl.read_csv(city.stations)
    assert stations["name"].n_unique() == 12
    assert stations["units"].sum() == city.fleet == calls["unit"].n_unique() == 14
    assert calls["received"].dt.date().n_unique() == 26 * 7
    assert calls.height == pytest.approx(26 * 800, rel=0.03)
    assert (calls["priority"] == 1).mean() == pytest.approx(0.15, abs=0.01)


def test_days_are_busier_than_nights_and_weekend_nights_than_others(calls):
    hour, weekday = calls["received"].dt.hour(), calls["received"].dt.weekday()
    assert (hour == 12).sum() > 1.8 * (hour == 4).sum()
    assert ((hour < 3) & (weekday > 5)).sum() / 2 > 1.2 * ((hour < 3) & (weekday <= 5)).sum() / 5


def test_urgent_calls_are_late_often_enough_for_a_plan_to_matter(city, calls):
    urgent = calls.filter(priority=1)
    seconds = (urgent["on_scene"] - urgent["received"]).dt.total_seconds()
    assert 0.65 < (seconds <= 60 * city.within_min).mean() < 0.85


def test_times_run_forward_and_no_unit_has_two_jobs_at_once(tmp_path):
    overloaded = write_city(tmp_path, units=6, weeks=4)
    calls = pl.read_csv(overloaded.calls, try_parse_dates=True)
    times = pl.concat_list(*LIFECYCLE, "cleared").list.drop_nulls()
    assert calls.select((times == times.list.sort()).all()).item()
    early = pl.col("dispatched") < pl.col("cleared").shift().over("unit")
    assert calls.sort("dispatched").filter(early).is_empty()


def test_a_lifelike_city_keeps_to_its_roster_and_its_districts(tmp_path):
    city = write_city(tmp_path, weeks=14, lifelike=True)  # the clocks change in the twelfth
    calls, crews = pl.read_csv(city.calls, try_parse_dates=True), pl.read_csv(city.roster)
    assert crews["hours"].to_list() == [24] * 10 + [12] * 4
    assert crews["station"].n_unique() == 12
    sent = calls.join(crews, left_on="unit", right_on="crew").filter(hours=12)
    into_shift = sent["dispatched"].dt.hour() - sent["start"].str.slice(0, 2).cast(int)
    assert (into_shift.min(), into_shift.max()) == (0, 11)
    names, shapes = read_polygons(city.districts)
    places = calls.select("longitude", "latitude").to_numpy()
    held = sum(shapely.contains_xy(shape, places) for shape in shapes)
    assert len(names) == 9 and (held == 1).mean() > 0.999


def test_the_seed_decides_the_city(tmp_path):
    one, again, other = (
        write_city(tmp_path / str(i), weeks=1, seed=seed).calls.read_bytes()
        for i, seed in enumerate([3, 3, 4])
    )
    assert one == again != other


def test_the_smallest_city_is_written_and_an_overfull_one_refused(tmp_path):
    assert write_city(tmp_path, stations=1, units=1, calls_per_week=5, weeks=1).fleet == 1
    with pytest.raises(InputError, match="at most 6 units"):
        write_city(tmp_path, stations=2, units=7)
