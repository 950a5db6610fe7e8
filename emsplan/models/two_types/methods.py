"""`sabc`, `mec-sabc` and `mec`: local search, then a bound, then the solver if a gap is left."""

import time
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints
from emsplan.models.problem import CLIMB, GIVEN, SOLVER, Result, SolverLimits
from emsplan.models.registry import TWO_TYPE_METHODS, check_name
from emsplan.models.two_types import search
from emsplan.models.two_types.bound import upper_bound
from emsplan.models.two_types.dispatch import CoverageScore, score, score_surrogate
from emsplan.models.two_types.problem import TwoTypeProblem, allocation_of, placement_of
from emsplan.models.two_types.rules import TOO_FAR, CoverageRules
from emsplan.models.two_types.scenarios import Scenarios
from emsplan.settings.fleet import PAPER_WEIGHTS
from emsplan.wording import count

_TOLERANCE = 1e-6
# Above these numbers of dispatch variables SCIP does not get past its first linear program.
_MOST_VARIABLES, _MOST_VARIABLES_A_SECOND = 100_000, 2_000


@dataclass(frozen=True, eq=False)
class _Incumbent:
    placement: Ints
    coverage: CoverageScore
    dispatch: Ints
    found_by: str
    cut_short: bool = False


class _Optimiser:
    """Optimises one objective on one problem, until a deadline."""

    def __init__(self, problem: TwoTypeProblem, limits: SolverLimits, *, surrogate: bool) -> None:
        self.problem, self.limits, self.surrogate = problem, limits, surrogate
        self.deadline = time.perf_counter() + limits.time_s

    def seconds(self, share: float) -> float:
        """Return this share of the time that is left."""
        return share * max(self.deadline - time.perf_counter(), 0.0)

    def until(self, share: float) -> float:
        return time.perf_counter() + self.seconds(share)

    def evaluate(self, placement: Ints, share: float, found_by: str) -> _Incumbent:
        if self.surrogate:
            return _Incumbent(placement, *score_surrogate(self.problem, placement), found_by)
        return _Incumbent(placement, *score(self.problem, placement, self.seconds(share)), found_by)

    def keep_better(self, best: _Incumbent, placement: Ints, found_by: str) -> _Incumbent:
        if np.array_equal(placement, best.placement):
            return best
        found = replace(self.evaluate(placement, 0.5, found_by), cut_short=best.cut_short)
        return found if found.coverage.mean >= best.coverage.mean - 1e-12 else best

    def search_from(self, start: _Incumbent) -> _Incumbent:
        deadline = self.until(0.6)
        placement = search.improve(self.problem, start.placement, self.surrogate, deadline)
        cut_short = start.cut_short or time.perf_counter() > deadline
        return replace(self.keep_better(start, placement, CLIMB), cut_short=cut_short)

    def enough(self, best: _Incumbent) -> float:
        """Return the bound at which the solve can stop."""
        return best.coverage.mean + max(self.limits.gap * abs(best.coverage.mean), _TOLERANCE / 2)

    def bound(self, best: _Incumbent) -> float:
        return upper_bound(self.problem, self.surrogate, self.enough(best), self.until(0.8))

    def solver_can_help(self) -> bool:
        problem = self.problem
        kinds = ((problem.scenarios.bls > 0) & (problem.bls > 0)) + int(problem.als > 0)
        variables = int(kinds @ (problem.arrival != TOO_FAR).sum(axis=1))
        return 0 < variables <= min(_MOST_VARIABLES, _MOST_VARIABLES_A_SECOND * self.seconds(1))

    def optimise(self, start: _Incumbent, *, with_bound: bool = True) -> tuple[_Incumbent, float]:
        """Return a placement that is no worse than the start, and an upper bound."""
        best = self.search_from(start)
        if not (with_bound or self.solver_can_help()):
            return best, np.inf
        bound = self.bound(best)
        if bound > self.enough(best) and self.solver_can_help():
            from emsplan.models.two_types.program import solve_placement  # CVXPY is slow to import

            limits = replace(self.limits, time_s=self.seconds(0.9))
            placement, proven = solve_placement(
                self.problem, best.placement, best.dispatch, self.surrogate, limits
            )
            bound = bound if proven is None else min(bound, proven)
            if not np.array_equal(placement, best.placement):
                best = self.search_from(self.keep_better(best, placement, SOLVER))
        return best, bound


