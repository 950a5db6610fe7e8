"""The policies against values worked by hand and against their printed formulas."""

import math
from itertools import pairwise, product

import numpy as np
import polars as pl
import pytest
import towns
from pytest import approx
from scipy.stats import poisson

from emsplan.core.roster import Shift, shift_index
from emsplan.core.strategy import Cover, Region
from emsplan.errors import InputError
from emsplan.fit.region import fit_region
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.simulation.policies import compliance, dmexclp, poisson_risk
from emsplan.simulation.policies.relocation import decide, make_rule
from emsplan.simulation.units import UNIT

MOVING = ("poisson-risk", "dmexclp", "compliance")


def region(x, per_hour, demand=(), chance=(), capacity=3):
    """Stations on a line, a minute a km apart. `chance` is [zone, station]."""
    x, per_hour = np.array(x, float), np.array(per_hour, float).reshape(len(x), -1)
    drive = np.abs(x[:, None] - x)
    chance = np.array(chance, float).reshape(-1, len(x))
    order = np.argsort(-chance, axis=1)
    return Region(
        xy=np.column_stack([x, 0 * x]),
        capacity=np.full(len(x), capacity),
        drive_min=drive,
        start_min=0.0,
        min_per_km=1.0,
        calls_until=np.pad(per_hour.cumsum(axis=1), ((0, 0), (1, 0))),
        step_min=60.0,
        horizon_min=np.sort(drive, axis=1)[:, 1].copy(),
        demand=np.array(demand, float),
        reach_first=np.arange(len(chance) + 1) * len(x),
        reach_station=order.ravel(),
        reach_chance=np.take_along_axis(chance, order, axis=1).ravel(),
    )


def units(area, posts, back_min=0.0):
    """At time 0. A unit with `back_min` is busy until then."""
    found = np.zeros(len(posts), UNIT)
    found["post"] = posts
    found["x"] = found["post_x"] = area.xy[posts, 0]
    for name in ("ready_min", "leave_min", "back_min", "due_min"):
        found[name] = back_min
    return found


def decision(name, area, fleet, freed=-1, max_moves=None, **parameters):
    policy = make_rule(Cover(name, parameters, area, max_moves), len(fleet))
    return decide(policy, area, fleet, 0.0, 0.0, freed)


# Ten minutes apart, with 1 and 0.1 calls expected in ten minutes.
PAIR = region([0, 10], [6, 0.6])


def test_risk_by_hand():
    # A is empty: P[N > 0]. B has one: P[N > 1].
    at_b = 1 - math.exp(-0.1) * 1.1
    assert poisson_risk.risk(PAIR, units(PAIR, [1]), 0.0, 0.0) == approx(1 - math.exp(-1) + at_b)
    # A unit back at A after 4 minutes cuts A's horizon in two.
    at_a = (1 - math.exp(-0.4)) + (1 - math.exp(-0.6) * 1.6)
    assert poisson_risk.risk(PAIR, units(PAIR, [1, 0], [0, 4]), 0.0, 0.0) == approx(at_a + at_b)


def test_h_by_hand():
    # log P[N_A = 1] − log P[N_B = 2] − γ × 600 s
    h = -1 - math.log(math.exp(-0.1) * 0.01 / 2)
    found = decision("poisson-risk", PAIR, units(PAIR, [1, 1]), gamma=0.002)
    assert found == (0, 0, approx(h - 1.2))
    assert decision("poisson-risk", PAIR, units(PAIR, [1, 1]), gamma=h / 599)[0] == -1
    # With a unit due at A at minute 14, the 10 minutes from the arrival are cut into 4 and 6.
    cut = math.log(0.4 * math.exp(-0.4)) + math.log(0.18 * math.exp(-0.6))
    fleet = units(PAIR, [1, 1, 0], [0, 0, 14])
    assert decision("poisson-risk", PAIR, fleet, gamma=0, summed=False)[2] == approx(cut + h + 1)
    added = math.log(0.4 * math.exp(-0.4) + 0.18 * math.exp(-0.6))
    assert decision("poisson-risk", PAIR, fleet, gamma=0, summed=True)[2] == approx(added + h + 1)


def test_a_busy_unit_takes_no_room_until_it_comes_clear():
    tight = PAIR._replace(capacity=np.array([1, 2]))
    assert decision("poisson-risk", tight, units(PAIR, [1, 1, 0], [0, 0, 90]))[:2] == (0, 0)
    assert decision("poisson-risk", tight, units(PAIR, [1, 1, 0]))[0] == -1
    # Two free units at A are one too many, however dear the drive.
    unit, station, h = decision("poisson-risk", tight, units(PAIR, [1, 0, 0]), gamma=1)
    assert (unit, station) == (1, 1) and h < 0


