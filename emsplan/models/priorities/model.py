"""The program behind `ptbo` and `ptbo-re` (Konda, Ghosh and Varakantham 2018), reduced.

    maximise    Σ_{r of priority 1} x[r, s] − γ Σ |a[s] − â[s]|      (equation 8)
    subject to  Σ_{r of priority p} x[r, s] ≥ n[p] − ⌊α[p] n[p]⌋     for each lower priority p

That row replaces the paper's constraints 3, 4, 5 and 7, or 17 to 19 and 23 with a reserve: together
they say only that enough of the n[p] calls are served within p's bound. The paper's < is read as ≤,
since on time means within the threshold everywhere else.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Ints
from emsplan.core.targets import allowed_late
from emsplan.models.problem import SOLVER, Problem, SolverLimits
from emsplan.models.solver import scip
from emsplan.models.solver.constraints import Placement, one_station_per_call, units_available
from emsplan.models.starts import group_by_reach, same_allocation
from emsplan.simulation.loss.simulator import Assignment

URGENT_RANK = 2


@dataclass(frozen=True, eq=False)
class Incumbent:
    """An allocation with a dispatch, their objective, and how far they miss the targets."""

    allocation: Allocation
    assignment: Assignment
    objective: float
    missing: Ints  # by priority: calls short of its target
    found_by: str = SOLVER  # what chose the allocation

    @property
    def feasible(self) -> bool:
        return not self.missing.any()

    @property
    def rank(self) -> tuple[int, float]:
        return -int(self.missing.sum()), self.objective


@dataclass(frozen=True, eq=False)
class Instance:
    problem: Problem
    reserved: int = 0
    anchor: Ints | None = None  # â: each unit more or fewer than this at a station costs gamma
    gamma: float = 0.0

    @cached_property
    def pairs(self) -> Ints:
        """A late trip earns nothing at any priority, so only those in time are variables."""
        requests = self.problem.requests
        within_min = self.problem.targets.thresholds(requests.priority)[requests.call]
        return self.problem.select_pairs(within_min)

    @cached_property
    def calls(self) -> Ints:
        """The number of calls of each priority. Index 0 is unused."""
        return np.bincount(self.problem.requests.priority, minlength=2)

    @cached_property
    def needed(self) -> Ints:
        """The number of calls of each priority that must be served within its bound."""
        share = self.problem.targets.late_share
        lower = [n - allowed_late(n, share(p)) for p, n in enumerate(self.calls.tolist()) if p > 1]
        return np.array([0, 0, *lower])

    @cached_property
    def urgent_alone(self) -> "Instance":
        """The relaxation with only priority 1 calls, in which a reserve makes no difference."""
        urgent = self.problem.requests.take(self.problem.requests.priority == 1)
        return replace(self, problem=replace(self.problem, requests=urgent), reserved=0)

    @cached_property
    def urgent_first(self) -> Ints:
        """The ranks under which a `Scheduler` lets priority 1 displace the other calls."""
        return np.where(self.problem.requests.priority == 1, URGENT_RANK, 0)

    def count(self, served: Bools) -> Ints:
        return np.bincount(self.problem.requests.priority[served], minlength=len(self.calls))

    def penalty(self, allocation: Allocation) -> float:
        if self.anchor is None:
            return 0.0
        return self.gamma * int(np.abs(allocation.units - self.anchor).sum())

    def evaluate(self, allocation: Allocation, assignment: Assignment) -> Incumbent:
        in_time = np.isin(assignment.pair, self.pairs)
        kept = Assignment(np.where(in_time, assignment.pair, -1), assignment.by_reserved & in_time)
        served = self.count(in_time)
        objective = float(served[1]) - self.penalty(allocation)
        return Incumbent(allocation, kept, objective, (self.needed - served).clip(0))


def solve(
    instance: Instance,
    start: Incumbent,
    limits: SolverLimits,
    bound: float | None = None,
    exact: Bools | None = None,
) -> tuple[scip.Solved, Incumbent | None]:
    """Solve the program from `start`. The second value is None if it is infeasible.

    With `exact`, a relaxation is solved in which only those calls are dispatched. They must include
    priority 1 and have a pair. Any other counts as served if a unit that it may take is in reach.
    """
    problem, requests = instance.problem, instance.problem.requests
    exact = np.ones(len(requests), bool) if exact is None else exact
    is_exact = exact[requests.call[instance.pairs]]
    pairs, others = instance.pairs[is_exact], instance.pairs[~is_exact]
    priority = requests.priority[requests.call[pairs]]
    urgent = np.flatnonzero(priority == 1)
    placement = Placement(problem)
    general = cp.Variable(len(pairs), boolean=True)
    reserved = cp.Variable(len(problem.stations), integer=True, bounds=[0, instance.reserved])
    used = np.isin(pairs, start.assignment.pair)
    used_reserved = used & start.assignment.by_reserved[requests.call[pairs]]
    values = {general: used & ~used_reserved, reserved: start.allocation.reserved}

    serve: cp.Expression = general
    constraints = [
        cp.sum(reserved) == instance.reserved,
        reserved <= placement.units,
        units_available(requests, pairs, general, placement.units - reserved),
    ]
    if by_reserve := bool(instance.reserved and len(urgent)):
        held = cp.Variable(len(urgent), boolean=True)  # only priority 1 has these variables
        serve = general + sparse.eye_array(len(pairs), format="csc")[:, urgent] @ held
        constraints.append(units_available(requests, pairs[urgent], held, reserved))
        values[held] = used_reserved[urgent]
    constraints.append(one_station_per_call(requests, pairs, serve))
    for lower in np.flatnonzero(instance.needed):
        served = (priority == lower) @ serve
        if len(own := others[requests.priority[requests.call[others]] == lower]):
            reaches, calls = group_by_reach(requests, own)
            covered = cp.Variable(len(calls), bounds=[0, 1])
            constraints.append(covered <= reaches @ (placement.units - reserved))
            values[covered] = reaches @ (start.allocation.units - start.allocation.reserved) > 0
            served += calls @ covered
        constraints.append(served >= instance.needed[lower])
    objective = (priority == 1) @ serve
    if instance.anchor is not None:
        # Both place the whole fleet, so the distance is twice the units taken away.
        objective -= 2 * instance.gamma * placement.taken_from(instance.anchor)

    solved = scip.solve(
        cp.Problem(cp.Maximize(objective), [*placement.constraints, *constraints]),
        limits,
        {**placement.start(start.allocation), **values},
        branch_first=[placement.units, reserved],
        bound=bound,
    )
    if solved.status == "infeasible":
        return solved, None
    chosen = pairs[serve.value > 0.5]
    assignment = Assignment(np.full(len(requests), -1), np.zeros(len(requests), bool))
    assignment.pair[requests.call[chosen]] = chosen
    if by_reserve:
        assignment.by_reserved[requests.call[pairs[urgent][held.value > 0.5]]] = True
    found = instance.evaluate(placement.allocation(reserved.value), assignment)
    kept = same_allocation(found.allocation, start.allocation)
    return solved, replace(found, found_by=start.found_by if kept else SOLVER)
