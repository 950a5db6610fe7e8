"""Evaluates a set of open sites by either objective: F(E) in Ghosh and Varakantham (2016).

Both solve `tbo` as one linear program, again for each set. Opening a site only changes bounds, so
the simplex method restarts from its last basis in milliseconds. The relaxation is nearly integral,
and a few branches finish it.
"""

import math
import time
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import highspy
import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.errors import SolverError
from emsplan.models.foresight.risk import calls_needed
from emsplan.models.problem import Problem
from emsplan.models.solver.constraints import one_station_per_call, units_available
from emsplan.models.solver.matrix_form import MatrixForm

_TOLERANCE = 1e-6
# Branching stops after this many pairs times nodes: a small table is solved to the end, while on
# a large one, proving the last call or two could take hours.
_EFFORT = 100_000
_GUIDED_PROBES = 7  # after these, every other probe bisects


class OutOfTimeError(Exception):
    """The deadline passed before or during a solve."""


class _Program:
    def __init__(self, problem: Problem, pairs: Ints, deadline: float) -> None:
        requests = problem.requests
        self._pairs, self._fleet, self._deadline = pairs, problem.fleet, deadline
        self._station, self._response_min = requests.station[pairs], requests.response_min[pairs]
        units = cp.Variable(len(problem.capacity), integer=True, bounds=[0, problem.capacity])
        serve = cp.Variable(len(pairs), boolean=True)
        constraints = [
            cp.sum(units) <= problem.fleet,  # the first few sites cannot hold it all
            one_station_per_call(requests, pairs, serve),
            units_available(requests, pairs, serve, units),
        ]
        self._form = form = MatrixForm.of(cp.Problem(cp.Maximize(cp.sum(serve)), constraints))
        self._units, self._serve = form.columns(units), form.columns(serve)
        self._lower, self._upper = form.lower, form.upper
        self._by_column = form.rows.tocsc()
        rows, size = form.rows, len(form.costs)
        self._highs = highs = highspy.Highs()
        highs.silent()
        highs.addVars(size, form.lower, form.upper)
        highs.changeColsCost(size, np.arange(size), form.costs)
        no_floor = np.full(len(form.limits), -np.inf)
        highs.addRows(
            len(no_floor), no_floor, form.limits, rows.nnz, rows.indptr, rows.indices, rows.data
        )

    def bound(self, opened: Bools, within_min: float) -> int:
        """Return an upper bound on the calls that these sites can serve in time."""
        return self._solve_relaxation(self._form.lower, self._upper_bounds(opened, within_min))

    def serve(
        self, opened: Bools, within_min: float, enough: int | None = None
    ) -> tuple[Ints, Ints]:
        """Serve the most calls in time, by depth-first branch and bound.

        Return a pair for each call served, and the units, which may be fewer than the fleet.
        With `enough`, stop on reaching that many, and give up on branches that cannot.
        """
        best, wanted = np.zeros(len(self._form.costs)), enough or 1
        nodes = [(self._form.lower, self._upper_bounds(opened, within_min), len(self._pairs))]
        nodes_left = 1 + _EFFORT // len(self._pairs)
        while nodes and nodes_left:
            lower, upper, most = nodes.pop()
            if most < wanted:
                continue
            nodes_left -= 1
            if (most := self._solve_relaxation(lower, upper)) < wanted:
                continue
            values = np.array(self._highs.getSolution().col_value)
            whole = self._round_solution(values)
            if (served := int(whole[self._serve].sum())) >= wanted:
                best, wanted = whole, served + 1
                if enough:
                    break
            floor = np.floor(values + _TOLERANCE)
            fraction = values - floor
            fraction[self._units] += fraction[self._units] > _TOLERANCE  # branch on units first
            column = np.argmax(fraction)
            down, up = upper.copy(), lower.copy()
            down[column], up[column] = floor[column], floor[column] + 1
            nodes += [(lower, down, most), (up, upper, most)]
        if fault := self._form.find_violation(best):
            raise SolverError(f"The solver's answer breaks {fault}. Try site-exact.")
        return self._pairs[best[self._serve] > 0], best[self._units].astype(np.int64)

    def _round_solution(self, values: Floats) -> Floats:
        """Round the relaxed solution: first the units, then the calls, the likeliest first."""
        whole = np.floor(values + _TOLERANCE)
        fraction = values - whole
        if fraction.max() <= _TOLERANCE:
            return whole
        units, split = whole[self._units], fraction[self._units]
        spare = min(self._fleet - int(units.sum()), int((split > _TOLERANCE).sum()))
        units[np.argsort(-split)[:spare]] += 1
        # Where a station's units were rounded, its calls are fitted in again.
        again = (split > _TOLERANCE)[self._station]
        whole[self._serve][again] = 0
        waiting = np.flatnonzero(values - whole > _TOLERANCE)
        waiting = waiting[(waiting >= self._serve.start) & (waiting < self._serve.stop)]
        slack = self._form.limits - self._form.rows @ whole
        for column in waiting[np.argsort(-values[waiting], kind="stable")]:
            rows = self._by_column.indices[slice(*self._by_column.indptr[column : column + 2])]
            if slack[rows].min() >= 1:
                slack[rows] -= 1
                whole[column] = 1
        return whole

    def _upper_bounds(self, opened: Bools, within_min: float) -> Floats:
        upper = self._form.upper.copy()
        upper[self._units] *= opened
        upper[self._serve] = opened[self._station] & (self._response_min <= within_min)
        return upper

    def _solve_relaxation(self, lower: Floats, upper: Floats) -> int:
        if (left_s := self._deadline - time.perf_counter()) <= 0:
            raise OutOfTimeError
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left_s)
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self._highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self._lower, self._upper = lower, upper
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTimeError
        if status == highspy.HighsModelStatus.kInfeasible:
            return -1
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"The linear solver stopped with {status.name}. Try site-exact.")
        return math.floor(1e-4 - self._highs.getObjectiveValue())


