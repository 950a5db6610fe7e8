"""Opening sites one at a time (Ghosh and Varakantham 2016, algorithms 1 and 2).

Both stop on the marginal gain, where algorithm 1 prints the total. The objective is not submodular
once the fleet is finite and units are busy, so lazy and plain greedy can differ. With a budget, one
run goes by gain and one by gain per cost, since either alone can be far from the best.
"""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.outcome import finite
from emsplan.models.foresight import tbo
from emsplan.models.problem import Limits, Problem, Result, Status
from emsplan.models.siting.program import OutOfTimeError
from emsplan.models.siting.rules import SiteRules
from emsplan.models.siting.value import BoundedRisk, BoundedTime, Worth
from emsplan.models.solver.scip import NothingFoundError
from emsplan.models.starts import completed, useful_pairs


@dataclass
class _Opening:
    """One greedy run, as far as it has come."""

    problem: Problem
    rules: SiteRules
    value: BoundedTime | BoundedRisk
    opened: Bools
    worth: Worth
    gain: Floats  # each site's last known gain
    steps: list[dict[str, Any]] = field(default_factory=list)
    solves: int = 0

    @property
    def unfinished(self) -> bool:
        """Another site is needed, however little it gains."""
        return self.worth.objective == math.inf or not self.rules.holds_fleet(self.opened)

    def run(self, price: Floats, lazy: bool, open_all: bool) -> None:
        """Kept sites first, the best of them first; then the others, while they gain enough."""
        rules = self.rules
        while (waiting := rules.keep & ~self.opened).any():
            self._open(*self._best(waiting, np.ones_like(price), lazy))
        waiting = ~self.opened & (rules.capacity > 0)
        while True:
            for site in np.flatnonzero(waiting).tolist():
                waiting[site] = rules.completion(self._with(site)) is not None
            if not waiting.any():
                return
            site, worth = self._best(waiting, price, lazy)
            if self.gain[site] <= rules.epsilon and not (self.unfinished or open_all):
                return
            self._open(site, worth)
            waiting[site] = False

    def _best(self, among: Bools, price: Floats, lazy: bool) -> tuple[int, Worth]:
        """Lazily, an old gain stands as a bound, and only the leader is solved again.

        A site's relaxation is solved first, and made whole only if the site then still leads.
        """
        fresh: dict[int, Worth] = {}
        known = np.zeros_like(among)
        epsilon = self.rules.epsilon
        while True:
            hope = self.gain
            if self.worth.objective == math.inf:  # reaching a finite δ is worth more than calls
                hope = np.where(hope >= -self.worth.score, np.inf, hope)
            hope = np.where(known, self.gain, hope if lazy else np.inf)
            merit = np.where(hope > epsilon, hope / price, hope - epsilon)
            site = int(np.argmax(np.where(among, merit, -np.inf)))
            if site in fresh:
                return site, fresh[site]
            if known[site]:
                fresh[site] = self.value.worth(self._with(site), self.worth)
                score = fresh[site].score
            else:
                score = self.value.most_score(self._with(site), self.worth)
                known[site] = True
                self.solves += 1
            self.gain[site] = round(score - self.worth.score, 9)

    def _open(self, site: int, worth: Worth) -> None:
        gain: float | None = float(self.gain[site])
        if self.worth.objective == math.inf:
            gain = None
            if worth.objective < math.inf:
                self.gain[:] = np.inf  # gains so far were in calls, and from now on are in minutes
        self.opened, self.worth = self._with(site), worth
        self.steps.append(
            {
                "station": self.problem.stations[site],
                "kept": bool(self.rules.keep[site]),
                "gain": gain,
                "objective": finite(worth.objective),
                "served": worth.served,
            }
        )

    def _with(self, site: int) -> Bools:
        return np.asarray(self.opened | (np.arange(len(self.opened)) == site))

    def online_bound(self) -> float | None:
        """Proposition 2, over as many sites as the rules allow. It assumes submodularity."""
        rules, closed = self.rules, ~self.opened & (self.rules.capacity > 0)
        gain, cost = self.gain[closed].clip(0), rules.cost[closed]
        if not np.isfinite(gain).all():
            return None
        more = float(np.sort(gain)[::-1][: rules.max_stations - rules.keep.sum()].sum())
        if rules.budget < math.inf:
            order = np.argsort(cost / np.maximum(gain, 1e-12))
            spent, gained = np.cumsum([0, *cost[order]]), np.cumsum([0, *gain[order]])
            more = min(more, float(np.interp(rules.money_left(rules.keep), spent, gained)))
        if rules.objective == "risk":
            return max(self.worth.objective - more, 0.0)
        return self.worth.objective + more


