"""The second stage: dispatches the units of a fixed placement, and scores their coverage."""

import math
import time
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.models.problem import SolverLimits
from emsplan.models.two_types.kernels import best_classes, compute_marginal_gains, match_scenarios
from emsplan.models.two_types.problem import BLS, DispatchProblem
from emsplan.models.two_types.rules import (
    CLASSES,
    LATE,
    ON_TIME,
    PARTIAL,
    PARTIAL_LATE,
    TOTAL,
    by_slot,
    classify,
)
from emsplan.models.two_types.scenarios import Scenarios

# Branch-and-bound nodes for one scenario. A short search mostly finds the best dispatch, and a
# long one proves it. The few scenarios that outlast that go to SCIP, which has cuts for them.
_SHORT_NODES, _LONG_NODES = 40, 30_000
_SOLVER_S = 10.0


@dataclass(frozen=True, eq=False)
class Matching:
    """The best dispatch when each filled slot earns `gain[incident, station]`."""

    scenarios: Scenarios
    gain: Floats
    total: float  # over all scenarios
    dispatch: Ints
    profit: Floats

    @classmethod
    def of(cls, scenarios: Scenarios, gain: Floats, placement: Ints) -> "Matching":
        pools = _unit_pools(placement)
        slots = int(scenarios.slot_first[-1])
        unit_of, profit = np.empty(slots, np.int64), np.empty(slots)
        total = match_scenarios(
            scenarios.first,
            scenarios.slot_first,
            scenarios.als,
            gain,
            pools % placement.shape[1],
            int(placement[BLS].sum()),
            unit_of,
            profit,
        )
        return cls(scenarios, gain, total, np.append(pools, -1)[unit_of], profit)

    def marginal_gains(self) -> Floats:
        """Return what the total gains from one more unit, as [type, station]."""
        own = self.scenarios
        return compute_marginal_gains(own.first, own.slot_first, own.als, self.gain, self.profit)


def estimate_gain(problem: DispatchProblem, placement: Ints) -> float:
    """Return the total gain of a good dispatch, which is at most that of the best one."""
    classes, _ = _search_classes(problem, placement, _SHORT_NODES, math.inf)
    return float(problem.class_gain[classes].sum())


def best_dispatch(
    problem: DispatchProblem, placement: Ints, time_s: float = math.inf
) -> tuple[Ints, int]:
    """Return the best dispatch, and in how many scenarios time ran out to prove it best."""
    deadline = time.perf_counter() + time_s
    scenarios = problem.scenarios
    classes, unproven = _search_classes(problem, placement, _LONG_NODES, deadline)
    for behind, scenario in reversed(list(enumerate(unproven))):
        # Most solves end at once, so each may take a few times its share of the time, but not all.
        left_s = min((deadline - time.perf_counter()) / (1 + behind / 4), _SOLVER_S)
        if left_s <= 0:
            break
        from emsplan.models.two_types.program import solve_classes  # CVXPY is slow to import

        own = slice(scenarios.first[scenario], scenarios.first[scenario + 1])
        one = DispatchProblem(
            scenarios.one(scenario), replace(problem.rules, penalty=problem.penalty)
        )
        start = _dispatch_for(one, placement, classes[own])
        classes[own], proven = solve_classes(one, placement, start, SolverLimits(left_s))
        if proven:
            unproven.remove(scenario)
    return _dispatch_for(problem, placement, classes), len(unproven)


def _unit_pools(placement: Ints) -> Ints:
    """Return the pool of each unit, the basic units first."""
    return np.repeat(np.arange(placement.size), placement.ravel())


def _search_classes(
    problem: DispatchProblem, placement: Ints, max_nodes: int, deadline: float
) -> tuple[Ints, list[int]]:
    """Return the best classes found, and the scenarios in which better ones may exist."""
    scenarios = problem.scenarios
    unit_station = _unit_pools(placement) % placement.shape[1]
    arrival = problem.arrival.take(unit_station, axis=1)
    relaxed = problem.relaxed_gain.take(unit_station, axis=1)
    basic_units = int(placement[BLS].sum())
    classes, unproven = np.empty(len(scenarios.need), np.int64), []
    for scenario, (start, end) in enumerate(pairwise(scenarios.first.tolist())):
        if start < end and not best_classes(
            scenarios.slot_first[start : end + 1] - scenarios.slot_first[start],
            scenarios.als[start:end],
            arrival[start:end],
            relaxed[start:end],
            problem.class_gain,
            basic_units,
            max_nodes if time.perf_counter() < deadline else _SHORT_NODES,
            classes[start:end],
        ):
            unproven.append(scenario)
    return classes, unproven


