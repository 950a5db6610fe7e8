"""Feasible stations, job stages and the request table."""

import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pytest import approx
from towns import LIFELIKE, busy_town, history, settings, world

from emsplan.core.geometry import km_table, points
from emsplan.core.requests import Requests
from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.fit.model import fit_service


def test_response_and_round_trip_by_hand():
    jobs = {"handling_min": 2, "turnout_min": 1, "transport_share": 1, "handover_min": 15}
    town = history([10, 0], hospitals=[6, 50], at=[0, 5], x=4, cancelled=[False, True], busy_min=9)
    requests = world(town, settings(jobs=jobs, travel={"routine_speed_kmh": 30})).requests
    assert list(requests.station) == [1, 0, 1, 0]
    assert requests.response_min == approx([7, 9, 7, 9])
    # 20 on scene, 2 km to the hospital, the handover, and the drive back at 2 min a km.
    assert requests.round_trip_min == approx([7 + 39 + 12, 9 + 39 + 8, 2 + 9, 2 + 9])


@pytest.mark.parametrize("seed", range(3))
def test_the_feasible_stations_are_the_nearest(seed):
    found = world(busy_town(seed, stations=20))
    km = km_table(points(found.calls), points(found.stations))
    assert (found.requests.station.reshape(-1, 8) == km.argsort(axis=1)[:, :8]).all()
    assert (found.calls["nearest"] == km.argmin(axis=1)).all()


def test_a_tie_goes_to_the_first_name():
    found = world(history([5, 5, 5], at=[0], x=0), settings(travel={"feasible_stations": 2}))
    assert list(found.requests.station) == [0, 1]


def test_a_call_is_the_same_in_every_split_and_differs_by_seed():
    town = busy_town(0)
    whole = world(town, settings(**LIFELIKE))
    later = town.calls.filter(pl.col("day") > town.days[0])
    apart = build_world(later, town.stations, pickle.loads(pickle.dumps(whole.model)))
    assert apart.calls.equals(whole.on(town.days[1:]).calls)
    assert list(apart.requests.round_trip_min) == list(
        whole.on(town.days[1:]).requests.round_trip_min
    )
    reseeded = world(town, settings(plan={"seed": 1}, **LIFELIKE))
    assert (reseeded.calls["job_handling_min"] != whole.calls["job_handling_min"]).mean() > 0.9


def test_nothing_is_learned_from_other_days():
    rng = np.random.default_rng(0)
    logged = {f"{s}_min": rng.uniform(1, 9, 900) for s in ("handling", "travel", "service")}
    town = busy_town(0, calls=900, **logged)
    later = pl.col("day") > town.days[4]
    spoiled = town.calls.with_columns(
        pl.when(later).then(pl.col(name) * 3).otherwise(name).alias(name)
        for name in (*logged, "lat", "priority")
    )
    first, second = (
        fit_service(log, settings(), town.days[:5]) for log in (town, replace(town, calls=spoiled))
    )
    assert pickle.dumps(first) == pickle.dumps(second)


def test_default_stages_have_their_means_and_spread():
    found = world(busy_town(0, calls=20_000, cancelled=False), settings(**LIFELIKE))
    calls, taken = found.calls, found.calls.filter(pl.col("job_handover_min") > 0)
    assert taken.height / calls.height == approx(0.6, abs=0.01)
    assert (calls["job_scene_min"].mean(), calls["job_scene_min"].std()) == approx(
        (20, 10), rel=0.03
    )
    assert taken["job_handover_min"].mean() == approx(25, rel=0.02)
    assert calls["job_travel_factor"].mean() == approx(1, abs=0.01)
    assert abs(calls.select(pl.corr("job_handling_min", "job_turnout_min")).item()) < 0.03
    assert "20 min on scene" in found.model.notes[-1]


def test_a_logged_job_keeps_its_length_and_a_missing_one_is_drawn_like_the_rest():
    lengths = np.random.default_rng(0).uniform(40, 100, 2000)
    lengths[::4] = np.nan
    calls = world(busy_town(0, 2000, cancelled=False, service_min=lengths), settings(**LIFELIKE))
    total = calls.calls.select(pl.sum_horizontal("^job_(scene|transport|handover)_min$")).to_numpy()
    logged = ~np.isnan(lengths)
    assert total[logged, 0] == approx(lengths[logged])
    assert total[~logged].mean() == approx(70, rel=0.04)


def test_a_log_with_only_dispatch_and_clear_gives_job_lengths():
    town = history([0], at=np.arange(100) * 200, x=3, busy_min=50)
    assert world(town).calls["job_scene_min"].to_numpy() == approx(50 - 3)


def test_an_unlocated_call_stands_where_a_past_one_did():
    found = world(history([0], at=[0, 1, 2], x=[3, None, 3]))
    assert found.calls["located"].to_list() == [True, False, True]
    assert found.requests.response_min == approx([3, 3, 3])
    assert found.logged_calls()["lat"].null_count() == 1
    with pytest.raises(InputError, match="has a call with a position"):
        world(history([0], at=[0], x=[None]))


def test_bare_calls_and_sites_are_enough():
    town = busy_town(0)
    bare = town.calls.select("call", "time", "day", "clock_min", "priority", "lat", "lon")
    sites = busy_town(1, stations=12).stations.select("station", "lat", "lon")
    requests = build_world(bare, sites, world(town).model, feasible=10).requests
    assert len(requests.station) == 10 * 300
    assert (requests.round_trip_min > requests.response_min).all()


def test_the_request_table_reads_back():
    found = world(busy_town(0, timezone="Asia/Kolkata"), settings(**LIFELIKE))
    read = Requests.from_frame(found.request_table())
    for name in ("time_min", "week_min", "priority", "station", "response_min", "round_trip_min"):
        assert getattr(read, name) == approx(getattr(found.requests, name))
