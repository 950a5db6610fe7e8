"""An upper bound on the objective by Lagrangian relaxation, for problems too large for SCIP.

The constraint that each unit goes once (equation 3) is replaced by a multiplier, or price, for each
pool in each scenario. Every incident then buys the units that it likes best. What the incidents
keep, plus the most rent that any placement collects, is a bound at any prices.

Only `_LagrangianDual.bound` has to be right for that. The rest looks for good prices, by smoothing
the incidents' choices and scaling as in Sinkhorn's algorithm: a price rises where demand exceeds a
fractional placement, and that placement grows where the rent is high.
"""

import time
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from emsplan.core.arrays import Bools, Floats
from emsplan.models.two_types.problem import ALS, BLS, TwoTypeProblem
from emsplan.models.two_types.rules import LATE, ON_TIME

_ROUNDS, _CHECK_EVERY = 400, 20
# The smoothing falls between these shares of the best gain. exp(-1 / 0.002) still fits a float.
_SMOOTHING = (0.03, 0.002)
_PRICE_STEP, _MOMENTUM, _PLACEMENT_STEP = 0.4, 0.8, 0.5
_TINY = 1e-300


class _LagrangianDual:
    """Prices are [scenario, station, type], from 0 to `top`, above which nothing is worth buying.

    There are four goods: any unit on time, an advanced unit on time, any unit under the limit, and
    an advanced unit under the limit. A buyer takes at most one of its offers, each a gain for a
    bundle of goods. In `mec` the buyer is an incident, and in `sabc` a slot.
    """

    def __init__(self, problem: TwoTypeProblem, surrogate: bool) -> None:
        self.problem, scenarios = problem, problem.scenarios
        is_open = problem.room > 0
        self.reaches = [(problem.arrival >= level) & is_open for level in (ON_TIME, LATE)]
        self.links = [self._links(reach) for reach in self.reaches]
        bls, als = scenarios.bls.astype(float), scenarios.als.astype(float)
        no, one, basic = np.zeros_like(bls), np.ones_like(bls), np.minimum(bls, 1)
        # Each entry: the number of such buyers at each incident, and [offer, good, incident].
        self.buyers: list[tuple[Floats, Floats]]
        if surrogate:
            self.gains = np.array(problem.rules.surrogate_weights) + problem.penalty
            self.buyers = [
                (bls, np.array([(one, no, no, no), (no, no, one, no)])),
                (als, np.array([(no, one, no, no), (no, no, no, one)])),
            ]
        else:
            self.gains = problem.class_gain[:-1]
            full, short = (bls, als), (basic, 1 - basic)
            bundles = [(*full, no, no), (no, no, *full), (*short, no, no), (no, no, *short)]
            self.buyers = [(one, np.array(bundles))]
        self.top = float(self.gains[0])

    def _links(self, reach: Bools) -> sparse.csr_array:
        """Mark the stations that reach each incident, as [incident, scenario and station]."""
        scenarios = self.problem.scenarios
        incident, station = np.nonzero(reach)
        column = scenarios.scenario[incident] * reach.shape[1] + station
        shape = (len(reach), len(scenarios) * reach.shape[1])
        return sparse.csr_array((np.ones(len(column)), (incident, column)), shape)

    def _surpluses(self, cost: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield each kind of buyer with its surplus from each offer, at [good, incident] costs."""
        for number, bundles in self.buyers:
            yield number, bundles, self.gains[:, None] - np.einsum("ogi,gi->oi", bundles, cost)

    def bound(self, price: Floats) -> float:
        problem = self.problem
        asked = np.where(problem.fleet > 0, price, self.top)
        cost = [
            least[problem.scenarios.scenario].min(axis=1, where=reach, initial=self.top)
            for reach in self.reaches
            for least in (asked.min(axis=2), asked[:, :, ALS])
        ]
        kept = sum(
            number @ np.maximum(surplus.max(axis=0), 0)
            for number, _, surplus in self._surpluses(np.array(cost))
        )
        rent = price.sum(axis=0)
        # A unit of either type is best placed in one of that type's best-paid places.
        places = np.repeat(np.arange(len(problem.room)), problem.room)
        best = np.argsort(-rent[places], axis=0, kind="stable")[: problem.bls + problem.als]
        rent = rent[places[np.unique(best)]][:, np.repeat([BLS, ALS], problem.fleet)]
        return float(kept + rent[linear_sum_assignment(rent, maximize=True)].sum()) / len(price)

    def demand(self, price: Floats, smoothing: float) -> Floats:
        """Return the units bought from each pool, when every choice is a softmax."""
        appeal = np.exp(-price / smoothing).reshape(-1, 2) * (self.problem.fleet > 0)
        by_good = np.column_stack((appeal.sum(axis=1), appeal[:, ALS]))
        supply = np.vstack([(links @ by_good).T for links in self.links]) + _TINY
        bought = np.zeros_like(supply)
        for number, bundles, surplus in self._surpluses(-smoothing * np.log(supply)):
            best = np.maximum(surplus.max(axis=0), 0)
            weight = np.exp((surplus - best) / smoothing)
            share = weight / (weight.sum(axis=0) + np.exp(-best / smoothing))
            bought += number * np.einsum("ogi,oi->gi", bundles, share)
        pull = bought / supply
        pulled = self.links[0].T @ pull[:2].T + self.links[1].T @ pull[2:].T
        pulled[:, ALS] += pulled[:, BLS]
        return np.asarray(appeal * pulled).reshape(price.shape)


def upper_bound(problem: TwoTypeProblem, surrogate: bool, enough: float, deadline: float) -> float:
    """Lower the bound until the deadline, or until it is `enough`. It ignores a cap on moves."""
    dual, null = _LagrangianDual(problem, surrogate), problem.null_objective(surrogate)
    price = previous = np.zeros((len(problem.scenarios), len(problem.room), 2))
    units = _scale_to_fleet(np.ones(price.shape[1:]), problem)
    best = null + dual.bound(price)
    for done, smoothing in enumerate(dual.top * np.geomspace(*_SMOOTHING, _ROUNDS), 1):
        if best <= enough or time.perf_counter() > deadline:
            break
        step = _PRICE_STEP * smoothing
        ahead = np.clip(price + _MOMENTUM * (price - previous), 0, dual.top)
        # The prices that would clear the market if every pool held one unit.
        clearing = ahead + step * np.log(dual.demand(ahead, smoothing) + _TINY)
        rent = np.clip(clearing - step * np.log(units), 0, dual.top).mean(axis=0)
        above_usual = rent - np.average(rent, axis=0, weights=units)
        growth = np.exp(np.clip(_PLACEMENT_STEP * above_usual / step, -2, 2))
        units = _scale_to_fleet(units * growth, problem)
        previous, price = price, np.clip(clearing - step * np.log(units), 0, dual.top)
        if done % _CHECK_EVERY == 0:
            best = min(best, null + dual.bound(price))
    return best


def _scale_to_fleet(units: Floats, problem: TwoTypeProblem) -> Floats:
    """Scale a fractional placement, [station, type], towards the fleet and the capacities."""
    for _ in range(10):
        units = units * problem.fleet / units.sum(axis=0)
        units = units * np.minimum(problem.room / units.sum(axis=1), 1)[:, None] + 1e-12
    return units