def _dispatch_for(problem: DispatchProblem, placement: Ints, classes: Ints) -> Ints:
    """Find a dispatch that gains as much as these classes, with the nearest units that do.

    Only the incidents that need several units keep their class. The others are matched again.
    """
    scenarios, class_gain = problem.scenarios, problem.class_gain
    several = scenarios.need > 1
    short, full = several & (classes >= PARTIAL), several & (classes < PARTIAL)
    gain = problem.relaxed_gain.copy()
    by_arrival = np.array([0, class_gain[PARTIAL_LATE], class_gain[PARTIAL]])
    gain[short] = by_arrival[problem.arrival[short]]
    big_m = class_gain[TOTAL] * (placement.sum() + 1)
    slowest = np.where(classes[full] == TOTAL, ON_TIME, LATE)
    gain[full] = big_m * (problem.arrival[full] >= slowest[:, None])
    # An incident left short keeps only its last slot, which is a basic one if any is.
    reduced = replace(
        scenarios,
        bls=np.where(short, scenarios.bls > 0, scenarios.bls),
        als=np.where(short, scenarios.bls == 0, scenarios.als),
    )
    kept = ~short[scenarios.slot_incident]
    kept[scenarios.slot_first[1:] - 1] = True
    dispatch = np.full(len(kept), -1, np.int64)
    dispatch[kept] = Matching.of(reduced, gain + problem.nearness * (gain > 0), placement).dispatch
    return dispatch


@dataclass(frozen=True, eq=False)
class CoverageScore:
    """A placement's coverage, with a row for each scenario, read from the dispatch itself."""

    objective: Floats
    by_class: Ints  # incidents, as [scenario, class]
    decay: Floats  # the decay benefit of each incident's first unit, summed
    unproven: int = 0  # scenarios in which a better dispatch may exist
    windows: tuple[str, ...] = ()  # of the clock, where the scenarios are days of the log

    @property
    def incidents(self) -> Ints:
        """The number of incidents in each scenario."""
        return np.asarray(self.by_class.sum(axis=1))

    @property
    def mean(self) -> float:
        return float(self.objective.mean())

    @property
    def class_shares(self) -> dict[str, float | None]:
        """The share of incidents in each class of coverage, or None where there are none."""
        total, counts = int(self.incidents.sum()), self.by_class.sum(axis=0).tolist()
        return {name: n / total if total else None for name, n in zip(CLASSES, counts, strict=True)}

    @property
    def mean_benefit(self) -> float | None:
        """The mean decay benefit of an incident, or None where there are none."""
        total = int(self.incidents.sum())
        return float(self.decay.sum()) / total if total else None

    def to_json(self) -> dict[str, Any]:
        return {
            "scenarios": len(self.objective),
            "incidents": int(self.incidents.sum()),
            "classes": self.class_shares,
            "decay_benefit": self.mean_benefit,
            **({"unproven_scenarios": self.unproven} if self.unproven else {}),
            **({"objective": self.mean, "window": ", ".join(self.windows)} if self.windows else {}),
        }


def score(
    problem: DispatchProblem, placement: Ints, time_s: float = math.inf
) -> tuple[CoverageScore, Ints]:
    """Score by the full model, and return the dispatch that achieves the score too."""
    dispatch, unproven = best_dispatch(problem, placement, time_s)
    classes = classify(problem.scenarios, problem.rules, dispatch)
    value = problem.class_gain[classes] - problem.penalty
    return _summarise(problem, dispatch, value, unproven), dispatch


def score_surrogate(problem: DispatchProblem, placement: Ints) -> tuple[CoverageScore, Ints]:
    """Score by `sabc`, which counts units. The classes are those of its own dispatch."""
    scenarios, gain = problem.scenarios, problem.surrogate_gain
    dispatch = Matching.of(scenarios, gain + problem.nearness, placement).dispatch
    earned = by_slot(scenarios, dispatch, gain, 0.0)
    value = np.bincount(scenarios.slot_incident, earned - problem.penalty, len(scenarios.need))
    return _summarise(problem, dispatch, np.asarray(value, float), 0), dispatch


def _summarise(
    problem: DispatchProblem, dispatch: Ints, value: Floats, unproven: int
) -> CoverageScore:
    scenarios = problem.scenarios
    first_min = np.full(len(scenarios.need), np.inf)
    response_min = by_slot(scenarios, dispatch, scenarios.response_min, np.inf)
    np.minimum.at(first_min, scenarios.slot_incident, response_min)
    incidents = np.zeros((len(scenarios), len(CLASSES)), np.int64)
    np.add.at(incidents, (scenarios.scenario, classify(scenarios, problem.rules, dispatch)), 1)

    def by_scenario(values: Floats) -> Floats:
        return np.asarray(np.bincount(scenarios.scenario, values, len(scenarios)), float)

    decay = by_scenario(problem.rules.decay(scenarios, first_min))
    return CoverageScore(by_scenario(value), incidents, decay, unproven)
