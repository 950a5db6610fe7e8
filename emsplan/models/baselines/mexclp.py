"""`mexclp`: maximum expected coverage (Daskin 1983), with the busy fraction from the calls.

Calls that the same stations reach in time form an area g of n[g] calls. Each unit is busy with
chance q.

    maximise    Σ_g Σ_k n[g] (1 − q) q^(k − 1) y[g, k]        0 ≤ y ≤ 1
    subject to  Σ_k y[g, k] ≤ the units at the stations that reach g
"""

import time

import cvxpy as cp
import numpy as np
from scipy import sparse

from emsplan.core.arrays import spans
from emsplan.core.requests import DAY_MIN, Requests
from emsplan.models.problem import Problem, Result, SolverLimits
from emsplan.models.solver import scip
from emsplan.models.solver.constraints import Placement
from emsplan.models.starts import give_credit, group_by_reach, nothing_in_reach, starting_allocation

_MOST_BUSY = 0.95  # at 1, no unit would add any coverage


def solve(problem: Problem, limits: SolverLimits) -> Result:
    started = time.perf_counter()
    requests, start = problem.requests, starting_allocation(problem)
    pairs = problem.pairs_in_time
    if not len(pairs):
        return nothing_in_reach(problem, start)
    busy = busy_fraction(requests, problem.fleet)
    placement = Placement(problem)

    covers, calls = group_by_reach(requests, pairs)
    depth = np.minimum(covers @ placement.capacity, problem.fleet)
    area, level = np.repeat(np.arange(len(calls)), depth), spans(np.zeros_like(depth), depth)
    levels = sparse.csr_array((np.ones(len(area)), (area, np.arange(len(area)))))

    covered = cp.Variable(len(area), bounds=[0, 1])  # the area has more than `level` units
    expected = (calls[area] * (1 - busy) * busy**level) @ covered
    units_covering = levels @ covered <= covers @ placement.units
    solved = scip.solve(
        cp.Problem(cp.Maximize(expected), [*placement.constraints, units_covering]),
        limits.after(started),
        {**placement.start(start), covered: level < (covers @ start.units)[area]},
        bound=float(calls.sum()),
    )
    allocation, details = placement.allocation(), {"busy_fraction": round(busy, 4)}
    result = Result(allocation, solved.status, solved.objective, solved.bound, details=details)
    return give_credit(result, problem)


def busy_fraction(requests: Requests, fleet: int) -> float:
    """Divide the nearest stations' round trips by the fleet's time in the hours with calls."""
    nearest = requests.first[:-1][np.diff(requests.first) > 0]
    round_trip_min = requests.round_trip_min[nearest]
    # The table may hold one weekday or one shift, so only its own days and hours count as time.
    hours = len(np.unique(requests.week_min % DAY_MIN // 60))
    listed_min = len(np.unique(requests.day)) * hours * 60
    span_min = (requests.time_min[requests.call[nearest]] + round_trip_min).max()
    observed_min = max(min(listed_min, span_min - requests.time_min[0]), 1.0)
    return min(float(round_trip_min.sum() / (fleet * observed_min)), _MOST_BUSY)
