"""`ptbo`: the most priority 1 calls on time, with bounds for the rest (Konda et al., section 4).

In each time slot, the station that serves most urgent calls in the solution is protected. The
dispatch rule stops at the first station that qualifies. The paper's algorithm 1 has no such stop,
and would send several units.
"""

import calendar
from dataclasses import replace

import numpy as np

from emsplan.core.arrays import Ints
from emsplan.core.requests import DAY_MIN, Requests
from emsplan.core.strategy import ProtectionRule
from emsplan.models.priorities import options
from emsplan.models.priorities.model import Incumbent, Instance
from emsplan.models.problem import Judge, Problem, Result, SolverLimits

_SLOTS = 8  # of three hours, as in the paper's figure 1
_HALF_HOURS = 48  # a fitted slot ends on one of these


def solve(problem: Problem, limits: SolverLimits) -> Result:
    return _add_protected_stations(options.solve(problem, limits, _make_rule), problem)


def tune(problem: Problem, limits: SolverLimits, judge: Judge) -> Result:
    several = (problem.requests.priority > 1).any()
    own: options.Grid = {"fitted_slots": (False, True) if several else ()}
    return _add_protected_stations(options.tune(problem, limits, judge, _make_rule, own), problem)


def fit_slots(requests: Requests) -> Ints:
    """Give each half hour a slot, so that slots hold about equal numbers of urgent calls."""
    clock_min = requests.week_min[requests.priority == 1] % DAY_MIN
    calls = np.bincount((clock_min * _HALF_HOURS // DAY_MIN).astype(int), minlength=_HALF_HOURS)
    before = np.cumsum(calls) - calls
    return np.asarray(np.minimum(before * _SLOTS // max(calls.sum(), 1), _SLOTS - 1))


def count_served(requests: Requests, pair: Ints, slots: Ints) -> Ints:
    """Count the priority 1 calls served, as [weekday, slot, station]: the frequency matrix.

    `pair` serves each call, or is -1. `slots` has the slot of each equal part of the day.
    """
    served = (pair >= 0) & (requests.priority == 1)
    day, part = np.divmod(requests.week_min[served] * len(slots) // DAY_MIN, len(slots))
    counts = np.zeros((7, _SLOTS, len(requests.stations)), np.int64)
    np.add.at(counts, (day.astype(int), slots[part.astype(int)], requests.station[pair[served]]), 1)
    return counts


def _make_rule(instance: Instance, solution: Incumbent) -> ProtectionRule | None:
    """Protect each slot's busiest station. With one priority, no rule is needed."""
    if not instance.calls[2:].any():
        return None
    requests, fitted = instance.problem.requests, instance.problem.options.get("fitted_slots")
    slots = fit_slots(requests) if fitted else np.arange(_SLOTS)
    counts = count_served(requests, solution.assignment.pair, slots)
    protected = np.where(counts.any(axis=2), counts.argmax(axis=2), -1)[:, slots]
    return ProtectionRule(protected, instance.problem.targets.within_min)


def _add_protected_stations(result: Result, problem: Problem) -> Result:
    if result.rule is None:
        return result
    protected = {
        calendar.day_name[weekday]: [problem.stations[s] if s >= 0 else None for s in slots]
        for weekday, slots in enumerate(result.rule.protected)
        if slots.max() >= 0
    }
    return replace(result, details={**result.details, "protected": protected})
