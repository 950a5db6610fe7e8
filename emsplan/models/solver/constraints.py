"""The families of constraints that the models share.

`pairs` are rows of the request table, in order. `serve` has an entry for each, x[r, s], which is 1
if station s serves call r. `units` has an entry for each station, a[s], and C[s] is its capacity.
Equation numbers are those of Ghosh and Varakantham (2016).
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints, spans
from emsplan.core.requests import Requests
from emsplan.models.problem import Problem
from emsplan.models.solver.matrix_form import Start


class Placement:
    """The variables a[s], with the constraints on the fleet, the capacities and the moves.

    Σ a[s] = fleet                                       (equation 4)
    0 ≤ a[s] ≤ C[s]
    Σ max(current[s] − a[s], 0) ≤ most moves + units cut
    """

    def __init__(self, problem: Problem, integer: bool = True) -> None:
        self._stations = problem.stations
        self._shortfalls: dict[cp.Variable, Ints] = {}
        self.capacity = np.minimum(problem.capacity, problem.fleet)
        self.units = cp.Variable(len(self.capacity), integer=integer, bounds=[0, self.capacity])
        self.constraints = [cp.sum(self.units) == problem.fleet]
        if problem.current is not None and problem.max_moves is not None:
            cut = max(problem.current.fleet - problem.fleet, 0)  # leaving the fleet is no move
            moves_cap = self.taken_from(problem.current.units) <= problem.max_moves + cut
            self.constraints.append(moves_cap)

    def taken_from(self, reference: Ints) -> cp.Expression:
        """Return an expression that is at least Σ max(reference[s] − a[s], 0)."""
        shortfall = cp.Variable(len(reference), bounds=[0, reference])
        self._shortfalls[shortfall] = reference
        self.constraints.append(shortfall >= reference - self.units)
        return cp.sum(shortfall)

    def start(self, allocation: Allocation) -> Start:
        units = allocation.units
        short = {variable: (had - units).clip(0) for variable, had in self._shortfalls.items()}
        return {self.units: units, **short}

    def allocation(self, reserved: Floats | None = None) -> Allocation:
        """Read the allocation from the solved variables."""
        return Allocation.of(self._stations, np.round(self.units.value), reserved)


def one_station_per_call(requests: Requests, pairs: Ints, serve: cp.Expression) -> cp.Constraint:
    """Serve each call r from at most one station: Σ_s x[r, s] ≤ 1 (equation 2)."""
    _, call = np.unique(requests.call[pairs], return_inverse=True)
    return _interval_matrix(call, call + 1, call.max() + 1) @ serve <= 1


def units_available(
    requests: Requests, pairs: Ints, serve: cp.Expression, units: cp.Expression
) -> cp.Constraint:
    """Give a station no more jobs at once than it has units (equation 3).

        x[r, s] + Σ_{j ∈ P(r, s)} x[j, s] ≤ a[s]

    P(r, s) is the earlier calls that would still hold a unit of s when r arrives. Jobs are
    intervals, so only the maximal cliques need a row: those of the last arrival before a job ends.
    """
    order, arrival, end = _job_intervals(requests, pairs)
    peaks = np.unique(end - 1)
    running = _interval_matrix(
        np.searchsorted(peaks, arrival), np.searchsorted(peaks, end), len(peaks)
    )
    return running @ serve <= units[requests.station[pairs[order[peaks]]]]


def nearest_first(
    requests: Requests, pairs: Ints, serve: cp.Expression, units: cp.Expression, capacity: Ints
) -> cp.Constraint:
    """Serve a call from station s or a nearer one whenever s has a free unit.

        C[s] Σ_{t as near as s} x[r, t] ≥ a[s] − Σ_{j ∈ P(r, s)} x[j, s]

    The right side is the free units of s, and C[s] is the big-M.
    """
    station = requests.station[pairs]
    free = units[station] - earlier_jobs(requests, pairs) @ serve
    return cp.multiply(capacity[station], as_near(requests, pairs) @ serve) >= free


def earlier_jobs(requests: Requests, pairs: Ints) -> sparse.csr_array:
    """Return P as [pair, pair]: 1 where the second's job lasts until the first's call."""
    order, arrival, end = _job_intervals(requests, pairs)
    return _interval_matrix(arrival + 1, end, len(pairs))[np.argsort(order)]


def as_near(requests: Requests, pairs: Ints) -> sparse.csr_array:
    """Return [pair, pair]: 1 where the second is the first or nearer, for the same call."""
    call = requests.call[pairs]
    return _interval_matrix(
        np.arange(len(pairs)), np.searchsorted(call, call, side="right"), len(pairs)
    )


def _job_intervals(requests: Requests, pairs: Ints) -> tuple[Ints, Ints, Ints]:
    """Sort the pairs by station and time. Return that order, and each job's span in it."""
    station_key = requests.station[pairs] * (len(requests) + 1)
    key = station_key + requests.call[pairs]
    order = np.argsort(key)
    end = np.searchsorted(key[order], station_key + requests.release[pairs])
    return order, np.argsort(order), end


def _interval_matrix(first: Ints, end: Ints, rows: int) -> sparse.csr_array:
    """Build a matrix whose column j has ones in the rows `first[j]:end[j]`."""
    lengths = end - first
    entries = (np.ones(lengths.sum()), spans(first, lengths), np.append(0, np.cumsum(lengths)))
    return sparse.csc_array(entries, shape=(rows, len(first))).tocsr()
