"""Two vehicle types in the daily job, on a town whose answer is plain to see.

Mornings are busiest: an urgent call in the west and a routine one in the east. Each evening has
one urgent call in the east. The two stations are too far apart to help each other.
"""

from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import polars as pl
import pytest

from emsplan.core.allocation import Allocation
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.daily import make_plan
from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.fit.model import fit_service
from emsplan.ingest.history import CALLS, HOSPITALS, STATIONS, History
from emsplan.models.problem import SolverLimits
from emsplan.models.two_types import fleet as two_types
from emsplan.models.two_types.fleet import Window, scenarios_in
from emsplan.report.plan_json import encode_plan
from emsplan.settings import Settings

PLACES = {"East": (40.0, -74.0), "West": (40.0, -75.0)}
DAYS = tuple(date(2025, 3, 3) + timedelta(days=day) for day in range(12))
USUAL = [(9.0, 1, "West"), (10.5, 2, "East"), (20.0, 1, "East")]  # hour, priority, place
TOTAL, PENALTY = 0.65, 1 / 6 + 0.0005


def town(calls_on=lambda day: USUAL):
    calls = [
        {
            "call": f"{day}-{index}",
            "time": datetime.combine(day, time(), UTC) + timedelta(hours=hour),
            "day": day,
            "clock_min": hour * 60,
            "priority": priority,
            "lat": PLACES[place][0] + 0.002,
            "lon": PLACES[place][1],
            "cancelled": False,
            "ambulances": 1,
        }
        for day in DAYS
        for index, (hour, priority, place) in enumerate(calls_on(day))
    ]
    stations = [
        {"station": name, "name": name, "lat": lat, "lon": lon, "capacity": 2, "proposed": False}
        for name, (lat, lon) in PLACES.items()
    ]
    frames = pl.DataFrame(calls, CALLS), pl.DataFrame(stations, STATIONS)
    return History(*frames, pl.DataFrame(schema=HOSPITALS), DAYS, "digest")


def settings_with(fleet=None, **coverage):
    return Settings(
        timezone="UTC",
        calls={"path": "unused.csv", "columns": {"time": "time", "position": "position"}},
        fleet={"units": 2, "bls": 1, "als": 1} | (fleet or {}),
        targets={1: {"within_min": 8}, 2: {"within_min": 15}},
        coverage=coverage,
    )


def halves(history, settings):
    model = fit_service(history, settings, DAYS[:6])
    world = build_world(history.calls, history.stations, model)
    return world.on(DAYS[:6]), world.on(DAYS[6:])


def placed(advanced_at):
    units = np.ones(2, np.int64)
    return Allocation(tuple(PLACES), units, 0 * units, (np.array(list(PLACES)) == advanced_at) * 1)


@pytest.mark.parametrize(("start", "advanced_at"), [(None, "West"), ("19:00", "East")])
@pytest.mark.slow
def test_the_advanced_unit_stands_where_the_window_needs_it(start, advanced_at):
    settings = settings_with(window_start=start)
    training, _ = halves(town(), settings)
    result = two_types.solve("mec", training, settings.fleet, settings, SolverLimits())
    assert result.allocation.to_json()[advanced_at]["als"] == 1
    assert result.details["classes"]["total"] == 1


def test_scenarios_have_the_response_times_of_the_request_table():
    settings = settings_with()
    training, _ = halves(town(), settings)
    requests = training.requests
    found = scenarios_in(training, np.unique(requests.day), Window(0, 1440))
    assert found.response_min[requests.call, requests.station] == pytest.approx(
        requests.response_min
    )


