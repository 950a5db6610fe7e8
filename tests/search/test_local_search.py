"""The search driver, on problems small enough to enumerate, and its value on hand cases."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import towns
from pytest import approx

from emsplan.search.budget import Budget
from emsplan.search.local_search import LocalSearch, Solution
from emsplan.search.penalised import Estimate, PenalisedObjective


def point(x, y):
    """The peak is at (7, 3), but x + y may not pass 6. The penalty starts too low to hold that."""
    return Solution((x, y), -((x - 7) ** 2 + 2 * (y - 3) ** 2) / 100, max(x + y - 6, 0) / 200)


def steps(search):
    for dx, dy in product((-1, 0, 1), repeat=2):
        search.budget.work -= 1
        yield [point(search.current.state[0] + dx, search.current.state[1] + dy)]


def test_a_climb_ends_at_the_best_penalised_point_or_when_its_work_is_spent():
    search = LocalSearch(point(0, 0), penalty_weight=4)
    best = max((point(*at) for at in product(range(12), repeat=2)), key=search.score)
    assert search.score(point(*search.climb(steps))) == approx(search.score(best))
    budget = Budget(work=7)
    assert LocalSearch(point(0, 0), budget).climb(steps) == (1, 0) and budget.work == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_walk_may_cross_a_limit_but_its_best_solution_keeps_it(seed):
    search, rng, visited = LocalSearch(point(0, 0)), np.random.default_rng(seed), []

    def move():
        search.offer([point(*(search.current.state + rng.integers(-1, 2, 2)).tolist())])
        visited.append(search.current)

    search.walk({move: 1}, 400, rng)
    allowed = [point(x, y) for x, y in product(range(12), repeat=2) if x + y <= 6]
    assert search.best.value == max(each.value for each in allowed)
    assert any(each.penalty for each in visited)


TODAY = Estimate(
    np.array(0.7),
    np.array([10_000.0]),
    np.array([0.95]),
    np.array([10.0]),
    np.array([995.0, 5.0]),
    np.array([0.7, 0.7]),
    km=1000,
    hours=100,
)


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({"km": 1440, "hours": 100.7, "other_mean_min": np.array([10.6])}, []),
        ({"km": 1460}, ["driving"]),
        ({"hours": 100.9}, ["hours"]),
        ({"other_mean_min": np.array([10.8])}, ["lower_priority_mean"]),
        ({"other_share": np.array([0.91])}, ["targets"]),
        ({"area_share": np.array([0.62, 0.7])}, ["area_points"]),
        ({"area_share": np.array([0.7, 0.58])}, []),  # Five calls halve that fall.
    ],
)
def test_a_search_keeps_a_margin_inside_each_limit(change, broken):
    objective, after = towns.settings().objective, replace(TODAY, share=np.array(0.75), **change)
    found = PenalisedObjective(objective, TODAY).keep_targets(TODAY).assess(after)
    assert (found.broken, found.gain) == (broken, approx(0.05))
    free = PenalisedObjective(objective.without_limits(), TODAY).assess(after)
    assert free.broken == [name for name in broken if name == "hours"]
