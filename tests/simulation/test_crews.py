"""The rules for crews and vehicles, by hand. A unit drives a km a minute, from Monday 00:00 UTC."""

import numpy as np
import pytest
import towns
from pytest import approx
from towns import history, minutes, rostered, simulator

from emsplan.core.roster import Crew, Roster
from emsplan.core.strategy import Strategy
from emsplan.fit.region import fit_region
from emsplan.studies.evaluate import evaluate

NEW_YORK = "America/New_York"
WEEKDAYS = (0, 1, 2, 3, 4)


def near(values):
    return approx(values, abs=1e-3)


def test_a_24_hour_crew_is_sent_from_the_road_across_its_start():
    town = history([0], at=[1425, 1444], x=[10, 8], service_min=5)
    replay = simulator(town).replay(rostered(("A", 0, 24)))
    assert replay.outcome.response_min == near([10, 2])
    assert (replay.cost.unit_hours, replay.cost.overrun_hours) == (24, 0)


def test_the_next_crew_waits_until_the_vehicle_is_back_and_that_is_overrun():
    # Sent at 590, on scene at 595, clear at 625 and back at 630: half an hour after its end.
    town = history([0, 9], at=[590, 600], x=[5, 9], service_min=30)
    crews = ("A", 0, 10), ("B", 10, 14)
    replay = simulator(town).replay(rostered(*crews))
    assert replay.trace()["unit"].to_list() == ["crew 1", "crew 2"]
    assert replay.outcome.response_min == near([5, 30])
    assert (replay.cost.unit_hours, replay.cost.overrun_hours) == near((24.5, 0.5))
    assert simulator(town).run(rostered(*crews, vehicles=2)).response_min == near([5, 0])


def test_the_loss_simulator_keeps_the_same_rules():
    town = history([0, 9], at=[590, 600, 631], x=[5, 9, 9], service_min=30)
    world = towns.world(town, towns.settings(plan={"simulator": "loss"}))
    score = evaluate(rostered(("A", 0, 10), ("B", 10, 14)), world)
    assert score.outcome.response_min == near([5, np.inf, 0])
    assert (score.cost.unit_hours, score.cost.overrun_hours) == near((24.5, 0.5))


def test_a_crew_on_its_way_home_takes_no_call_after_its_end():
    town = history([0, 30], at=[580, 601], x=[10, 9], service_min=5)
    assert simulator(town).run(rostered(("A", 0, 10), ("B", 0, 24))).response_min == near([10, 21])


def test_a_vehicle_goes_to_the_next_crew_of_its_own_station():
    # A's crew is out at the change, so it is A that has to wait, though it is listed first.
    town = history([0, 20], at=[710, 725], x=[0, 20], service_min=60)
    crews = ("A", 0, 12), ("B", 0, 12), ("A", 12, 12), ("B", 12, 12)
    assert simulator(town).replay(rostered(*crews)).trace()["unit"].to_list() == [
        "crew 1",
        "crew 4",
    ]


def test_a_crew_does_not_start_again_while_it_is_still_out():
    town = history([0], at=[1430, 1445], x=0, service_min=30)
    strategy = rostered(("A", 0, 24, WEEKDAYS), vehicles=2)
    assert simulator(town).run(strategy).response_min == near([0, 15])


def test_a_sunday_night_crew_works_into_monday_and_a_weekday_one_leaves_the_weekend():
    saturday = 5 * 1440 + 600
    town = history([0], at=[300, saturday, saturday + 1440], x=0, service_min=5)
    assert simulator(town).run(rostered(("A", 22, 8, (6,)))).response_min == near([0, 2160, 725])
    replay = simulator(town).replay(rostered(("A", 8, 8, WEEKDAYS)))
    assert replay.outcome.response_min == near([180, 2760, 1325])
    assert replay.cost.unit_hours == approx(8 / 3)  # of the three days, only the Monday is worked


@pytest.mark.parametrize(("sunday", "eight", "hours"), [(69, 720, 7), (307, 780, 9)])
def test_shifts_follow_the_local_clock_when_it_changes(sunday, eight, hours):
    # On these Sundays 08:00 in New York comes at 12:00 and at 13:00 UTC, an hour off Saturday's.
    at = sunday * 1440 + eight - 30
    town = history([0], timezone=NEW_YORK, at=[at], x=0, service_min=5)
    replaying = simulator(town, timezone=NEW_YORK)
    assert replaying.run(rostered(("A", 8, 8))).response_min == near([30])
    assert replaying.replay(rostered(("A", 0, 8))).cost.unit_hours == hours


def test_a_start_that_the_clocks_skip_comes_at_the_end_of_the_skip():
    town = history([0], timezone=NEW_YORK, at=[69 * 1440 + 400], x=0)
    trace = simulator(town, timezone=NEW_YORK).replay(rostered(("A", 2.5, 8))).trace()
    assert minutes(trace["dispatched"]) == near([69 * 1440 + 420])


def test_a_crew_that_covers_another_station_drives_home_at_its_end():
    # The second crew moves up to A at minute 0, and ends its duty there, 10 km from B.
    town = history([0, 10], at=[0], x=0, service_min=200)
    region = fit_region(towns.world(town), towns.settings(), town.days)
    strategy = towns.covering(rostered(("A", 0, 24), ("B", 0, 1)), "compliance", region)
    cost = simulator(town).replay(strategy).cost
    assert (cost.overrun_hours, cost.km, cost.moves) == near((10 / 60, 20, 1))


def test_a_crew_with_dates_works_on_those_alone():
    town = history([0, 5], at=[600, 1440 + 600, 7 * 1440 + 600], x=0)
    first, second, third = towns.world(town).days.tolist()
    roster = Roster((Crew("a", "A", dates=(first, third)), Crew("b", "B", dates=(second,))))
    assert simulator(town).run(Strategy(roster)).response_min == near([0, 5, 0])


@pytest.mark.parametrize(
    ("at", "service_min", "response_min", "overrun_hours"),
    [
        # Free when its break is due at 300, so a call at 310 waits until 330.
        ([200, 310], 10, [5, 25], 0),
        # Back from a job at 340, it still rests for the whole half hour.
        ([290, 350], 40, [5, 25], 0),
        # A job that outlasts the shift leaves no break, and its overrun counts once.
        ([290], 330, [5], 0.5),
    ],
)
def test_a_crew_rests_at_its_station_for_its_whole_break(
    at, service_min, response_min, overrun_hours
):
    town = history([0], at=at, x=5, service_min=service_min)
    crew = Crew("M1", "A", 0, 600, break_after_min=300, break_min=30)
    replay = simulator(town).replay(Strategy(Roster((crew,), vehicles=2)))
    assert replay.outcome.response_min == near(response_min)
    assert replay.cost.overrun_hours == near(overrun_hours)
    assert replay.cost.unit_hours == near(10 + overrun_hours)
