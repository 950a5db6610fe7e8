"""Local search with restarts, scored by the simulators themselves.

It maximises priority 1 on time while the other priorities meet their targets. It explores on the
loss simulator, which is the faster, and ends on the operations simulator where one is lent.

Options: `other_weekdays` (their weight beside 1 for the planned weekday), `sampled` (also train
on sampled days), `margin` (added to the lower targets), `reserved` (most units to reserve).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from emsplan.allocation import Allocation, Deployment
from emsplan.arrays import Ints
from emsplan.models.apportion import plain_start
from emsplan.models.climbing import Budget, Climber
from emsplan.models.problem import Judge, Limits, Problem, Result
from emsplan.models.scorers import LossScorer, SimulatorScorer, Weigh, allocation_of, state_of
from emsplan.requests import weekday
from emsplan.simulation.intervals import gain
from emsplan.simulation.loss import LossSimulator
from emsplan.simulation.outcome import Tally

_RESTARTS = 40
# A plan trained right at a target misses it on half of the later days.
_MARGIN = 0.01
_MARGIN_ROUNDS = 3
# The first is kept unless validation shows another to be better beyond the noise.
_BORROWING: tuple[Mapping[str, Any], ...] = (
    {"other_weekdays": 1.0, "sampled": False},
    {"other_weekdays": 1.0, "sampled": True},
    {"other_weekdays": 0.25, "sampled": False},
)


def solve(problem: Problem, limits: Limits) -> Result:
    budget = Budget.of(limits)
    if not (starts := _starts(problem)):
        return _too_few_moves(problem)
    climber = _explore(problem, starts, limits, budget.part(0.4 if problem.simulator else 1))
    return _result(problem, _finish(problem, climber, budget), budget)


def tune(problem: Problem, limits: Limits, judge: Judge) -> Result:
    """Choose what to borrow, then widen the margin until validation meets the lower targets."""
    budget = Budget.of(limits)
    if not (starts := _starts(problem)):
        return _too_few_moves(problem)
    planned = np.unique(weekday(problem.requests.day))

    def validate(climber: Climber) -> Tally:
        tally = judge(Deployment((allocation_of(climber.best(), problem.stations),)))
        own = np.isin(weekday(tally.days), planned)
        return Tally(tally.days[own], tally.calls[own], tally.on_time[own])

    problem = first = problem.with_options(margin=_MARGIN, **_BORROWING[0])
    climber = _explore(problem, starts, limits, budget.part(0.3))
    pooled_best, best = climber.best(), validate(climber)
    for options in _BORROWING[1:]:
        other = first.with_options(**options)
        rival = _explore(other, [pooled_best], limits, budget.part(0.1))
        tally = validate(rival)
        if gain(tally, best).low > 0 and tally.rank(problem.targets) > best.rank(problem.targets):
            problem, climber, best = other, rival, tally
    climber = _finish(problem, climber, budget.part(0.7))
    for _ in range(_MARGIN_ROUNDS):
        short = max(validate(climber).shortfalls(problem.targets).values(), default=0)
        if not short or climber.shortfall(climber.shares(climber.best())) > 0:
            break  # met, or out of reach even on the training days
        climber.margin = round(climber.margin + short + _MARGIN / 2, 4)
        climber.climb(climber.best(), budget.part(0.6))
    return _result(problem.with_options(margin=climber.margin), climber, budget)


def _starts(problem: Problem) -> list[Ints]:
    plain = Allocation.of(problem.stations, plain_start(problem))
    known = [a for a in (problem.start, plain, problem.current) if a and problem.allows(a)]
    return [state_of(allocation) for allocation in known]


def _explore(problem: Problem, starts: list[Ints], limits: Limits, budget: Budget) -> Climber:
    options = problem.options
    borrows = problem.pooled is not None and options.get("other_weekdays", 1) > 0
    tables = [problem.pooled if problem.pooled and borrows else problem.requests]
    if problem.sampled and options.get("sampled"):
        tables.append(problem.sampled)
    scorer = LossScorer(tables, problem.targets, _weigh(problem))
    climber = Climber(problem, scorer, options.get("margin", 0.0))
    for state in starts:
        unreserved = np.stack((state.sum(axis=0), np.zeros_like(state[0])))
        climber.climb(state if climber.allows(state) else unreserved, budget)
    climber.restart(_RESTARTS, np.random.default_rng(limits.seed), budget)
    return climber


def _finish(problem: Problem, explored: Climber, budget: Budget) -> Climber:
    if problem.simulator is None:
        return explored
    state = explored.best()
    sample = allocation_of(state, problem.stations)
    scorer = SimulatorScorer(problem.simulator, sample, problem.targets, _weigh(problem))
    climber = Climber(problem, scorer, explored.margin)
    climber.climb(state, budget)
    return climber


def _weigh(problem: Problem) -> Weigh:
    planned = np.unique(weekday(problem.requests.day))
    weight = float(problem.options.get("other_weekdays", 1))
    return lambda day: np.where(np.isin(weekday(day), planned), 1.0, weight)


def _result(problem: Problem, climber: Climber, budget: Budget) -> Result:
    state = climber.best()
    result = Result(allocation_of(state, problem.stations), "feasible", options=problem.options)
    replay = LossSimulator(problem.requests).run(result.deployment).tally(problem.targets)
    notes = []
    climber.margin = 0
    if climber.shortfall(climber.shares(state)) > 0:
        reached = ", ".join(f"{share:.1%}" for share in climber.shares(state)[1:])
        notes.append(f"No allocation found meets every lower target; this one reaches {reached}.")
    if budget.out_of_time:
        notes.append("The time limit cut the search short, so a rerun may differ.")
    return replace(result, objective=int(replay.on_time[:, 0].sum()), message=" ".join(notes))


def _too_few_moves(problem: Problem) -> Result:
    return Result(
        None,
        "infeasible",
        message=f"Today's units exceed some capacity, and {problem.max_moves} move(s) cannot put "
        "that right. Allow more moves, or raise the capacity.",
    )