def open_sites(problem: Problem, limits: Limits, *, lazy: bool, open_all: bool = False) -> Result:
    """With `open_all` it does not stop at a small gain, and so puts given sites in order."""
    deadline = time.perf_counter() + limits.time_s
    rules = SiteRules.of(problem)
    if refusal := rules.refusal():
        return refusal
    risk, none = rules.objective == "risk", np.zeros_like(rules.keep)
    if not len(useful_pairs(problem, math.inf if risk else problem.targets.threshold(1))):
        if risk:
            return Result(None, "infeasible", message="No site with room reaches any call.")
        return tbo.nothing_in_reach(problem, housed(problem, rules, rules.keep, none.astype(int)))
    value = BoundedRisk(problem, deadline) if risk else BoundedTime(problem, deadline)
    missing = value.needed if isinstance(value, BoundedRisk) else 0
    nothing = Worth(-missing, math.inf if risk else 0.0, 0, none.astype(np.int64))
    # No site gains more calls than it reaches, so most need no solve in the first round.
    reach = np.bincount(problem.requests.station[value.pairs], minlength=len(none))
    prices = [np.ones(len(none))]
    if not rules.allows(~none) and rules.budget < math.inf:  # either can fail badly by itself
        prices.append(np.maximum(rules.cost, 1e-9 * (rules.cost.max() or 1)))
    runs = [_Opening(problem, rules, value, none, nothing, reach.astype(float)) for _ in prices]
    bound, message = None, ""
    try:
        bound = value.bound(~none)
        if bound == math.inf:
            return _too_few_served(problem, missing)
        for run, price in zip(runs, prices, strict=True):
            run.run(price, lazy, open_all)
    except OutOfTimeError:
        message = (
            f"The time limit of {limits.time_s:.3g} s ended the search for sites early. Raise it."
        )
    best = max(runs, key=lambda run: run.worth.score)
    if best.worth.objective == math.inf:
        raise NothingFoundError(
            f"The {len(best.steps)} site(s) chosen serve {best.worth.served:,} calls, and alpha "
            f"needs {missing:,}. {message or 'Allow more sites, raise alpha, or try site-exact.'}"
        )
    details = {
        "build_order": best.steps,
        "online_bound": None if message else best.online_bound(),
        "solves": sum(run.solves for run in runs),
    }
    allocation = housed(problem, rules, best.opened | rules.keep, best.worth.units)
    status: Status = "optimal" if best.worth.objective == bound else "feasible"
    result = Result(
        allocation, status, best.worth.objective, bound, message=message, details=details
    )
    return replace(result, found_by="site-lazy" if lazy else "site-greedy", cut_short=bool(message))


def housed(problem: Problem, rules: SiteRules, opened: Bools, units: Ints) -> Allocation:
    """These units and the rest of the fleet at the open sites, and at more if those lack room."""
    sites = rules.completion(opened)
    assert sites is not None
    return completed(replace(problem, capacity=problem.capacity * sites), units)


def _too_few_served(problem: Problem, needed: int) -> Result:
    message = (
        f"alpha = {problem.targets.alpha[0]:g} needs {needed:,} of the {len(problem.requests):,} "
        f"calls served, and a fleet of {problem.fleet} cannot serve that many even with every "
        "site open. Raise alpha or the fleet."
    )
    return Result(None, "infeasible", message=message)
