"""The travel fit against logs made from a known line."""

import numpy as np
import pytest
import towns
from pytest import approx

from emsplan.core.geometry import km_between, km_table, on_plane
from emsplan.fit.model import fit_service

START_MIN, PACE, SPREAD = 1.5, 1.3, 0.2


def logged_town(elsewhere=0.0, calls=6000, rush=1.0, rounded=False, seed=0, **more):
    """A share of the units set out from a random point near the call, not from their station."""
    rng = np.random.default_rng(seed)
    at, km = np.sort(rng.uniform(0, 30 * 1440, calls)), rng.gamma(2.5, 1.5, calls)
    driven = np.where(rng.random(calls) < elsewhere, rng.gamma(2.5, 1.5, calls), km)
    slow = np.where((at % 1440 >= 900) & (at % 1440 < 1080), rush, 1)
    travel = (START_MIN + PACE * driven) * slow * rng.gamma(SPREAD**-2, SPREAD**2, calls)
    logged = {"travel_min": travel.round() if rounded else travel, "station": "A"}
    return towns.history([0], at=at, x=km, **logged | more), km, travel


def fitted(town, **sections):
    return fit_service(town, towns.settings(**sections), town.days).travel


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("elsewhere", [0, 0.25, 0.5])
def test_trips_from_elsewhere_do_not_flatten_the_slope(elsewhere, rounded):
    town, km, travel = logged_town(elsewhere, rounded=rounded)
    assert np.polyfit(km, travel, 1)[0] == approx(PACE * (1 - elsewhere), rel=0.1)
    lines = fitted(town).by_distance
    assert lines.pace[1] == approx(PACE, rel=0.05)
    assert lines.start_min[1] == approx(START_MIN, abs=0.2)
    assert lines.spread[1] == approx(SPREAD, abs=0.03)


def test_a_rush_hour_is_found_and_none_is_invented():
    factor = fitted(logged_town(rush=1.25)[0]).factor(np.array([300.0, 1000.0]))
    assert factor[1] / factor[0] == approx(1.25, rel=0.04)
    assert [len(fitted(logged_town(seed=seed)[0]).day_factor) for seed in range(3)] == [1, 1, 1]


def test_each_priority_has_its_line_and_a_rare_one_borrows():
    _, km, travel = logged_town()
    priority = np.resize([1, 2] * 100 + [3], len(km))
    slower = np.where(priority == 2, 1.5 * travel, travel)
    model = fitted(logged_town(priority=priority, travel_min=slower)[0])
    assert model.by_distance.pace == approx(PACE * np.array([1.5, 1, 1.5, 1.5]), rel=0.05)
    assert "borrowed" in model.notes[0]


def test_trips_of_unknown_origin_never_show_more_than_the_default_speed():
    model = fitted(logged_town(elsewhere=1, station=None)[0], travel={"speed_kmh": 40})
    assert model.by_distance.pace[1] >= 1.5
    assert "does not say which station" in model.notes[1]


def test_travel_is_what_the_other_stages_leave_of_a_response():
    travel = logged_town()[2]
    town = logged_town(travel_min=None, handling_min=2, response_min=travel + 3)[0]
    lines = fitted(town, jobs={"turnout_min": 1}).by_distance
    assert (lines.start_min[1], lines.pace[1]) == approx((START_MIN, PACE), rel=0.08)


def test_defaults_stand_without_times_and_the_notes_say_so():
    defaults = {"speed_kmh": 30, "start_min": 1}
    without = fitted(logged_town(travel_min=None)[0], travel=defaults)
    switched_off = fitted(logged_town()[0], travel=defaults | {"fit": False})
    for model in (without, switched_off):
        assert model.by_distance.minutes(5, 1) == approx(11)
        assert "assumptions" in model.notes[0]


def test_distances():
    paris, london = np.array([[48.8566, 2.3522]]), np.array([[51.5074, -0.1278]])
    assert km_between(paris, london) == approx([343.6], abs=0.2)
    across_the_date_line = np.array([[-16.8, 179.95], [-16.7, -179.9]])
    flat = on_plane(across_the_date_line, across_the_date_line)
    great_circle = km_table(across_the_date_line, across_the_date_line)[0, 1]
    assert np.linalg.norm(flat[0] - flat[1]) == approx(great_circle, rel=1e-4)
    assert great_circle < 25
