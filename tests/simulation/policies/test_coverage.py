"""Tactics, against a plain coverage model and cases worked by hand."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import towns

from emsplan.core.geometry import km_table, points
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Post, Posting, Sending, Table, Tactics
from emsplan.ingest.files.strategies import tactics_from, tactics_json
from emsplan.search.coverage import fit_cells
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.simulation.policies import coverage
from emsplan.simulation.units import UNIT
from emsplan.studies.evaluate import evaluate

FREELY = Posting(0.0, 0.0, 1e-3, 0.01)


def tactics_of(world, **more):
    return Tactics(fit_cells(world)[0], dict.fromkeys(world.names, 3), **more)


def replayed(units, calls, sites=(0, 12), **tactics):
    """Nine urgent calls in ten come from km 0, and the others from km 12."""
    learned = towns.history(sites, at=np.arange(200) * 90, x=([0] * 9 + [12]) * 20)
    strategy = replace(towns.fixed(units), tactics=tactics_of(towns.world(learned), **tactics))
    return towns.simulator(towns.history(sites, service_min=30, **calls)).replay(strategy)


def moves(replay):
    return replay.moves().select("unit", "from", "to").rows()


@pytest.mark.parametrize("seed", range(3))
def test_a_margin_is_the_difference_of_two_plain_coverages(seed):
    world = towns.world(towns.busy_town(seed, calls=900), towns.settings(**towns.LIFELIKE))
    tactics, q, places = tactics_of(world, busy_share=0.4), 0.4, points(world.stations)
    chance = tactics.cells.chances(km_table(places, tactics.cells.places))

    def covered(sites):
        return sum(
            weight * (1 - q) * q**k * each
            for weight, column in zip(tactics.cells.weight, chance.T, strict=True)
            for k, each in enumerate(sorted(column[sites], reverse=True)[:3])
        )

    rule, units = coverage.make_coverage(tactics, world.names, places, []), np.zeros(6, UNIT)
    units["post"] = np.random.default_rng(seed).integers(5, size=6)
    units["ready_min"][5] = units["leave_min"][5] = 9  # busy
    free = units["post"][:5].tolist()
    coverage.rank_units(rule, units, 0.0, -1, False)
    for u, site in enumerate(free):
        gain = covered([*free, u]) - covered(free)
        loss = covered(free) - covered(free[:u] + free[u + 1 :])
        assert coverage.marginal(rule, u, 0) == pytest.approx(gain, abs=3e-4)
        assert coverage.marginal(rule, site, 1) == pytest.approx(loss, abs=3e-4)


def test_a_standing_unit_fills_the_gap_unless_it_has_no_moves():
    call = {"at": [60], "x": [0]}
    assert moves(replayed([1, 1], call, posting=FREELY)) == [("B/1", "B", "A")]
    assert moves(replayed([1, 1], call, posting=replace(FREELY, moves_per_shift=0))) == []
    assert moves(replayed([1, 1], call, posting=replace(FREELY, threshold=0.9))) == []


def test_a_freed_unit_waits_at_a_post_and_answers_from_there():
    post, calls = Post("P", 0, 0, False), {"at": [60, 300], "x": [25, 1]}
    replay = replayed([1, 0], calls, (20, 30), posting=FREELY, posts=(post,))
    assert moves(replay) == [("A/1", "A", "P")]
    assert replay.trace()["station"].to_list() == ["A", "P"]
    assert replay.outcome.response_min == pytest.approx([5, 1], abs=1e-3)
    assert replay.cost.km == pytest.approx(5 + 25 + 1 + 1, abs=0.01)


@pytest.mark.parametrize(
    ("order", "freed_km", "standing_km", "made"),
    [
        # A's unit takes a call at km 1. The last line then does not count, and its unit is spare.
        ("ABC", 99, 99, [("C/1", "C", "A"), ("A/1", "A", "C")]),
        ("ACB", 99, 99, [("B/1", "B", "A"), ("A/1", "A", "B")]),
        ("ABC", 99, 19, []),  # C is 20 km from the gap
        ("ABC", 18, 99, [("C/1", "C", "A")]),  # the freed unit is 19 km from C, and goes home
        ("BCA", 99, 99, []),
        ("BBA", 99, 99, [("C/1", "C", "B")]),
        ("BCB", 99, 99, [("A/1", "A", "B")]),
    ],
)
def test_a_printed_table_is_followed_line_by_line(order, freed_km, standing_km, made):
    table, call = Table(tuple(order), freed_km, standing_km), {"at": [60, 200], "x": [1, 1]}
    replay = replayed([1, 1, 1], call, (0, 12, 20), posting=FREELY, table=table, by_table=True)
    early = replay.moves().filter(pl.col("time") < replay.trace()["dispatched"][1])
    assert early.select("unit", "from", "to").rows() == made


def test_only_the_moves_of_standing_units_count_as_move_ups():
    table, calls = Table(tuple("ABC"), 99, 99), {"at": [60, 200], "x": [1, 20]}
    cost = replayed([1, 1, 1], calls, (0, 12, 20), posting=FREELY, table=table, by_table=True).cost
    assert (cost.moves, cost.move_ups) == (2, 1)


@pytest.mark.parametrize(
    ("slack_km", "reach_km", "unit"), [(3, 15, "B/1"), (1, 15, "A/1"), (3, 6, "A/1")]
)
def test_a_lower_priority_gets_the_least_missed_unit_within_reach(slack_km, reach_km, unit):
    sending = Sending((8, reach_km), slack_km)
    for priority, sent in ((2, unit), (1, "A/1")):
        call = {"at": [60], "x": [5], "priority": [priority]}
        assert replayed([1, 1], call, sending=sending).trace()["unit"].to_list() == [sent]


def test_a_held_call_waits_its_time_and_an_urgent_one_never():
    sending = Sending((8, 15), hold_at=1, hold_min=4)
    alone = replayed([1, 0], {"at": [60], "x": [1], "priority": [2]}, sending=sending)
    both = replayed([1, 0], {"at": [60, 62], "x": [1, 1], "priority": [2, 1]}, sending=sending)
    assert alone.outcome.response_min == pytest.approx([5], abs=1e-3)
    assert both.outcome.response_min == pytest.approx([33, 1], abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_tactics_keep_to_types_reserves_shifts_and_moves(seed):
    operations = {"out_of_service": 0.2 * (seed % 2)}
    fleet = {"units": 2, "bls": 1, "als": 1}
    chosen = towns.settings(
        "America/New_York", **towns.LIFELIKE, fleet=fleet, operations=operations
    )
    world = towns.world(towns.weekend_town(seed), chosen)
    roster, simulator = (
        towns.random_roster(np.random.default_rng(seed), True),
        OperationsSimulator(world),
    )
    idle = tactics_of(world)
    plain = simulator.replay(Strategy(roster))
    assert simulator.replay(Strategy(roster, tactics=idle)).trace().equals(plain.trace())

    busy = replace(idle, sending=Sending((8, 20), 9, 0, 1), posting=FREELY, divert_gain_min=1.0)
    replay = simulator.replay(Strategy(roster, tactics=tactics_from(tactics_json(busy))))
    trace, crews = replay.trace().drop_nulls("unit"), {crew.name: crew for crew in roster.crews}
    assert replay.moves().height > 20
    assert trace.equals(simulator.replay(Strategy(roster, tactics=busy)).trace().drop_nulls("unit"))
    assert not any(crews[unit].reserved for unit in trace.filter(pl.col("priority") > 1)["unit"])
    whole = (
        trace.group_by("call").agg(pl.col("als").sum(), sent=pl.len()).join(world.calls, on="call")
    )
    assert whole.filter(
        pl.col("sent") == pl.col("job_als") + pl.col("job_bls"), pl.col("als") < pl.col("job_als")
    ).is_empty()
    for unit, time in [
        *trace.select("unit", "dispatched").rows(),
        *replay.moves().select("unit", "time").rows(),
    ]:
        local = pl.Series([time]).dt.convert_time_zone("America/New_York")[0]
        minute = local.weekday() * 1440 + local.hour * 60 + local.minute
        # On the night that the clocks change, a shift's ends may lie an hour off.
        assert crews[unit].works_at(minute + np.array([-60, 0, 60])).any()


@pytest.mark.parametrize(("off", "divert_gain_min"), [(0.0, math.inf), (0.4, 1.0)])
def test_the_expected_share_is_the_mean_of_the_counted_one(off, divert_gain_min):
    town = towns.busy_town(1, calls=6000, gap_min=25, ambulances=1, als=0, cancelled=False)
    chosen = towns.settings(**towns.LIFELIKE, operations={"out_of_service": off})
    world = towns.world(town, chosen)
    tactics = tactics_of(world, posting=FREELY, divert_gain_min=divert_gain_min)
    score = evaluate(replace(towns.fixed([2, 1, 1, 1, 1]), tactics=tactics), world)
    on_time, calls = score.expected
    assert 0.3 < score.tally.share(1) < 0.9
    assert on_time.sum() / calls.sum() == pytest.approx(score.tally.share(1), abs=0.025)
    assert np.std(on_time / calls.clip(1e-9)) < np.std(
        score.tally.on_time[:, 0] / score.tally.calls[:, 0].clip(1)
    )


def test_breaks_do_not_keep_a_replay_going_before_the_first_call_or_after_the_last():
    """Some of 30 crews is always on a break, and all are reserved, so one call waits for ever."""
    town = towns.history([0, 12], at=[60, 120], x=[0, 12], priority=[1, 2])
    world = towns.world(town, towns.settings(operations={"out_of_service": 0.6}))
    strategy = replace(towns.fixed([15, 15], [15, 15]), tactics=tactics_of(world, posting=FREELY))
    assert np.isfinite(evaluate(strategy, world).outcome.response_min).tolist() == [True, False]


def test_a_meal_break_does_not_renew_the_cap_on_moves():
    """B's crew may move once. A call takes A's unit before B's break, and another after it."""
    learned = towns.history((0, 12), at=np.arange(200) * 90, x=([0] * 9 + [12]) * 20)
    once = replace(FREELY, home_bonus=1, moves_per_shift=1)
    crews = towns.rostered(("A", 0, 24), ("B", 0, 12, tuple(range(7)), None, False, None, 300, 30))
    strategy = replace(crews, tactics=tactics_of(towns.world(learned), posting=once))
    town = towns.history((0, 12), service_min=30, at=[60, 500], x=[0, 0])
    assert moves(towns.simulator(town).replay(strategy)) == [("crew 2", "B", "A")]
