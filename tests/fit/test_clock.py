"""What starts and stops a call's clock, and what the log must not count twice."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import towns
from pytest import approx

from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.fit.logged import prepare_calls
from emsplan.fit.model import fit_service
from emsplan.ingest.history import LABELS, RESPONSES
from emsplan.studies.evaluate import evaluate


def world_of(town, **sections):
    model = fit_service(town, towns.settings(**sections), town.days)
    return build_world(prepare_calls(town, model.practice), town.stations, model)


def responses(town, units=(1,), **sections):
    return evaluate(towns.fixed(units), world_of(town, **sections)).outcome.response_min.tolist()


def table(schema, **columns):
    frame = pl.DataFrame(columns)
    return (
        frame.with_columns(pl.lit(None).alias(n) for n in schema if n not in columns)
        .select(*schema)
        .cast(schema)
    )


@pytest.mark.parametrize(("start", "minutes"), [("call", 8), ("dispatch", 6), ("en_route", 5)])
def test_the_clock_starts_where_the_target_says(start, minutes):
    town = towns.history([0], at=[0], x=5, handling_min=2, turnout_min=1, service_min=10)
    targets = {1: {"within_min": 8, "clock_starts": start}}
    assert responses(town, targets=targets) == approx([minutes])


@pytest.mark.parametrize(
    ("counts", "minutes"), [(True, [2, 10]), (False, [10, 10]), (None, [10, 10])]
)
def test_a_logged_engine_stops_the_clock_only_where_the_target_says(counts, minutes):
    town = towns.history([0], at=[0, 200], x=10, service_min=10)
    engine = table(
        RESPONSES, call=["c0"], time=[towns.at(0)], ambulance=[False], on_scene_min=[2.0]
    )
    targets = {1: {"within_min": 8, "first_responders": counts}}
    assert responses(replace(town, responses=engine), targets=targets) == approx(minutes)


def test_first_responders_from_a_file_go_to_their_priorities(tmp_path):
    path = tmp_path / "engines.csv"
    path.write_text(f"name,lat,lon\nE1,0.000001,{9 * towns.DEGREES_PER_KM}\n")
    town = towns.history([0], at=[0, 200], x=10, priority=[1, 2], service_min=10)
    targets = {p: {"within_min": 8, "first_responders": True} for p in (1, 2)}
    found = responses(town, targets=targets, responders={"path": str(path), "share": 1})
    assert found == approx([1, 10], abs=0.01)


def test_a_logged_wait_for_a_unit_is_not_served_twice():
    # M1 clears at minute 31, and the second call, which came at minute 10, is sent then.
    at = np.concatenate([[0, 10], 200 * np.arange(1, 40)])
    handling = np.where(at == 10, 21, 1)
    logged = {"handling_min": handling, "busy_min": 30, "service_min": 25, "unit": "M1"}
    town = towns.history([0], at=at, x=5, **logged)
    assert world_of(town).calls["waited"].arg_true().to_list() == [1]
    assert responses(town, units=(2,))[1] == approx(1 + 5)


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_a_crew_is_out_of_service_for_its_share_of_the_time(share):
    town = towns.history([0, 5], at=np.arange(3000) * 311, x=0, service_min=1)
    minutes = responses(town, units=(1, 3), operations={"out_of_service": share})
    assert np.mean(np.array(minutes) > 0.01) == approx(share, abs=0.025)


def test_a_target_on_the_mean_counts_the_minutes_over_it():
    town = towns.history([0], at=[0, 100], x=[4, 8], service_min=1)
    for mean_min, missed in ((7, False), (5, True)):
        world = world_of(town, targets={1: {"within_min": 15, "mean_min": mean_min}})
        score = evaluate(towns.fixed([1]), world)
        assert bool(score.tally.excess(score.targets, 1)) == missed


def test_a_setting_that_the_log_overrides_says_so():
    bare = towns.history([0], at=np.arange(40) * 100, x=1)
    timed = towns.history([0], at=np.arange(40) * 100, x=1, service_min=30)

    def warnings(town):
        found = world_of(town, jobs={"handover_min": 45}).model.warnings
        return [warning for warning in found if "handover_min" in warning]

    assert warnings(bare) == []
    assert "compare" in warnings(timed)[0]


def areas(world):
    return [world.model.areas.names[area] for area in world.calls["area"]]


def test_areas_come_from_a_column_and_an_unlabelled_call_takes_its_neighbours():
    town = towns.history([0], at=[0, 1, 2], x=[1, 9, 8])
    labels = table(LABELS, call=["c0", "c1"], area=["West", "East"])
    assert areas(world_of(replace(town, labels=labels))) == ["West", "East", "East"]


def test_areas_come_from_polygons(tmp_path):
    def box(name, west, east):
        ring = [(west, -1), (east, -1), (east, 1), (west, 1), (west, -1)]
        outline = {
            "type": "Polygon",
            "coordinates": [(np.array(ring) * towns.DEGREES_PER_KM).tolist()],
        }
        return {"type": "Feature", "properties": {"name": name}, "geometry": outline}

    path = tmp_path / "areas.geojson"
    features = [box("West", 0, 5), box("East", 5, 10)]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    world = world_of(towns.history([0], at=[0, 1, 2], x=[1, 9, 20]), areas={"path": str(path)})
    assert areas(world) == ["West", "East", "Outside every area"]
    with pytest.raises(InputError, match="No call lies in any area"):
        world_of(towns.history([0], at=[0], x=50), areas={"path": str(path)})


@pytest.mark.parametrize("named", [True, False])
def test_patients_go_to_the_hospitals_that_the_log_shows(named):
    # Seven in ten pass A for B, which keeps a crew twice as long.
    far = np.random.default_rng(0).random(1000) < 0.7
    logged = {"transport_min": np.where(far, 20, 2), "handover_min": np.where(far, 40, 20)}
    town = towns.history(
        [0], [2, 20], at=np.arange(1000) * 200, x=0, scene_min=9, transported=True, **logged
    )
    if named:
        labels = table(LABELS, call=town.calls["call"], hospital=np.where(far, "B", "A"))
        town = replace(town, labels=labels)
    world = world_of(town)
    assert np.mean((world.calls["clear_lon"] > 10 * towns.DEGREES_PER_KM).to_numpy() == far) > 0.95
    quick, slow = world.model.hospitals.handover
    assert slow / quick == approx(2, rel=0.05)
    unlogged = world.logged_calls().drop("transport_min", "handover_min", "hospital")
    drawn = build_world(unlogged, town.stations, world.model).calls
    assert (drawn["clear_lon"] > 10 * towns.DEGREES_PER_KM).mean() == approx(0.7, abs=0.05)
