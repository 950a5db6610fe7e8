"""`mec` and `sabc` as linear integer programs.

`send` is the number of units from a pool to an incident. It may be continuous: with whole
placements and classes its rows are those of a flow. An incident earns slot by slot in `sabc`, and
also in `mec` if it needs one unit. Only the others get class variables.

The paper's prose defines the classes. These rows follow it where the printed ones do not:

- (4), (5), (20) and (21) check the two needs apart, so one ALS unit could fill both.
- (4) sums decay benefits, so two late units could count as one on time.
- (7) and (9) make a partial class need a shortage of both types. Here either will do.
- Dispatch is binary there, so two units could not come from one site.
- (8) is quadratic, though the classes need no product.
- The fleet is an upper limit there. Here all of it is placed, within the capacities.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.models.problem import SolverLimits
from emsplan.models.solver import scip
from emsplan.models.two_types.problem import ALS, BLS, DispatchProblem, TwoTypeProblem
from emsplan.models.two_types.rules import NULL, ON_TIME, TOO_FAR, classify


class _SecondStage:
    """The dispatch of every scenario from the `usable` pools, given the `units` in each."""

    def __init__(
        self, problem: DispatchProblem, units: Any, usable: Bools, surrogate: bool
    ) -> None:
        self.problem, scenarios = problem, problem.scenarios
        may_go = (problem.arrival != TOO_FAR)[:, None, :] & usable
        may_go[scenarios.bls == 0, BLS] = False
        self.incident, self.kind, station = np.nonzero(may_go)
        self.pool = self.kind * len(scenarios.stations) + station
        self.on_time = problem.arrival[self.incident, station] == ON_TIME
        self.by_class = (scenarios.need > 1) & (not surrogate)
        self.send = cp.Variable(len(self.pool), nonneg=True)

        by_slot = problem.surrogate_gain if surrogate else problem.relaxed_gain
        gain = by_slot[self.incident, station]
        self.gain = (gain * ~self.by_class[self.incident]) @ self.send
        self.constraints = [self._each_unit_once(units, usable.size), *self._within_need()]
        if self.by_class.any():
            self.classes = cp.Variable((int(self.by_class.sum()), NULL), boolean=True)
            self.gain += cp.sum(self.classes @ problem.class_gain[:NULL])
            self.constraints += self._class_is_earned()

    def _sent(self, incidents: Bools, pairs: Bools | bool = True) -> Any:
        """Sum the units that each of these incidents gets over these pairs."""
        own = np.flatnonzero(incidents[self.incident] & pairs)
        row = (np.cumsum(incidents) - 1)[self.incident[own]]
        shape = (int(incidents.sum()), self.send.size)
        return sparse.csr_array((np.ones(len(own)), (row, own)), shape) @ self.send

    def _each_unit_once(self, units: Any, pools: int) -> Any:
        """In each scenario, Σ_i send[pool, i] ≤ units[pool] (equations 3 and 17)."""
        key = self.problem.scenarios.scenario[self.incident] * pools + self.pool
        keys, row = np.unique(key, return_inverse=True)
        rows = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))))
        return rows @ self.send <= units[keys % pools]

    def _within_need(self) -> list[Any]:
        """Send no more units than an incident needs, and no more BLS units than it can use."""
        scenarios, by_slot = self.problem.scenarios, ~self.by_class
        mixed = by_slot & (scenarios.bls > 0) & (scenarios.als > 0)
        rows = [self._sent(by_slot) <= scenarios.need[by_slot]] if by_slot.any() else []
        if mixed.any():
            rows.append(self._sent(mixed, self.kind == BLS) <= scenarios.bls[mixed])
        return rows

    def _class_is_earned(self) -> list[Any]:
        """Tie the class binaries f, g, h and w to the units sent, in place of equations 4 to 12.

            f + g + h + w ≤ 1
            sent = need (f + g) + h + w        BLS sent ≤ bls (f + g) + h + w
            sent on time ≥ need f + h          ALS sent on time ≥ als f

        A partial class takes exactly one unit, since a second would add nothing.
        """
        scenarios, own = self.problem.scenarios, self.by_class
        need, bls, als = scenarios.need[own], scenarios.bls[own], scenarios.als[own]
        total, total_late, partial, partial_late = (self.classes[:, k] for k in range(NULL))
        full, short = total + total_late, partial + partial_late
        return [
            full + short <= 1,
            self._sent(own) == cp.multiply(need, full) + short,
            self._sent(own, self.kind == BLS) <= cp.multiply(bls, full) + short,
            self._sent(own, self.on_time) >= cp.multiply(need, total) + partial,
            self._sent(own, self.on_time & (self.kind == ALS)) >= cp.multiply(als, total),
        ]

    def start(self, dispatch: Ints) -> dict[Any, Any]:
        scenarios = self.problem.scenarios
        sent = np.zeros((len(scenarios.need), 2 * len(scenarios.stations)))
        np.add.at(sent, (scenarios.slot_incident[dispatch >= 0], dispatch[dispatch >= 0]), 1)
        values = {self.send: sent[self.incident, self.pool]}
        if self.by_class.any():
            classes = classify(scenarios, self.problem.rules, dispatch)[self.by_class]
            values[self.classes] = np.eye(NULL + 1)[classes, :NULL]
        return values


def solve_placement(
    problem: TwoTypeProblem, placement: Ints, dispatch: Ints, surrogate: bool, limits: SolverLimits
) -> tuple[Ints, float | None]:
    """Return a placement no worse than the given one, and a bound if one was reached."""
    stations = len(problem.room)
    units = cp.Variable(2 * stations, integer=True, nonneg=True)
    above_kept = cp.Variable(stations, nonneg=True)
    basic, advanced = units[:stations], units[stations:]
    second = _SecondStage(problem, units, np.outer(problem.fleet, problem.room) > 0, surrogate)
    constraints = [
        cp.sum(basic) == problem.bls,
        cp.sum(advanced) == problem.als,
        basic + advanced <= problem.room,
        basic + advanced <= problem.kept + above_kept,
        cp.sum(above_kept) <= problem.most_above_kept,
        *second.constraints,
    ]
    # Summed over scenarios, so that one incident's gain stays far above the solver's tolerances.
    scenarios = len(problem.scenarios)
    objective = cp.Maximize(second.gain + scenarios * problem.null_objective(surrogate))
    start = second.start(dispatch) | {
        units: placement.ravel(),
        above_kept: np.maximum(placement.sum(axis=0) - problem.kept, 0),
    }
    solved = scip.solve(cp.Problem(objective, constraints), limits, start, branch_first=[units])
    found = np.rint(units.value).astype(np.int64).reshape(2, stations)
    return found, None if solved.bound is None else solved.bound / scenarios


def solve_classes(
    problem: DispatchProblem, placement: Ints, dispatch: Ints, limits: SolverLimits
) -> tuple[Ints, bool]:
    """Return the best classes of the multi-unit incidents, and whether that is proven."""
    second = _SecondStage(problem, placement.ravel(), placement > 0, surrogate=False)
    model = cp.Problem(cp.Maximize(second.gain), second.constraints)
    solved = scip.solve(model, limits, second.start(dispatch))
    chosen: Floats = second.classes.value
    classes = np.full(len(second.by_class), NULL)
    classes[second.by_class] = np.where(chosen.sum(axis=1) > 0.5, chosen.argmax(axis=1), NULL)
    return classes, solved.status == "optimal"