def test_later_days_choose_neither_window_nor_penalty_and_a_quiet_one_counts():
    def calls_on(day):
        evening = [(20.0 + index / 10, 1, "East") for index in range(9)]
        return USUAL if day < DAYS[6] else evening if day == DAYS[7] else USUAL[:2] + evening

    settings = settings_with()
    training, later = halves(town(calls_on), settings)
    right, wrong = (
        two_types.score(Strategy.flat(placed(name)), training, later.on(DAYS[6:9]), settings)
        for name in ("West", "East")
    )
    assert right.to_json()["window"] == "08:45 to 10:45"
    assert right.objective == pytest.approx([2 * TOTAL, 0, 2 * TOTAL])
    assert wrong.objective == pytest.approx([TOTAL - PENALTY, 0, TOTAL - PENALTY])
    assert (wrong.to_json()["classes"]["null"], wrong.to_json()["decay_benefit"]) == (0.5, 0.5)


@pytest.mark.parametrize(("within_min", "late"), [(None, 0), (8, 0.5)])
def test_a_routine_call_has_its_own_threshold_unless_one_is_set(within_min, late):
    history = town(lambda day: USUAL * 10)  # enough to fit each priority by itself
    slow = pl.when(pl.col("priority") == 2).then(10.0).otherwise(3.0)
    calls = history.calls.with_columns(handling_min=slow, turnout_min=0.5)
    settings = settings_with(within_min=within_min)
    training, later = halves(replace(history, calls=calls), settings)
    later = later.take(later.calls["time"].is_first_distinct().to_numpy())
    found = two_types.score(Strategy.flat(placed("West")), training, later, settings).to_json()
    assert (found["classes"]["total"], found["classes"]["total-late"]) == (1 - late, late)


def test_few_scenarios_and_too_few_units_are_pointed_out():
    settings = settings_with(window_min=1440)
    training, _ = halves(town(), settings)
    result = two_types.solve("mec-sabc", training, settings.fleet, settings, SolverLimits())
    assert "needs 3.0 units, and each of the 2" in result.message
    assert "only 6 scenarios" in result.message


def test_each_shift_is_placed_and_scored_in_its_own_window():
    shifts = [
        {"name": name, "start": start, "units": 2, "bls": 1, "als": 1}
        for name, start in (("night", "18:00"), ("day", "06:00"))
    ]
    settings = settings_with({"shifts": shifts})
    training, later = halves(town(), settings)
    day, night = (
        two_types.solve("mec", training, fleet, settings, SolverLimits()).allocation
        for fleet in settings.fleets
    )
    assert (day.als.tolist(), night.als.tolist()) == ([0, 1], [1, 0])
    found = two_types.score(
        Strategy(Roster.in_shifts((day, night), settings.shifts)), training, later, settings
    )
    assert found.objective == pytest.approx([3 * TOTAL] * 6)
    assert found.incidents.tolist() == [3] * 6


@pytest.mark.parametrize("als", range(10))
def test_a_plan_that_ignores_type_gets_them_in_proportion(als):
    training, _ = halves(town(), settings_with())
    typed = two_types.assign_unit_types(Allocation.of(tuple(PLACES), [3, 6]), als, training)
    assert typed.als.sum() == als
    assert np.abs(typed.als - typed.units * als / 9).max() <= 0.5


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        (settings_with({"bls": 2, "als": 0}), "no ALS unit.* 24 incidents"),
        (settings_with(limit_min=6), r"limit_min \(6\) is below"),
    ],
)
def test_settings_that_allow_no_plan_stop_the_job(settings, says):
    with pytest.raises(InputError, match=says):
        make_plan(town(), settings, None)


def test_the_plan_publishes_types_and_coverage_on_test_days():
    plan = encode_plan(make_plan(town(), settings_with(), None))
    assert not plan["failed"]
    found = {entry["method"]: entry for entry in plan["candidates"]}
    assert found["mec"]["coverage"]["test"]["classes"]["total"] == 1
    assert found["mec"]["coverage"]["test"]["scenarios"] == len(plan["days"]["test"])
    assert sum(at["als"] for at in found["search"]["allocation"].values()) == 1
    assert {name: at["als"] for name, at in plan["allocation"].items()} == {"East": 0, "West": 1}
