"""The operations simulator against cases worked by hand. A unit drives a km a minute."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import towns
from pytest import approx
from towns import fixed, history, minutes, simulator

from emsplan.core.geometry import km_table
from emsplan.core.strategy import ProtectionRule
from emsplan.core.travel import Lines
from emsplan.fit.build import build_world
from emsplan.simulation.operations.simulator import OperationsSimulator


def near(values):
    return approx(values, abs=1e-3)


def test_each_logged_stage_takes_its_time():
    logged = {"handling_min": 2, "turnout_min": 1, "scene_min": 10, "transport_min": 7}
    logged |= {"handover_min": 20, "service_min": 37, "transported": True}
    town = history([0], hospitals=[9], at=[100], x=[4], **logged)
    replay = simulator(town).replay(fixed([1]))
    trace = replay.trace()
    stages = ["dispatched", "en_route", "on_scene", "left_scene", "at_hospital", "clear"]
    assert [minutes(trace[stage])[0] for stage in stages] == near([102, 103, 107, 117, 124, 144])
    assert (trace["unit"][0], trace["km"][0], trace["response_min"][0]) == ("A/1", near(9), near(7))
    assert replay.cost.utilisation == approx(42 / 1440, rel=1e-4)
    assert replay.cost.km == near(18)


def test_waiting_calls_go_by_priority_then_by_age():
    town = history([0], at=[0, 1, 2, 3], x=0, priority=[2, 2, 1, 1], service_min=10)
    assert simulator(town).run(fixed([1])).response_min == near([0, 29, 8, 17])


def test_a_returning_unit_is_sent_from_the_road():
    # It clears 10 km out at minute 15, and at minute 19 is 6 km out.
    town = history([0], at=[0, 19], x=[10, 8], service_min=5)
    assert simulator(town).run(fixed([1])).response_min == near([10, 2])
    waits = simulator(town, operations={"dispatch_on_road": False})
    assert waits.run(fixed([1])).response_min == near([10, 6 + 8])


def test_only_priority_1_takes_a_reserved_unit():
    town = history([0, 5], at=[0, 1], x=0, priority=[2, 1], service_min=30)
    assert simulator(town).run(fixed([1, 1], reserved=[1, 0])).response_min == near([5, 0])
    assert list(simulator(town).run(fixed([1, 0], reserved=[1, 0])).response_min) == [np.inf, 0]


@pytest.mark.parametrize(("bound", "response"), [(6, 5), (4, 0)])
def test_the_protected_last_unit_is_spared_within_the_bound(bound, response):
    rule = ProtectionRule(np.zeros((7, 1), np.int64), (8, bound))
    replaying = simulator(history([0, 5], at=[0], x=0, priority=2))
    assert replaying.run(fixed([1, 1], rule=rule)).response_min == near([response])
    assert replaying.run(fixed([2, 1], rule=rule)).response_min == near([0])


def test_a_cancelled_call_holds_a_unit_and_is_not_scored():
    # Stood down 4 km along; the second call waits two minutes for that.
    town = history([0], at=[0, 2], x=[10, 5], cancelled=[True, False], busy_min=[4, None])
    outcome = simulator(town).run(fixed([1]))
    assert (list(outcome.call), outcome.response_min) == ([1], near([2 + 1]))


def test_an_unlocated_call_holds_a_unit_and_is_not_scored():
    outcome = simulator(history([0], at=[0, 2], x=[None, 0], service_min=10)).run(fixed([1]))
    assert (list(outcome.call), outcome.response_min) == ([1], near([8]))


def test_a_diverted_unit_leaves_its_call_to_the_next_unit():
    town = history([0, 30], at=[0, 4], x=[10, 5], priority=[2, 1], service_min=60)
    assert simulator(town).run(fixed([1, 1])).response_min == near([10, 25])
    replay = simulator(town, operations={"divert": True}).replay(fixed([1, 1]))
    assert replay.outcome.response_min == near([4 + 20, 1])
    assert replay.trace()["diverted"].to_list() == [True, False]
    assert replay.cost.km == near(5 + 5 + 20 + 20)
    fussy = simulator(town, operations={"divert": True, "divert_gain_min": 25})
    assert fussy.run(fixed([1, 1])).response_min == near([10, 25])


@pytest.mark.parametrize(("basic_km", "als", "response"), [(5, 1, 0), (5, 0, 5), (9, 0, 0)])
def test_an_advanced_unit_stands_in_only_where_a_basic_one_would_be_late(basic_km, als, response):
    town = history([0, basic_km], at=[0], x=0, als=als)
    assert simulator(town).run(fixed([1, 1], als=[1, 0])).response_min == near([response])


def test_a_basic_unit_never_stands_in_for_an_advanced_one():
    replaying = simulator(history([0, 20], at=[0], x=0, als=1))
    assert replaying.run(fixed([1, 1], als=[0, 1])).response_min == near([20])
    assert replaying.run(fixed([1, 1], als=[0, 0])).response_min == [np.inf]


def test_an_incident_takes_every_ambulance_that_it_needs():
    town = history([0, 3, 7], at=[0, 1], x=0, ambulances=[2, 1], service_min=30)
    replay = simulator(town).replay(fixed([1, 1, 1]))
    assert replay.outcome.response_min == near([0, 7])
    assert replay.complete.response_min == near([3, 7])
    single = simulator(town, operations={"multi_unit": False})
    assert single.run(fixed([1, 1, 1])).response_min == near([0, 3])


class River:
    """Crossing x = 1 km adds 20 minutes."""

    def minutes(self, origins, destinations):
        west, also = (points[:, 1] < towns.DEGREES_PER_KM for points in (origins, destinations))
        return km_table(origins, destinations) + 20 * (west[:, None] != also)


def test_a_router_decides_which_station_is_nearest():
    town = history([0, 9], at=[0, 1], x=2, service_min=60)
    model = towns.world(town).model
    as_given = Lines(np.zeros(2), np.ones(2), np.zeros(2))
    model = replace(model, travel=replace(model.travel, router=River(), by_router=as_given))
    world = build_world(town.calls, town.stations, model)
    assert list(world.requests.station[:2]) == [1, 0]
    outcome = OperationsSimulator(world).run(fixed([1, 1]))
    assert outcome.response_min == near([7, 22])


def test_runs_agree_across_threads_and_pickling():
    replaying = simulator(towns.busy_town(1), **towns.LIFELIKE)
    plans = [fixed(np.roll([3, 2, 1, 1, 0], turn)) for turn in range(5)] * 4
    expected = [replaying.run(plan).response_min for plan in plans]
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(pickle.loads(pickle.dumps(replaying)).run, plans)
    np.testing.assert_array_equal([outcome.response_min for outcome in found], expected)


def test_every_plan_meets_the_same_luck():
    town = history([2, 4], at=np.arange(200) * 300, x=0)
    replaying = simulator(town, travel={"spread": 0.3})
    nearer, further = (replaying.run(fixed(units)).response_min for units in ([1, 0], [0, 1]))
    assert further == approx(2 * nearer, rel=1e-5)
    assert (nearer.mean(), nearer.std()) == approx((2, 0.6), rel=0.2)


def test_no_calls_give_an_empty_replay():
    world = towns.world(history([0], at=[0], x=0)).on([])
    replay = OperationsSimulator(world).replay(fixed([1]))
    assert (len(replay.outcome.call), replay.trace().height, replay.cost.utilisation) == (0, 0, 0)
