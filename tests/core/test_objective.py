"""Breaches and verdicts, on made-up scores of 100 calls a day and priority."""

from dataclasses import replace

import polars as pl
import pytest
import towns
from pydantic import ValidationError
from towns import score_of

from emsplan.core.comparison import compare
from emsplan.settings.plan import LimitSettings
from emsplan.studies.evaluate import evaluate

BEFORE = score_of([[60, 95]] * 4)


def broken(after, **limits):
    return {breach.limit for breach in judged(after, **limits).breaches}


def judged(after, **limits):
    return compare(BEFORE, after, towns.settings(limits=limits).objective)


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
    [breach] = compare(*scores, towns.settings(limits={"driving": False}).objective).breaches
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


def costing(score, **cost):
    return replace(score, cost=replace(score.cost, **cost))


BETTER = score_of([[70, 95], [71, 95]] * 2)


@pytest.mark.parametrize(
    ("after", "limits", "tone", "cautions"),
    [
        (costing(BETTER, km=145, unit_hours=24.2), {}, "good", []),
        (costing(BETTER, km=145), {"driving": 0.2}, "mixed", ["driving rises by 45%"]),
        (costing(BETTER, km=190), {"driving": 1}, "good", []),
        (costing(BETTER, unit_hours=26.4), {}, "mixed", ["hours worked rise by 10.0%"]),
        (costing(BETTER, move_ups=14), {}, "mixed", ["a crew moves up 7.0 times in 12 hours"]),
        (score_of([[70, 93]] * 4), {}, "mixed", ["priority 2 is late more often"]),
        (score_of([[70, 95]] * 4, late_min=60), {}, "mixed", ["priority 2 waits 2.0 min longer"]),
        (score_of([[70, 95]] * 4, late_min=60), {"lower_priority_mean": 0.5}, "good", []),
        (score_of([[50, 95]] * 4), {}, "bad", ["priority 1 is late more often", "2 areas lose"]),
        (score_of([[50, 95], [71, 95]] * 2), {}, "noise", []),
    ],
)
def test_the_verdict_follows_the_limits_that_the_service_set(after, limits, tone, cautions):
    assert judged(after, **limits).to_json()["verdict"] == {"tone": tone, "cautions": cautions}


def test_a_gain_among_few_calls_is_not_judged():
    verdict = compare(*(score_of([[n, 5]] * 4, calls=5) for n in (1, 5))).verdict
    assert (verdict.tone, verdict.few_calls) == ("noise", True)


def test_an_objective_on_priority_2_guards_priority_1_instead():
    second = replace(BEFORE.objective, priority=2)
    traded = score_of([[50, 100]] * 4)
    comparison = compare(BEFORE, traded, second)
    assert comparison.verdict.tone == "mixed"
    assert [breach.text for breach in comparison.breaches] == [
        "Priority 1's mean response rises from 11.0 to 12.5 min."
    ]
    assert second.rank(traded.tally) > second.rank(BEFORE.tally)
    assert BEFORE.objective.rank(traded.tally) < BEFORE.objective.rank(BEFORE.tally)
