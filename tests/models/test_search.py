from itertools import product

import numpy as np
import polars as pl
import pytest
from reference.loss import plain_calls, plain_replay
from support import random_table

from emsplan import api
from emsplan.core.allocation import Allocation
from emsplan.core.requests import Requests
from emsplan.core.targets import Targets
from emsplan.errors import InputError
from emsplan.models import registry
from emsplan.models.problem import Problem, SolverLimits
from emsplan.simulation.loss.simulator import LossSimulator

STATIONS = ["S0", "S1", "S2", "S3"]


def on_time(calls, allocation, within):
    replayed = zip(calls, plain_replay(calls, allocation), strict=True)
    late = [(c["priority"], minutes <= within[c["priority"] - 1]) for c, minutes in replayed]
    return [sum(ok for priority, ok in late if priority == p) for p in (1, 2)]


def every_allocation(fleet, capacity):
    for units in product(range(capacity + 1), repeat=len(STATIONS)):
        if sum(units) == fleet:
            for reserved in product(*(range(n + 1) for n in units)):
                yield Allocation.of(STATIONS, units, reserved).to_json()


def units(result):
    return {station: at["units"] for station, at in result.allocation.to_json().items()}


def areas(**calls):
    """Calls far apart in time, each with one feasible station."""
    nearest = [station for station, number in calls.items() for _ in range(number)]
    index = range(len(nearest))
    return pl.DataFrame(
        {"request": index, "time_min": [100 * i for i in index], "station": nearest}
    ).with_columns(priority=1, response_min=5, round_trip_min=30)


@pytest.mark.parametrize("seed", range(12))
def test_search_finds_the_best_allocation_that_holds_the_lower_target(seed):
    frame = random_table(seed, calls=50)
    calls = plain_calls(frame)
    floor = 0.6 * sum(call["priority"] == 2 for call in calls)
    scores = [on_time(calls, allocation, (8, 13)) for allocation in every_allocation(6, 2)]
    result = api.solve(frame, "search", fleet=6, capacity=2, within=8, bound=[13], alpha=[0.4])
    urgent, other = on_time(calls, result.allocation.to_json(), (8, 13))
    assert other >= floor
    assert result.objective == urgent == max(u for u, o in scores if o >= floor)


def test_search_says_when_a_lower_target_is_out_of_reach():
    result = api.solve(random_table(0), "search", fleet=2, within=8, bound=[3], alpha=[0])
    assert result.allocation.fleet == 2
    assert "No allocation found meets every lower target" in result.message


def test_search_repeats_from_its_seed():
    frame = random_table(1, calls=400, stations=15)
    first, second = (
        api.solve(frame, "search", fleet=9, within=8, bound=[12], seed=3) for _ in "12"
    )
    assert first.allocation.to_json() == second.allocation.to_json()


@pytest.mark.parametrize(("cap", "expected"), [(0, 1), (1, 10), (2, 16)])
def test_search_keeps_to_the_cap_on_moves(cap, expected):
    frame, today = areas(A=1, B=9, C=6, D=3), {"A": {"units": 3}}
    result = api.solve(frame, "search", fleet=3, within=8, current=today, max_moves=cap)
    assert result.objective == expected


def test_tuning_widens_the_margin_when_validation_misses_a_lower_target():
    # Every unit is needed on the validation day, so any reserve there misses the target.
    def day(gap_min):
        rows = [(f"b{i}", 100 * i, 2, "S", 5, 30) for i in range(50)]
        rows += [(f"c{i}", 100 * i + gap_min(i), 2, "S", 5, 30) for i in range(50)]
        rows += [(f"a{i}", 100 * i + 2, 1, "S", 5, 30) for i in range(50)]
        columns = ["request", "time_min", "priority", "station", "response_min", "round_trip_min"]
        return Requests.from_frame(pl.DataFrame(rows, schema=columns, orient="row"))

    targets = Targets((8, 8))
    problem = Problem(day(lambda i: 1 if i < 5 else 50), 2, np.array([2]), targets)
    validation = LossSimulator(day(lambda i: 1 if i < 15 else 50))
    plain = registry.run("search", problem, SolverLimits(10))
    tuned = registry.run(
        "search", problem, SolverLimits(10), lambda d: validation.run(d).tally(targets)
    )
    assert plain.allocation.reserved.sum() == 1
    assert tuned.allocation.reserved.sum() == 0
    assert tuned.options["margin"] > 0.05


@pytest.mark.parametrize("seed", range(6))
def test_each_step_of_greedy_takes_the_best_replayed_gain(seed):
    frame, placed = random_table(seed, calls=50), {}
    calls = plain_calls(frame)
    for fleet in range(1, 6):
        tries = [{**placed, s: placed.get(s, 0) + 1} for s in STATIONS if placed.get(s, 0) < 2]
        best = max(
            sum(on_time(calls, {s: {"units": n, "reserved": 0} for s, n in t.items()}, (8, 8)))
            for t in tries
        )
        result = api.solve(frame, "greedy", fleet=fleet, capacity=2, within=8)
        assert result.objective == best
        placed = units(result)
        assert placed in tries


def test_the_baselines_by_hand():
    frame = areas(A=2, B=12, C=6)
    assert units(api.solve(frame, "uniform", fleet=7, within=8)) == {"A": 2, "B": 3, "C": 2}
    assert units(api.solve(frame, "proportional", fleet=10, within=8)) == {"A": 1, "B": 6, "C": 3}
    capped = api.solve(frame, "proportional", fleet=10, capacity=4, within=8)
    assert units(capped) == {"A": 2, "B": 4, "C": 4}


def test_a_fleet_larger_than_the_stations_hold_is_refused():
    with pytest.raises(InputError, match=r"fleet of 7 is more than the 3 stations hold \(6\)"):
        api.solve(areas(A=1, B=1, C=1), "greedy", fleet=7, capacity=2, within=8)