def test_the_policy_goes_by_expected_returns_and_the_risk_by_true_ones():
    fleet, unaware = units(PAIR, [1, 1, 0], [0, 0, 4]), units(PAIR, [1, 1])
    fleet["due_min"][2] = 500
    assert decision("poisson-risk", PAIR, fleet) == decision("poisson-risk", PAIR, unaware)
    assert poisson_risk.risk(PAIR, fleet, 0.0, 0.0) != poisson_risk.risk(PAIR, unaware, 0.0, 0.0)


@pytest.mark.parametrize("seed", range(10))
def test_h_and_the_risk_follow_the_printed_formulas(seed):
    rng = np.random.default_rng(seed)
    per_hour, now = rng.uniform(0.1, 5, (4, 3)), rng.uniform(0, 10_080)
    area = region(rng.uniform(0, 60, 4), per_hour)
    posts, back = rng.integers(4, size=9), rng.uniform(0, 50, 9) * (rng.random(9) < 0.6)

    def intervals(station, start):
        """(units there, calls expected) of each; the rate is summed hour by hour."""
        stop, mine = start + area.horizon_min[station], back[posts == station]
        for since, until in pairwise([start, *sorted(mine[(mine > start) & (mine < stop)]), stop]):
            hours = range(int((now + since) // 60), int((now + until) // 60) + 1)
            spans = [min(now + until, 60 * h + 60) - max(now + since, 60 * h) for h in hours]
            yield (mine <= since).sum(), per_hour[station, np.array(hours) % 3] @ spans / 60

    fleet = units(area, posts, back)
    risk = sum(poisson.sf(m, mean) for station in range(4) for m, mean in intervals(station, 0))
    assert poisson_risk.risk(area, fleet, 0.0, now) == approx(risk)
    h, summed = (poisson_risk.scores(area, fleet, 0.0, now, np.arange(4), s) for s in (False, True))
    for b, a in product(range(4), repeat=2):
        gained = [poisson.pmf(m + 1, mean) for m, mean in intervals(a, area.drive_min[b, a])]
        lost = [poisson.pmf(m, mean) for m, mean in intervals(b, area.drive_min[b, a])]
        assert h[b, a] == approx(np.log(gained).sum() - np.log(lost).sum(), abs=1e-5)
        assert summed[b, a] == approx(np.log(sum(gained) / sum(lost)), abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_coverage_margins_agree_with_enumerating_the_busy_units(seed):
    rng, busy = np.random.default_rng(seed), 0.35
    demand, chance, free = rng.random(6), rng.random((6, 4)), rng.integers(3, size=4)

    def coverage(counts):
        posts, total = np.repeat(np.arange(4), counts), 0
        for idle in map(np.array, product([False, True], repeat=len(posts))):
            best = chance[:, posts[idle.astype(bool)]].max(axis=1, initial=0)
            total += np.where(idle, 1 - busy, busy).prod() * (demand @ best)
        return total

    gain, loss = dmexclp.margins(region(range(4), [1] * 4, demand, chance), free, busy)
    for station, one in enumerate(np.eye(4, dtype=int)):
        assert gain[station] == approx(coverage(free + one) - coverage(free))
        if free[station]:
            assert loss[station] == approx(coverage(free) - coverage(free - one))


# Each station covers its own zone alone.
THREE = region([0, 10, 30], [1, 1, 1], [0.6, 0.25, 0.15], np.eye(3))


def test_dmexclp_by_hand():
    # With q = 0.25 a second unit at A adds 0.6 × 0.75 × 0.25, and a first at B 0.25 × 0.75.
    fleet, plain = units(THREE, [0, 0]), {"busy_share": 0.25, "cost_per_min": 0}
    assert decision("dmexclp", THREE, fleet, 1, **plain) == (1, 1, approx(0.1875 - 0.1125))
    assert decision("dmexclp", THREE, fleet, longest_min=10, **plain)[1] == 1
    assert decision("dmexclp", THREE, fleet, longest_min=9, **plain)[0] == -1
    assert decision("dmexclp", THREE, fleet, 1, busy_share=0.5, cost_per_min=0)[0] == -1
    assert decision("dmexclp", THREE, fleet, 1, busy_share=0.25, cost_per_min=0.008)[0] == -1


def test_dmexclp_respects_capacity():
    tight = THREE._replace(capacity=np.ones(3, np.int64))
    assert decision("dmexclp", tight, units(THREE, [0, 0]), 1, busy_share=0.9)[:2] == (1, 1)
    assert decision("dmexclp", tight, units(THREE, [0, 1, 2]), 2, busy_share=0.9)[0] == -1


def test_the_compliance_table_by_hand():
    assert list(compliance.ranking(THREE, 5, 0.3)) == [0, 1, 0, 2, 1]
    assert len(compliance.ranking(THREE, 20, 0.3)) == 9
    table = {"busy_share": 0.3, "longest_min": 25}
    assert decision("compliance", THREE, units(THREE, [0, 1, 2], [0, 0, 9]), **table)[0] == -1
    assert decision("compliance", THREE, units(THREE, [2, 1, 1]), **table) == (1, 0, 1)
    # A's gap is 30 minutes from the only spare unit.
    assert decision("compliance", THREE, units(THREE, [2, 1]), **table)[0] == -1


@pytest.mark.parametrize("name", MOVING)
def test_no_policy_moves_a_busy_or_spent_or_absent_unit(name):
    area = region([0, 5], [6, 0.6], [0.9, 0.1], np.eye(2))
    assert decision(name, area, units(area, [1, 1]))[1] == 0
    assert decision(name, area, units(area, [1, 1], 90))[0] == -1
    assert decision(name, area, units(area, [1, 1]), max_moves=0)[0] == -1
    absent = units(area, [1, 1])
    absent["ready_min"] = np.inf
    assert decision(name, area, absent)[0] == -1


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("poisson", {}, "no policy 'poisson'"),
        ("none", {"gamma": 1}, "no parameter 'gamma'"),
        ("dmexclp", {"busy_share": 1}, "cannot be 1"),
    ],
)
def test_bad_policies_are_refused(name, parameters, message):
    with pytest.raises(InputError, match=message):
        make_rule(Cover(name, parameters, THREE), 3)


def test_the_region_by_hand():
    town = towns.history([0, 6, 20], at=np.arange(4 * 28) * 360, x=[1, 1, 1, 19] * 28)
    world = towns.world(town)
    area = fit_region(world, towns.settings(), town.days)
    assert area.horizon_min == approx([6, 6, 14])
    assert area.calls_until[:, -1] == approx([21, 0, 7], abs=0.5)
    assert (list(area.demand), list(area.reach_station)) == ([0.75, 0.25], [0, 1, 2])
    printed = fit_region(world, towns.settings(relocation={"smoothing": "paper"}), town.days)
    assert printed.calls_until[:, -1] == approx(np.array([3, 0, 1]) + 1440 / 28)


def test_the_chance_of_being_on_time_is_the_simulators():
    town = towns.history([0], at=np.arange(4000) * 500, x=5)
    settings = towns.settings(**towns.LIFELIKE)
    world = towns.world(town, settings)
    outcome = OperationsSimulator(world).run(towns.fixed([1]))
    chance = fit_region(world, settings, town.days).reach_chance
    assert chance == approx([(outcome.response_min <= 8).mean()], abs=0.02)


def test_a_relocating_unit_is_sent_from_the_road():
    # A's unit leaves at minute 0, so B's sets off for A, and is 4 km from it at minute 6.
    town = towns.history([0, 10], at=[0, 6], x=0, service_min=200)
    area = fit_region(towns.world(town), towns.settings(), town.days)
    replay = towns.simulator(town).replay(towns.covering(towns.fixed([1, 1]), "compliance", area))
    assert replay.outcome.response_min == approx([0, 4], abs=1e-3)
    assert replay.moves().drop("time").rows() == [("B/1", "B", "A")]
    assert (replay.cost.km, replay.cost.moves) == (approx(10, abs=1e-3), 1)


def test_the_cumulative_risk_is_summed_after_each_dispatch():
    town = towns.history([0, 10], at=[0, 30], x=0, service_min=200)
    replay = towns.simulator(town).replay(towns.covering(towns.fixed([1, 1]), "none", PAIR))
    empty_a, empty_b, one_at_b = 1 - math.exp(-1), 1 - math.exp(-0.1), 1 - 1.1 * math.exp(-0.1)
    assert replay.cost.risk == approx(2 * empty_a + one_at_b + empty_b)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", MOVING)
def test_simulated_moves_keep_the_rules(name, seed):
    town = towns.busy_town(seed, gap_min=25)
    settings = towns.settings(operations={"divert": seed % 2 == 0}, **towns.LIFELIKE)
    world = towns.world(town, settings)
    simulator, area = (
        OperationsSimulator(world),
        fit_region(world, settings, town.days),
    )
    shifts = (Shift("day", 0), Shift("night", 1200))
    fleets = (towns.allocation([3, 2, 1, 1, 0]), towns.allocation([0, 2, 1, 0, 2]))
    strategy = towns.in_shifts(fleets, shifts)
    replay = simulator.replay(towns.covering(strategy, name, area, max_moves=2))
    moves, jobs = replay.moves(), replay.trace().drop_nulls("unit").sort("dispatched")
    shift = shift_index(shifts, towns.minutes(moves["time"]) + 1e-4)
    assert (
        moves.group_by("unit", pl.col("time").dt.date(), pl.Series(shift)).len()["len"].max() == 2
    )
    for unit, on in zip(moves["unit"], shift, strict=True):
        assert unit.endswith(shifts[on].name)
    during = pl.col("time").is_between("dispatched", "clear", closed="left")
    assert moves.join(jobs, on="unit").filter(during).is_empty()
    assert jobs.filter(pl.col("dispatched") < pl.col("clear").shift().over("unit")).is_empty()
    assert jobs.height == town.calls["ambulances"].sum()

    frozen = simulator.replay(towns.covering(strategy, name, area, max_moves=0))
    assert frozen.outcome.response_min == approx(simulator.run(strategy).response_min)
