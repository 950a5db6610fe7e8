"""The operations simulator against queueing theory, the loss simulator and a plain twin."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import towns
from pytest import approx
from reference.crews import most_at_once, turns_of
from reference.operations_cases import Case
from reference.traces import find_difference_from_twin
from towns import LIFELIKE, allocation, busy_town, fixed, history, minutes

from emsplan.core.roster import Roster, Shift
from emsplan.core.strategy import ProtectionRule, Strategy
from emsplan.simulation.loss.simulator import LossSimulator
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.studies.evaluate import evaluate

UNITS, LOAD, SERVICE_MIN = 5, 3.0, 40
ZONE = "America/New_York"
SHIFTS = (Shift("day", 420), Shift("evening", 900), Shift("night", 1320))


def erlang_b(units, load):
    terms = [load**k / math.factorial(k) for k in range(units + 1)]
    return terms[-1] / sum(terms)


def erlang_c(units, load):
    blocked = erlang_b(units, load)
    return blocked / (1 - load / units * (1 - blocked))


@pytest.fixture(scope="module")
def one_station():
    rng, calls = np.random.default_rng(0), 150_000
    return history(
        [0],
        at=rng.exponential(SERVICE_MIN / LOAD, calls).cumsum(),
        x=0,
        priority=rng.choice([1, 2], calls, p=[0.3, 0.7]),
        service_min=rng.exponential(SERVICE_MIN, calls),
    )


def test_losses_follow_erlang_b(one_station):
    losing = towns.settings(operations={"queue": False})
    replay = OperationsSimulator(towns.world(one_station, losing)).replay(fixed([UNITS]))
    blocked = erlang_b(UNITS, LOAD)
    assert np.isinf(replay.outcome.response_min).mean() == approx(blocked, rel=0.03)
    assert replay.cost.utilisation == approx(LOAD * (1 - blocked) / UNITS, rel=0.01)


def test_waits_follow_erlang_c_and_cobham(one_station):
    outcome = towns.simulator(one_station).run(fixed([UNITS]))
    waits, delayed = outcome.response_min, erlang_c(UNITS, LOAD)
    assert (waits > 1e-6).mean() == approx(delayed, rel=0.04)
    assert waits.mean() == approx(delayed * SERVICE_MIN / (UNITS - LOAD), rel=0.08)
    urgent = delayed * SERVICE_MIN / (UNITS - 0.3 * LOAD)
    assert waits[outcome.priority == 1].mean() == approx(urgent, rel=0.06)
    assert waits[outcome.priority == 2].mean() == approx(urgent / (1 - LOAD / UNITS), rel=0.08)


def random_allocation(rng, typed=False):
    units = rng.multinomial(rng.integers(5, 10), [0.2] * 5)
    als = list(rng.binomial(units, 0.4)) if typed else None
    return allocation(units, rng.binomial(units, 0.15), als)


def random_rule(rng):
    return ProtectionRule(rng.integers(-1, 5, (7, 4)), (8, 12, 20)) if rng.random() < 0.5 else None


def random_case(seed):
    rng = np.random.default_rng(seed)
    switches = ("queue", "dispatch_on_road", "multi_unit", "divert")
    operations = {switch: rng.random() < 0.7 for switch in switches}
    settings = towns.settings(ZONE, operations=operations, **LIFELIKE)
    typed, kind = rng.random() < 0.5, seed % 4
    if kind < 2:
        shifts = SHIFTS if kind else ()
        roster = Roster.in_shifts([random_allocation(rng, typed) for _ in shifts or [0]], shifts)
    else:
        roster = towns.random_roster(rng, typed)
    world = towns.world(towns.weekend_town(seed), settings)
    return world, settings, Strategy(roster, random_rule(rng))


@pytest.mark.parametrize("seed", range(10))
def test_it_is_the_loss_simulator_with_its_extras_off(seed):
    rng = np.random.default_rng(seed)
    settings = towns.settings(
        operations={"queue": False, "dispatch_on_road": False, "multi_unit": False},
        travel=LIFELIKE["travel"] | {"spread": 0},
        jobs={"turnout_min": 1, "transport_share": 0.6},
    )
    lengths = rng.uniform(10, 90, 300)
    world = towns.world(busy_town(seed, cancelled=False, service_min=lengths), settings)
    strategy = Strategy.flat(random_allocation(rng), random_rule(rng))
    outcome = OperationsSimulator(world).run(strategy)
    expected = LossSimulator(world.requests).run(strategy).response_min[outcome.call]
    assert np.isinf(expected).any()
    assert outcome.response_min == approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_it_is_the_loss_simulator_with_crews_too(seed):
    rng = np.random.default_rng(seed)
    settings = towns.settings(
        ZONE,
        operations={"queue": False, "dispatch_on_road": False, "multi_unit": False},
        jobs={"transport_share": 0.6},
    )
    lengths = rng.uniform(10, 90, 200)
    world = towns.world(towns.weekend_town(seed, cancelled=False, service_min=lengths), settings)
    roster = towns.random_roster(rng, typed=False)
    crews = sorted(roster.crews, key=lambda crew: (crew.station, not crew.reserved))
    strategy = Strategy(replace(roster, crews=tuple(crews)), random_rule(rng))
    ours = OperationsSimulator(world).replay(strategy)
    loss = LossSimulator(world.requests, world.clock).replay(strategy)
    assert ours.outcome.response_min == approx(
        loss.outcome.response_min[ours.outcome.call], abs=1e-3
    )
    assert ours.cost.unit_hours == approx(loss.cost.unit_hours, abs=1e-3)


@pytest.mark.parametrize("seed", range(16))
def test_it_agrees_with_its_plain_twin_where_no_crew_need_be_permanent(seed):
    world, _, strategy = random_case(seed)
    case = Case(seed, "nearest", frozenset(), world, strategy)
    assert find_difference_from_twin(case) is None


@pytest.mark.parametrize("seed", range(48, 80))
def test_crews_are_neither_doubled_nor_made_nor_sent_off_duty(seed):
    world, settings, strategy = random_case(seed)
    roster, trace = strategy.roster, OperationsSimulator(world).replay(strategy).trace()
    needed = world.calls["ambulances"].sum() if settings.operations.multi_unit else 200
    assert trace.height == needed
    served = trace.drop_nulls("unit").sort("dispatched")
    previous = served.select(gap=pl.col("dispatched") - pl.col("clear").shift().over("unit"))
    assert previous["gap"].dt.total_microseconds().min() >= -10

    zero_min = minutes(world.calls["time"])[0] - world.requests.time_min[0]
    sent, clear = (minutes(served[stage]) - zero_min for stage in ("dispatched", "clear"))
    turns = turns_of(roster, world)
    for name, at in zip(served["unit"], sent + 1e-4, strict=True):
        assert any(turn.crew.name == name and turn.start <= at < turn.end for turn in turns)
    busy = ((sent[:, None] >= sent) & (sent[:, None] + 1e-4 < clear)).sum(axis=1)
    assert busy.max() <= (roster.vehicles or most_at_once(roster))


@pytest.mark.parametrize("hours", [12, 6, 3])
def test_cutting_a_flat_fleet_into_shifts_gains_nothing_and_costs_overrun(hours):
    world = towns.world(busy_town(0, calls=6000, gap_min=18), towns.settings(**LIFELIKE))
    units = allocation([2, 1, 1, 2, 1])
    shifts = [Shift(str(start), 60 * start) for start in range(0, 24, hours)]
    flat = evaluate(Strategy.flat(units), world)
    cut = evaluate(towns.in_shifts([units] * len(shifts), shifts), world)
    assert cut.tally.share(1) < flat.tally.share(1)
    assert (flat.cost.unit_hours, flat.cost.overrun_hours) == (7 * 24, 0)
    assert cut.cost.unit_hours - cut.cost.overrun_hours == approx(7 * 24)
    assert cut.cost.overrun_hours > 0.1 * 7 * len(shifts)