@dataclass(frozen=True, eq=False)
class Evaluation:
    score: float  # higher is better, and a gain is a difference of scores
    objective: float  # calls on time, or the α-response time, which may be infinite
    served: int
    units: Ints


class BoundedTime:
    """The paper's bounded time objective: the most calls on time."""

    def __init__(self, problem: Problem, deadline: float) -> None:
        self._within_min = problem.targets.threshold(1)
        self.pairs = problem.pairs_in_time
        self._program = _Program(problem, self.pairs, deadline)

    def bound(self, opened: Bools) -> float:
        return float(self._program.bound(opened, self._within_min))

    def score_bound(self, opened: Bools, subset: Evaluation) -> float:
        """Bound the score of `evaluate` from above, by the linear relaxation."""
        return self.bound(opened)

    def evaluate(self, opened: Bools, subset: Evaluation) -> Evaluation:
        """`subset` is the evaluation of some of these sites, and so a lower bound."""
        pairs, units = self._program.serve(opened, self._within_min)
        if subset.served > (served := len(pairs)):
            return subset
        return Evaluation(served, float(served), served, units)


class BoundedRisk:
    """The paper's bounded risk objective: the least α-response time δ.

    While too few calls can be served, δ is infinite, and the score is minus the calls missing. From
    then on it is the paper's M − δ, which is positive.
    """

    def __init__(self, problem: Problem, deadline: float) -> None:
        self._requests = requests = problem.requests
        self.needed = calls_needed(problem)
        self.pairs = problem.select_pairs()
        self._problem, self._deadline = problem, deadline
        self._response_min = np.sort(requests.response_min[self.pairs])
        self._programs: dict[int, _Program] = {}

    def bound(self, opened: Bools) -> float:
        times = self._thresholds(opened, math.inf, upward=True)
        return float(times[0]) if len(times) else math.inf

    def score_bound(self, opened: Bools, subset: Evaluation) -> float:
        if subset.objective == math.inf:
            spare = self._program(math.inf).bound(opened, math.inf) - self.needed
            if spare < 0:
                return spare
        times = self._thresholds(opened, subset.objective)
        return self._score(times[0]) if len(times) else subset.score

    def evaluate(self, opened: Bools, subset: Evaluation) -> Evaluation:
        best = subset
        if best.objective == math.inf:
            best = self._evaluate_solution(*self._program(math.inf).serve(opened, math.inf))
            if best.objective == math.inf:
                return max(best, subset, key=lambda each: each.score)

        def reached(within_min: float) -> bool:
            nonlocal best
            found = self._program(within_min).serve(opened, within_min, enough=self.needed)
            best = max(best, self._evaluate_solution(*found), key=lambda each: each.score)
            return best.objective <= within_min

        _exponential_search(self._thresholds(opened, best.objective), reached)
        return best

    def _evaluate_solution(self, pairs: Ints, units: Ints) -> Evaluation:
        served = len(pairs)
        if served < self.needed:
            return Evaluation(served - self.needed, math.inf, served, units)
        delta_min = float(np.sort(self._requests.response_min[pairs])[self.needed - 1])
        return Evaluation(self._score(delta_min), delta_min, self.needed, units)

    def _score(self, delta_min: float) -> float:
        return float(self._response_min[-1] + 1 - delta_min)

    def _thresholds(self, opened: Bools, below_min: float, upward: bool = False) -> Floats:
        """List, in order, the response times within which the relaxation serves enough calls.

        Search `upward` if many sites are open, since with every pair usable one solve takes
        minutes.
        """
        requests = self._requests
        pairs = self.pairs[opened[requests.station[self.pairs]]]
        _, nearest = np.unique(requests.call[pairs], return_index=True)
        if len(nearest) < self.needed:
            return np.empty(0)
        nearest_min = np.sort(requests.response_min[pairs[nearest]])
        times = np.unique(requests.response_min[pairs])
        times = times[(times >= nearest_min[self.needed - 1]) & (times < below_min)]
        low, high, probe, probes = 0, len(times), 0 if upward else len(times) - 1, 0
        while low < high:
            spare = self._program(times[probe]).bound(opened, times[probe]) - self.needed
            low, high = (low, probe) if spare >= 0 else (probe + 1, high)
            # Calls served rise about as fast as calls in reach, which shows where to look next.
            in_reach = np.searchsorted(nearest_min, times[probe], "right") - spare
            guess = np.searchsorted(times, nearest_min[np.clip(in_reach, 1, len(nearest_min)) - 1])
            probes += 1
            if probes < _GUIDED_PROBES or probes % 2:
                probe = int(np.clip(guess, low, high - 1))
            else:
                probe = min((low + high) // 2, 2 * low if upward else high)
        return np.asarray(times[high:])

    def _program(self, within_min: float) -> _Program:
        """Return a program with few pairs beyond the threshold, as even unused ones slow it."""
        usable = int(np.searchsorted(self._response_min, within_min, "right"))
        size = len(self.pairs)
        while size * 2 // 3 >= max(usable, 1000):
            size = size * 2 // 3
        if size not in self._programs:
            pairs = self._problem.select_pairs(self._response_min[size - 1])
            self._programs[size] = _Program(self._problem, pairs, self._deadline)
        return self._programs[size]


def _exponential_search(times: Floats, holds: Callable[[float], bool]) -> int:
    """Find where `holds` turns true, by doubling steps from the front and then bisection."""
    low, step = 0, 1
    while low + step <= len(times) and not holds(times[low + step - 1]):
        low, step = low + step, step * 2
    return bisect_left(times, True, low, min(low + step - 1, len(times)), key=holds)
