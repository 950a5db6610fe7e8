"""`tbo` as one linear program that is solved again for each set of open sites.

Opening a site only changes bounds, so the simplex method restarts from its last features in
milliseconds. The relaxation is nearly integral, and a few branches finish it.
"""

import math
import time
from dataclasses import dataclass

import cvxpy as cp
import highspy
import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.errors import SolverError
from emsplan.models.problem import Problem
from emsplan.models.solver.constraints import one_station_per_call, units_available
from emsplan.models.solver.matrix_form import MatrixForm

_TOLERANCE = 1e-6
# Branching stops after this many pairs times nodes: a small table is solved to the end, while on
# a large one, proving the last call or two could take hours.
_EFFORT = 100_000


class OutOfTimeError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Served:
    pairs: Ints  # one per call served
    units: Ints  # perhaps fewer than the fleet


class SitingProgram:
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

    def serve(self, opened: Bools, within_min: float, enough: int | None = None) -> Served:
        """Serve the most calls in time, by depth-first branch and bound.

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
        return Served(self._pairs[best[self._serve] > 0], best[self._units].astype(np.int64))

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
