"""Defines what every allocation method takes, a problem and limits, and the result it returns."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints
from emsplan.core.objective import Objective
from emsplan.core.outcome import Simulator, Tally, finite
from emsplan.core.requests import Requests
from emsplan.core.strategy import ProtectionRule, Strategy
from emsplan.core.targets import Targets
from emsplan.errors import InputError

# "feasible" is an allocation with no proof that it is the best: a heuristic's, or one cut short.
Status = Literal["optimal", "feasible", "infeasible"]
# What `Result.found_by` says where SCIP chose the allocation. Any other value names a heuristic.
SOLVER = "solver"
CLIMB = "climb"  # our local search on a model's own objective
GIVEN = "given"  # a start of unknown origin, which nothing improved


@dataclass(frozen=True, eq=False)
class Problem:
    """A fleet to place at the stations of a request table."""

    requests: Requests
    fleet: int
    capacity: Ints  # most units at each of `requests.stations`
    targets: Targets
    current: Allocation | None = None
    max_moves: int | None = None  # most units moved from `current`
    start: Allocation | None = None  # a known good allocation for a solver to start from
    start_by: str = GIVEN  # what found `start`
    start_from_search: bool = False  # else a paper's method gets no help from our `search`
    tie_break: bool = True  # the priority models choose among equal optima by replay
    # A method's own parameters, such as `reserved` or `gamma`: given, or chosen by its `tune`.
    options: Mapping[str, Any] = field(default_factory=dict)
    # The daily plan supplies these for methods that can use more than one weekday's calls.
    pooled: Requests | None = None  # the training days of every weekday
    sampled: Requests | None = None  # days drawn from the Poisson rates
    simulator: Simulator | None = None  # the operations simulator on the `pooled` days
    sampled_simulator: Simulator | None = None  # and on the `sampled` ones

    def __post_init__(self) -> None:
        room = int(self.capacity.sum())
        if self.fleet < 1:
            raise InputError(f"The fleet is {self.fleet}. Give at least one unit.")
        if self.fleet > room:
            raise InputError(
                f"A fleet of {self.fleet} is more than the {len(self.stations)} stations hold "
                f"({room}). Lower the fleet, raise the capacity, or add stations."
            )

    @property
    def stations(self) -> tuple[str, ...]:
        return self.requests.stations

    @property
    def objective(self) -> Objective:
        """The papers' models all aim at priority 1, and know nothing of a service's limits."""
        return Objective(self.targets)

    @property
    def pairs_in_time(self) -> Ints:
        """The usable pairs whose response is within the priority 1 threshold."""
        return self.select_pairs(self.targets.threshold(1))

    def select_pairs(self, within_min: float | Floats = np.inf) -> Ints:
        """Return the (call, station) pairs that are in time and whose station can hold a unit."""
        in_time = self.requests.response_min <= within_min
        return np.flatnonzero(in_time & (self.capacity[self.requests.station] > 0))

    def with_options(self, **options: Any) -> "Problem":
        return replace(self, options={**self.options, **options})

    def allows(self, allocation: Allocation) -> bool:
        """Tell whether it places the whole fleet within the capacities and the cap on moves."""
        if allocation.fleet != self.fleet or np.any(allocation.units > self.capacity):
            return False
        if self.current is None or self.max_moves is None:
            return True
        return allocation.moves_from(self.current) <= self.max_moves


@dataclass(frozen=True)
class SolverLimits:
    time_s: float = 600.0
    gap: float = 0.0  # a solve may stop at this relative distance from its bound
    seed: int = 0

    def after(self, started: float) -> "SolverLimits":
        """Return what is left of these limits, counted from a reading of `time.perf_counter`."""
        return replace(self, time_s=max(self.time_s - (time.perf_counter() - started), 0.0))

    def part(self, share: float) -> "SolverLimits":
        return replace(self, time_s=self.time_s * share)


@dataclass(frozen=True, eq=False)
class Result:
    allocation: Allocation | None  # None only where the status is "infeasible"
    status: Status
    objective: float | None = None  # the method's own; only a replay gives KPIs
    bound: float | None = None
    seconds: float = 0.0  # the registry fills this in
    rule: ProtectionRule | None = None
    message: str = ""  # why it is infeasible, or what else the user should know
    options: Mapping[str, Any] = field(default_factory=dict)  # JSON values; a refit reuses them
    details: Mapping[str, Any] = field(default_factory=dict)  # more JSON for `solve` to print
    found_by: str | None = None  # what last moved a unit: SOLVER, or a heuristic's name
    cut_short: bool = False  # the clock skipped trials or ended a search, so a rerun may differ

    @property
    def gap(self) -> float | None:
        """The distance from the objective to its bound, as a share of the objective."""
        if self.objective is None or self.bound is None:
            return None
        distance = abs(self.bound - self.objective)
        if distance < 1e-9:
            return 0.0
        return finite(distance / abs(self.objective)) if self.objective else None

    @property
    def strategy(self) -> Strategy:
        if self.allocation is None:
            raise ValueError("An infeasible result has no strategy.")
        return Strategy.flat(self.allocation, self.rule)

    def to_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "objective": finite(self.objective),
            "bound": finite(self.bound),
            "gap": self.gap,
            "allocation": self.allocation.to_json() if self.allocation else None,
            "seconds": round(self.seconds, 3),
            "found_by": self.found_by,
            "cut_short": self.cut_short,
            "message": self.message,
            **({"options": dict(self.options)} if self.options else {}),
            **self.details,
        }


# A judge replays a strategy on the validation days. Its tallies compare by `Objective.rank`.
Judge = Callable[[Strategy], Tally]
