"""The limits on which sites may open, read from a problem's options."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint, milp

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.errors import InputError
from emsplan.models.problem import Problem, Result


@dataclass(frozen=True, eq=False)
class SiteRules:
    objective: str  # "time" or "risk"
    epsilon: float
    keep: Bools
    max_stations: int  # kept ones included
    budget: float
    cost: Floats
    capacity: Ints
    fleet: int

    @classmethod
    def of(cls, problem: Problem) -> "SiteRules":
        """Read the options objective, epsilon, keep, max_stations, budget and cost."""
        names = problem.stations
        given = {key: value for key, value in problem.options.items() if value is not None}
        if unknown := [name for name in given.get("keep", ()) if name not in names]:
            raise InputError(
                f"There is no station {unknown[0]!r} to keep. "
                f"Choose from {', '.join(names[:30])}{', …' if len(names) > 30 else ''}."
            )
        rules = cls(
            given.get("objective", "time"),
            given.get("epsilon", 0.0),
            np.array([name in given.get("keep", ()) for name in names]),
            given.get("max_stations", len(names)),
            given.get("budget", math.inf),
            np.array([given.get("cost", {}).get(name, 0.0) for name in names], float),
            problem.capacity,
            problem.fleet,
        )
        if rules.objective not in ("time", "risk"):
            raise InputError(f"{rules.objective!r} is no siting objective. Give time or risk.")
        if rules.max_stations < 1:
            raise InputError(f"The cap on stations is {rules.max_stations}. Give at least 1.")
        if not (rules.epsilon >= 0 and rules.budget >= 0 and (rules.cost >= 0).all()):
            raise InputError("epsilon, the budget and each cost must be numbers from 0.")
        return rules

    def allows(self, opened: Bools) -> bool:
        """Whether these sites and the kept ones are within the cap and the budget."""
        opened = opened | self.keep
        return bool(opened.sum() <= self.max_stations and self.money_left(opened) >= 0)

    def money_left(self, opened: Bools) -> float:
        return self.budget * (1 + 1e-9) - float(self.cost[opened].sum())

    def holds_fleet(self, opened: Bools) -> bool:
        return bool(self.capacity[opened].sum() >= self.fleet)

    def complete(self, opened: Bools) -> Bools | None:
        """Extend these sites to an allowed set that holds the fleet, or return None."""
        if not self.allows(opened):
            return None
        grown = opened.copy()
        for site in np.lexsort((self.cost, -self.capacity)):
            if self.holds_fleet(grown):
                break
            grown[site] = True
        if self.allows(grown):
            return grown
        if grown.sum() > self.max_stations:
            return None
        rows = LinearConstraint(
            [self.capacity, np.ones(len(opened))], [self.fleet, 0], [np.inf, self.max_stations]
        )
        exact = {"mip_rel_gap": 0}
        best = milp(self.cost, constraints=rows, integrality=1, bounds=(opened, 1), options=exact)
        return best.x > 0.5 if best.success and self.allows(best.x > 0.5) else None

    def explain_infeasibility(self) -> Result | None:
        """Return an infeasible result if no set of sites meets the rules, and otherwise None."""
        if self.complete(self.keep) is not None:
            return None
        if self.keep.sum() > self.max_stations:
            message = (
                f"{self.keep.sum()} stations must be kept, but the cap is {self.max_stations}. "
                "Raise the cap or keep fewer."
            )
        elif self.money_left(self.keep) < 0:
            message = (
                f"The stations to keep cost {self.cost[self.keep].sum():,.10g}, above the budget "
                f"of {self.budget:,.10g}. Raise the budget or keep fewer."
            )
        else:
            within = f" within a budget of {self.budget:,.10g}" if self.budget < math.inf else ""
            message = (
                f"No choice of at most {self.max_stations} station(s){within} holds a fleet of "
                f"{self.fleet}. Allow more stations, raise their capacity, or lower the fleet."
            )
        return Result(None, "infeasible", message=message)
