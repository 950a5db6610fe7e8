"""Limits, on made-up scores of 100 calls a day and priority."""

from dataclasses import replace

import polars as pl
import pytest
import towns
from pydantic import ValidationError
from towns import score_of

from emsplan.core.comparison import compare
from emsplan.evaluation.evaluate import evaluate
from emsplan.evaluation.limits import breaches
from emsplan.settings.limits import LimitSettings

BEFORE = score_of([[60, 95]] * 4)


def broken(after, **limits):
    return {breach.limit for breach in breaches(compare(BEFORE, after), LimitSettings(**limits))}


def test_each_limit_binds_at_its_edge_and_can_be_turned_off():
    # Priority 2's mean is 5.75 min, and each further late call adds 0.15.
    assert broken(score_of([[70, 92]] * 4)) == set()
    assert broken(score_of([[70, 91]] * 4)) == {"lower_priority_mean"}
    assert broken(score_of([[70, 89]] * 4), lower_priority_mean=1) == {"lower_priority_mean"}
    assert broken(score_of([[70, 50]] * 4), lower_priority_mean=False) == set()
    assert broken(score_of([[52, 95]] * 4)) == set()
    assert broken(score_of([[48, 95]] * 4)) == {"area_points"}
    further = replace(BEFORE, cost=replace(BEFORE.cost, km=150))
    assert broken(further) == broken(further, driving=False) == set()
    assert broken(further, driving=0) == {"driving"}


def test_an_area_is_named_for_its_station_and_not_by_its_id():
    town = towns.history([0, 30], at=range(0, 12_000, 120), x=[1, 31] * 50, service_min=20)
    town = replace(town, stations=town.stations.with_columns(name=pl.Series(["Quay", "Moor"])))
    world = towns.world(town, towns.settings(fleet={"units": 2}))
    scores = (evaluate(towns.fixed(units), world) for units in ([1, 1], [2, 0]))
    [breach] = breaches(compare(*scores), LimitSettings(driving=False))
    assert breach.text == "Priority 1 in Moor falls from 100.0% to 0.0%."


@pytest.mark.parametrize("value", [True, -1, "off", float("nan")])
def test_a_limit_is_a_number_or_false(value):
    with pytest.raises(ValidationError, match="false for no limit"):
        LimitSettings(driving=value)


def test_moves_of_standing_units_are_counted_for_each_twelve_hours_worked():
    def moving(move_ups):  # in 24 hours
        return replace(BEFORE, cost=replace(BEFORE.cost, moves=50, move_ups=move_ups))

    assert broken(moving(12)) == broken(moving(13), moves_per_shift=False) == set()
    assert broken(moving(13)) == {"moves_per_shift"}
