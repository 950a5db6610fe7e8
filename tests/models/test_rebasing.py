"""Giving a roster the stations of an allocation."""

from dataclasses import replace

import numpy as np
import pytest
import towns

from emsplan.models.apportion import rebase_crews


def test_the_night_crews_take_the_busiest_places_and_a_crew_stays_where_it_can():
    roster = towns.rostered(("A", 7, 12), ("B", 7, 12), ("B", 7, 12), ("A", 19, 12)).roster
    found = rebase_crews(roster, towns.allocation([0, 1, 2]), np.array([1.0, 5, 9]), np.full(3, 3))
    assert [crew.station for crew in found.crews] == ["C", "B", "C", "C"]


@pytest.mark.parametrize("seed", range(20))
def test_hours_and_types_are_kept_and_no_station_overflows(seed):
    rng = np.random.default_rng(seed)
    roster = towns.random_roster(rng, typed=seed % 2)
    peak, capacity = roster.at_peak().fleet, np.full(5, 4)
    units = np.bincount(np.arange(peak) % 5, minlength=5)
    found = rebase_crews(roster, towns.allocation(units), rng.random(5), capacity)
    for old, new in zip(roster.crews, found.crews, strict=True):
        assert replace(new, station=old.station, reserved=old.reserved) == old
    for week_min in found.on_duty()[0]:
        assert (found.at(week_min, "ABCDE").units <= capacity).all()