def solve(
    method: str, problem: TwoTypeProblem, limits: SolverLimits, start: Allocation | None = None
) -> Result:
    """Run a method. `mec` starts from `start`, or else from the placement of `mec-sabc`."""
    check_name(method, TWO_TYPE_METHODS)
    _compile_kernels()
    started = time.perf_counter()
    if problem.kept.sum() + problem.most_above_kept < problem.bls + problem.als:
        message = (
            f"The current allocation needs more than {count(problem.max_moves or 0, 'move')} to "
            "fit the stations' capacities. Allow more moves."
        )
        return Result(None, "infeasible", message=message)
    given = None if start is None or start.als is None else placement_of(start)
    given = given if given is not None and problem.allows(given) else None
    details = {}
    if method == "sabc":
        best, bound = _solve_surrogate(problem, limits, given, with_bound=True)
    else:
        found_by, cut_short = GIVEN, False
        if method == "mec-sabc" or given is None:
            first = _solve_surrogate(problem, limits.part(0.5), given, with_bound=False)[0]
            given, found_by, cut_short = first.placement, first.found_by, first.cut_short
        run = _Optimiser(problem, limits.after(started), surrogate=False)
        best = replace(run.evaluate(given, 0.5, found_by), cut_short=cut_short)
        if method == "mec":
            details["start_objective"] = best.coverage.mean
            best, bound = run.optimise(best)
        else:
            bound = run.bound(best)
    objective, unproven = best.coverage.mean, best.coverage.unproven
    optimal = bound - objective < _TOLERANCE
    message = (
        f"Time ran out to prove the best dispatch in {count(unproven, 'scenario')}, so the "
        "placement may be worth more than its objective. Raise the time limit."
    )
    return Result(
        allocation_of(problem.scenarios.stations, best.placement),
        "optimal" if optimal else "feasible",
        objective,
        objective if optimal else bound,
        time.perf_counter() - started,
        message=message if unproven and not optimal else "",
        details=best.coverage.to_json() | details,
        found_by=best.found_by,
        cut_short=best.cut_short,
    )


@cache
def _compile_kernels() -> None:
    """Compile before the clock starts, by solving two incidents at two sites."""
    one = np.ones(2, np.int64)
    scenarios = Scenarios(("a", "b"), np.array([0, 2]), one, one, np.array([[1.0, 2.0]] * 2))
    tiny = TwoTypeProblem(scenarios, CoverageRules(1.5, 3.0), 1, 1)
    for surrogate in (True, False):
        run = _Optimiser(tiny, SolverLimits(), surrogate=surrogate)
        start = run.evaluate(search.place_greedily(tiny, run.deadline), 1, GIVEN)
        run.bound(run.search_from(start))


def _solve_surrogate(
    problem: TwoTypeProblem, limits: SolverLimits, start: Ints | None, *, with_bound: bool
) -> tuple[_Incumbent, float]:
    run = _Optimiser(problem, limits, surrogate=True)
    placement = search.place_greedily(problem, run.until(1)) if start is None else start
    found_by = "greedy" if start is None else GIVEN
    return run.optimise(run.evaluate(placement, 1, found_by), with_bound=with_bound)


def solve_table(
    table: pl.DataFrame,
    method: str,
    *,
    bls: int,
    als: int,
    within_min: float,
    limit_min: float,
    capacity: int | None = None,
    weights: tuple[float, ...] | None = None,
    penalty: float | None = None,
    limits: SolverLimits,
) -> Result:
    """Solve a scenario table. With `sabc`, the weights are the surrogate's two."""
    rules = partial(CoverageRules, within_min, limit_min, penalty=penalty)
    if method == "sabc" and weights is not None:
        weighted = rules(surrogate_weights=tuple(weights))
    else:
        weighted = rules(weights=tuple(weights or PAPER_WEIGHTS))
    scenarios = Scenarios.from_frame(table)
    room = None if capacity is None else np.full(len(scenarios.stations), min(capacity, bls + als))
    return solve(method, TwoTypeProblem(scenarios, weighted, bls, als, room), limits)
