"""Evaluates a set of open sites by either objective: F(E) in Ghosh and Varakantham (2016)."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.models.foresight.risk import calls_needed
from emsplan.models.problem import Problem
from emsplan.models.siting.program import Served, SitingProgram
from emsplan.models.starts import select_pairs

_GUIDED_PROBES = 7  # after these, every other probe bisects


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
        self.pairs = select_pairs(problem, self._within_min)
        self._program = SitingProgram(problem, self.pairs, deadline)

    def bound(self, opened: Bools) -> float:
        return float(self._program.bound(opened, self._within_min))

    def score_bound(self, opened: Bools, subset: Evaluation) -> float:
        """Bound the score of `evaluate` from above, by the linear relaxation."""
        return self.bound(opened)

    def evaluate(self, opened: Bools, subset: Evaluation) -> Evaluation:
        """`subset` is the evaluation of some of these sites, and so a lower bound."""
        found = self._program.serve(opened, self._within_min)
        served = len(found.pairs)
        if subset.served > served:
            return subset
        return Evaluation(served, float(served), served, found.units)


class BoundedRisk:
    """The paper's bounded risk objective: the least α-response time δ.

    While too few calls can be served, δ is infinite, and the score is minus the calls missing. From
    then on it is the paper's M − δ, which is positive.
    """

    def __init__(self, problem: Problem, deadline: float) -> None:
        self._requests = requests = problem.requests
        self.needed = calls_needed(problem)
        self.pairs = select_pairs(problem)
        self._problem, self._deadline = problem, deadline
        self._response_min = np.sort(requests.response_min[self.pairs])
        self._programs: dict[int, SitingProgram] = {}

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
            best = self._evaluate_solution(self._program(math.inf).serve(opened, math.inf))
            if best.objective == math.inf:
                return max(best, subset, key=lambda each: each.score)

        def reached(within_min: float) -> bool:
            nonlocal best
            found = self._program(within_min).serve(opened, within_min, enough=self.needed)
            best = max(best, self._evaluate_solution(found), key=lambda each: each.score)
            return best.objective <= within_min

        _exponential_search(self._thresholds(opened, best.objective), reached)
        return best

    def _evaluate_solution(self, found: Served) -> Evaluation:
        served = len(found.pairs)
        if served < self.needed:
            return Evaluation(served - self.needed, math.inf, served, found.units)
        delta_min = float(np.sort(self._requests.response_min[found.pairs])[self.needed - 1])
        return Evaluation(self._score(delta_min), delta_min, self.needed, found.units)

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

    def _program(self, within_min: float) -> SitingProgram:
        """Return a program with few pairs beyond the threshold, as even unused ones slow it."""
        usable = int(np.searchsorted(self._response_min, within_min, "right"))
        size = len(self.pairs)
        while size * 2 // 3 >= max(usable, 1000):
            size = size * 2 // 3
        if size not in self._programs:
            pairs = select_pairs(self._problem, self._response_min[size - 1])
            self._programs[size] = SitingProgram(self._problem, pairs, self._deadline)
        return self._programs[size]


def _exponential_search(times: Floats, holds: Callable[[float], bool]) -> int:
    """Find where `holds` turns true, by doubling steps from the front and then bisection."""
    low, step = 0, 1
    while low + step <= len(times) and not holds(times[low + step - 1]):
        low, step = low + step, step * 2
    return bisect_left(times, True, low, min(low + step - 1, len(times)), key=holds)
