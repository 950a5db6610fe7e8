"""The integer program: how many crews work each shift at each station.

    maximise    Σ gain[t, k] × filled[t, k]              over periods t and slots k
    subject to  Σ filled[t, k] ≤ crews on duty at s in t   over the slots k of each station s
                Σ hours worked ≤ budget, and the service's rules

A slot is room for one more crew. A station's slots fall in gain, so its best fill first.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from emsplan.core.arrays import Floats, Ints
from emsplan.core.requests import WEEK_MIN
from emsplan.core.roster import Crew
from emsplan.models.problem import SolverLimits
from emsplan.models.solver.scip import Solved, solve
from emsplan.studies.rostering.rules import (
    ALS_SLACK,
    HOURS,
    RosterRules,
    changes_of,
    on_duty,
    pattern_of,
    starts_of,
    weekly_hours,
)

_MOST_STEPS = 30  # of the pooled curve; a large fleet takes several crews a step
_IRREGULAR = 0.03  # a shift on some days only must buy this much more, to keep a roster simple
_QUICK = {"separating/maxroundsroot": 2, "separating/maxrounds": 0, "presolving/maxrestarts": 0}
_NODES = 150  # the search ends by count, so that its answer does not depend on the machine


@dataclass(frozen=True, eq=False)
class Slots:
    gain: Floats  # [hour of the week, slot], for each crew in it
    station: Ints | None  # None where all stations are pooled into one
    size: Ints  # the crews that each holds
    irregular: float = 0.0  # taken off for each hour of a shift that does not run every day

    def pooled(self) -> "Slots":
        """Pool all stations into one. The slots must come best first."""
        firsts = np.arange(0, len(self.size), -(-len(self.size) // _MOST_STEPS))
        size = np.add.reduceat(self.size, firsts)
        gain = np.add.reduceat(self.gain * self.size, firsts, axis=1) / size
        return replace(self, gain=gain, station=None, size=size)


@dataclass(frozen=True)
class HoursBudget:
    hours: float  # worked a week
    overrun_hours: float  # expected at the end of each shift

    def cost(self, crew: Crew) -> float:
        shift_ends = 0 if crew.permanent else len(crew.weekdays)
        return weekly_hours(crew) + self.overrun_hours * shift_ends


@dataclass(frozen=True, eq=False)
class PickedShifts:
    crews: tuple[Crew, ...]  # new ones have no name, and no station where stations were pooled
    solved: Solved


def solve_program(
    slots: Slots,
    rules: RosterRules,
    budget: HoursBudget,
    limits: SolverLimits,
    counts: Mapping[Crew, int] | None = None,
    tolerance: float | None = None,
) -> PickedShifts | None:
    """Solve the program, or give None if no roster keeps the rules.

    `counts` fixes the new crews of each pattern and type. With a `tolerance`, the search may stop
    that near to its bound, or after a few nodes.
    """
    types = (None,) if rules.als_share is None else (False, True)
    shifts = list(counts or (replace(p, als=als) for p in rules.patterns for als in types))
    stations = ("",) if slots.station is None else rules.stations
    options = [*rules.standing, *(replace(s, station=at) for s in shifts for at in stations)]
    old = np.arange(len(options)) < len(rules.standing)
    least = np.array([crew.name in rules.keep for crew in options], float)
    crews = cp.Variable(
        len(options), integer=True, bounds=[least, np.where(old, 1.0, rules.most_on_duty)]
    )
    working, gain = _split_into_periods(options, slots.gain)
    filled = cp.Variable(gain.size, bounds=[0, np.tile(slots.size, len(gain)).astype(float)])
    cost = np.array([budget.cost(crew) for crew in options])
    used = cp.Variable(len(starts_of(options)), boolean=True)
    constraints = [
        cost @ crews <= budget.hours,
        working @ crews >= (rules.least_cover or 1),
        working @ crews <= rules.most_on_duty,
        *_constrain_stations(crews, filled, options, working, slots, rules),
        *_constrain_starts(crews, used, options, rules),
    ]
    if rules.max_changed is not None:
        constraints += [old @ crews >= old.sum() - rules.max_changed]
        constraints += [~old @ crews <= rules.max_changed]
    if counts:
        totals = sparse.kron(sparse.eye(len(shifts)), np.ones((1, len(stations))))
        constraints += [totals @ crews[int(old.sum()) :] == np.array(list(counts.values()))]
    some_days = np.array([len(crew.weekdays) < 7 for crew in options]) & ~old
    objective = gain.ravel() @ filled - slots.irregular * (some_days * cost) @ crews
    if rules.als_share is not None:
        als = np.array([bool(crew.als) for crew in options])
        constraints += _constrain_advanced(crews, als * cost, working, als, rules, budget)
        # Gains do not tell the types apart, so this has the advanced hours spent too.
        objective += float(np.median(slots.gain)) * (als * cost) @ crews
    stop = {} if tolerance is None else {"limits/absgap": tolerance, "limits/stallnodes": _NODES}
    problem = cp.Problem(cp.Maximize(objective), constraints)
    solved = solve(problem, limits, branch_first=[used], settings=_QUICK | stop)
    if solved.status == "infeasible":
        return None
    assert crews.value is not None
    numbers = np.round(crews.value).astype(int)
    return PickedShifts(
        tuple(c for c, n in zip(options, numbers, strict=True) for _ in range(n)), solved
    )


def pick_in_two_steps(
    slots: Slots, rules: RosterRules, budget: HoursBudget, limits: SolverLimits
) -> PickedShifts | None:
    """Pick the shifts with stations pooled, then their stations. `solved` is the first solve."""
    # Gains are scaled so that one more hour buys about 1.
    margin = slots.gain[:, min(int(budget.hours / HOURS), len(slots.size) - 1)].mean()
    slots = replace(slots, gain=slots.gain / margin, irregular=_IRREGULAR)
    tolerance = budget.hours / 500
    shifts = solve_program(slots.pooled(), rules, budget, limits, tolerance=tolerance)
    if shifts is None:
        return None
    placed, counts = None, Counter(crew for crew in shifts.crews if not crew.name)
    if rules.max_changed is None and counts:
        placed = solve_program(slots, rules, budget, limits, counts, 5 * tolerance)
    if placed is None:
        patterns = dict.fromkeys(map(pattern_of, [*shifts.crews, *rules.standing]))
        offered = replace(rules, patterns=tuple(patterns))
        placed = solve_program(slots, offered, budget, limits, tolerance=tolerance)
    return placed and PickedShifts(placed.crews, shifts.solved)


def _split_into_periods(options: Sequence[Crew], gain: Floats) -> tuple[Floats, Floats]:
    """Tell who works in each period, and what each slot gains over it.

    A period is all the time in the week during which the same shifts are on duty.
    """
    patterns = {p: i for i, p in enumerate(dict.fromkeys(map(pattern_of, options)))}
    edges = changes_of(patterns)
    working, period = np.unique(on_duty(list(patterns), edges).T, axis=0, return_inverse=True)
    elapsed = (np.append(edges, WEEK_MIN)[:, None] / 60 - np.arange(HOURS)).clip(0, 1)
    hours = np.zeros((len(working), HOURS))
    np.add.at(hours, period.ravel(), np.diff(elapsed, axis=0))
    return working[:, [patterns[pattern_of(c)] for c in options]].astype(float), hours @ gain


def _constrain_stations(
    crews: cp.Variable,
    filled: cp.Variable,
    options: Sequence[Crew],
    working: Floats,
    slots: Slots,
    rules: RosterRules,
) -> list[cp.Constraint]:
    """Slots are filled by the crews at their station, which holds no more than its capacity."""
    periods = sparse.eye(len(working))
    if slots.station is None:
        return [sparse.kron(periods, np.ones((1, len(slots.size)))) @ filled <= working @ crews]
    index, size = {name: i for i, name in enumerate(rules.stations)}, len(rules.stations)
    period, option = np.nonzero(working)
    row = period * size + np.array([index[crew.station] for crew in options])[option]
    present = sparse.csr_array(
        (np.ones(len(row)), (row, option)), (len(working) * size, len(options))
    )
    owner = sparse.csr_array((slots.station == np.arange(size)[:, None]).astype(float))
    return [
        sparse.kron(periods, owner) @ filled <= present @ crews,
        present @ crews <= np.tile(rules.capacity, len(working)),
    ]


def _constrain_starts(
    crews: cp.Variable, used: cp.Variable, options: Sequence[Crew], rules: RosterRules
) -> list[cp.Constraint]:
    """Crews that start together on one weekday are on duty together, which bounds their number."""
    starts = sorted(starts_of(options))
    start = np.array([crew.start_min for crew in options]) == np.array(starts)[:, None]
    days = np.unique([[day in crew.weekdays for crew in options] for day in range(7)], axis=0)
    return [
        cp.sum(used) <= rules.most_starts,
        *((start & day).astype(float) @ crews <= rules.most_on_duty * used for day in days),
    ]


def _constrain_advanced(
    crews: cp.Variable,
    cost: Floats,
    working: Floats,
    als: Floats,
    rules: RosterRules,
    budget: HoursBudget,
) -> list[cp.Constraint]:
    """Advanced crews get at most their share of the hours, and about their share of each period."""
    share, advanced = rules.als_share or 0.0, (working * als) @ crews
    spent = [cost @ crews <= 1.01 * share * budget.hours]
    if not rules.guards_als:
        return spent
    return [*spent, advanced >= 1, advanced >= share * (working @ crews) - ALS_SLACK]
