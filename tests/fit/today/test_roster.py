"""Today's roster, from logs whose crews are known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import towns

from emsplan.fit.today.roster import find_today, make_hindsight_roster
from emsplan.fit.today.shifts import DAY_SLOTS, WEEK_SLOTS, Shift, find_runs, infer_shifts
from emsplan.ingest.history import RESPONSES

NO_RESPONSES = pl.DataFrame(schema=RESPONSES)


def today(town, **sections):
    return find_today(towns.world(town), NO_RESPONSES, towns.settings(**sections))


@pytest.mark.parametrize(
    "shift",
    [Shift(0, DAY_SLOTS), Shift(16, 24), Shift(40, 20, (4, 5)), Shift(18, 16, (0, 1, 2, 3, 4))],
)
def test_a_shift_is_found_from_the_calls_that_it_took(shift):
    rng = np.random.default_rng(0)
    offered = rng.poisson(40, WEEK_SLOTS)
    taken = rng.binomial(offered, 0.25 * shift.mask())
    assert infer_shifts(taken.astype(float), offered.astype(float)) == [shift]


def test_a_stretch_may_run_over_the_end_of_its_cycle():
    assert find_runs(np.array([1, 0, 1, 1, 0, 1], bool)) == [(2, 2), (5, 2)]


def test_a_crew_that_works_in_two_areas_is_one_crew():
    at = np.arange(600) * 97
    town = towns.history([0, 9], at=at, x=[0, 0, 9] * 200, busy_min=40, unit="M1", station="A")
    found = today(town)
    assert [(c.station, c.permanent) for c in found.roster.crews] == [("A", True)]
    assert found.source == "inferred"


def test_hindsight_counts_a_squad_for_its_most_jobs_at_once():
    # In each third of the day, squad A has two jobs at once, and M7 has two in turn near B.
    at = (np.arange(9)[:, None] * 480 + [10, 20, 100, 200]).ravel()
    names = {"unit": ["A", "A", "M7", "M7"] * 9, "station": ["A", "A", None, None] * 9}
    world = towns.world(towns.history([0, 9, 20], at=at, x=8, busy_min=50, **names))
    crews = [(crew.station, len(crew.dates)) for crew in make_hindsight_roster(world).crews]
    assert crews == [("A", 3), ("A", 3), ("B", 3)]


def test_the_stations_file_comes_first_and_demand_last():
    town = towns.history([0, 9], at=[0, 1, 2, 3], x=[0, 0, 0, 9])
    spread = today(town, fleet={"units": 4})
    assert (list(spread.roster.at_peak("AB").units), spread.source) == ([3, 1], "assumed")
    given = today(replace(town, stations=town.stations.with_columns(units=pl.Series([None, 2]))))
    assert (list(given.roster.at_peak("AB").units), given.source) == ([0, 2], "given")


@pytest.mark.parametrize(
    ("fleet", "made_the_log"),
    [
        ({"roster": "crews.csv"}, True),
        ({"roster": "crews.csv", "roster_source": "planned"}, False),
        ({"roster": "roster/roster.csv"}, False),
        ({"roster": "roster/roster.csv", "roster_source": "given"}, True),
    ],
)
def test_a_planned_roster_is_not_taken_for_the_one_that_made_the_log(fleet, made_the_log):
    world, stated = towns.world(towns.history([0, 9], at=[0], x=[0])), towns.fixed([0, 2]).roster
    found = find_today(world, NO_RESPONSES, towns.settings(fleet=fleet), stated)
    assert (found.roster == stated, found.source == "given") == (made_the_log, made_the_log)
