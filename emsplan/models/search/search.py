"""Local search with restarts, scored by the simulators themselves.

It maximises priority 1 on time while the other priorities meet their targets. It explores on the
loss simulator, which is the faster, and ends on the operations simulator where one is lent.

Options: `other_weekdays` (their weight beside 1 for the planned weekday), `sampled` (also train
on sampled days), `margin` (added to the lower targets), `reserved` (most units to reserve),
`effort` (the share of the usual work to do).
"""

from dataclasses import replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints
from emsplan.core.intervals import gain
from emsplan.core.outcome import Tally
from emsplan.core.requests import weekday
from emsplan.core.strategy import Strategy
from emsplan.models.apportion import plain_start
from emsplan.models.budget import Budget
from emsplan.models.problem import Judge, Limits, Problem, Result
from emsplan.models.scorers import LossScorer, SimulatorScorer, Weigh, allocation_of, state_of
from emsplan.models.search.unit_moves import Climber
from emsplan.simulation.loss.simulator import LossSimulator

_RESTARTS = 20
# A plan trained right at a target misses it on half of the later days.
_MARGIN = 0.01
_MARGIN_ROUNDS = 3
_OTHER_WEEKDAYS = 0.25  # the weight tried beside 1
# No run of moves closes a shortfall as wide as this.
_HOPELESS = 0.05


def solve(problem: Problem, limits: Limits) -> Result:
    if not (starts := _starts(problem)):
        return _too_few_moves(problem)
    budget = _budget(problem, limits)
    climber = _explore(problem, starts, limits, budget.part(0.3 if problem.simulator else 1))
    return _result(problem, _finish(problem, climber, budget), budget)


def tune(problem: Problem, limits: Limits, judge: Judge) -> Result:
    """Choose what to borrow, then widen the margin until validation meets the lower targets."""
    if not (starts := _starts(problem)):
        return _too_few_moves(problem)
    budget = _budget(problem, limits)

    def validate(climber: Climber) -> Tally:
        return judge(Strategy.flat(allocation_of(climber.best(), problem.stations)))

    def own_weekday(climber: Climber) -> Tally:
        tally = validate(climber)
        own = np.isin(weekday(tally.days), weekday(problem.requests.day))
        return Tally(tally.days[own], tally.calls[own], tally.on_time[own])

    problem = problem.with_options(margin=_MARGIN, other_weekdays=1.0, sampled=False)
    climber = _explore(problem, starts, limits, budget.part(0.1))
    if problem.sampled:
        other = problem.with_options(sampled=True)
        rival = _explore(other, [climber.best()], limits, budget.part(0.15))
        if validate(rival).share(1) >= validate(climber).share(1):
            problem, climber = other, rival
    if problem.pooled and len(problem.pooled) > len(problem.requests):
        # One weekday has few urgent calls, so leaning on it must show a gain beyond the noise.
        other = problem.with_options(other_weekdays=_OTHER_WEEKDAYS)
        rival = _explore(other, [climber.best()], limits, budget.part(0.07))
        if gain(own_weekday(rival), own_weekday(climber)).low > 0:
            problem, climber = other, rival
    climber = _finish(problem, climber, budget.part(0.75 if problem.simulator else 0.5))

    margin = _MARGIN
    for _ in range(_MARGIN_ROUNDS):
        missed = problem.objective.shortfalls(own_weekday(climber))
        reachable = climber.shares(climber.best())[1:] >= climber.floors - 1e-9
        reachable &= climber.floors >= climber.targets
        short = [s for p, s in missed.items() if p - 2 < len(reachable) and reachable[p - 2]]
        if not short:
            break
        margin = round(margin + min(max(short), _HOPELESS) + _MARGIN / 2, 4)
        climber.floors[reachable] = np.minimum(climber.targets[reachable] + margin, 1)
        climber.climb(climber.best(), budget.part(0.7))
    return _result(problem.with_options(margin=margin), climber, budget)


def _starts(problem: Problem) -> list[Ints]:
    plain = Allocation.of(problem.stations, plain_start(problem))
    known = [a for a in (problem.start, plain, problem.current) if a and problem.allows(a)]
    return [state_of(allocation) for allocation in known]


def _budget(problem: Problem, limits: Limits) -> Budget:
    return Budget.of(limits).part(problem.options.get("effort", 1))


def _explore(problem: Problem, starts: list[Ints], limits: Limits, budget: Budget) -> Climber:
    tables = [problem.pooled or problem.requests]
    if problem.sampled and problem.options.get("sampled"):
        tables.append(problem.sampled)
    scorer = LossScorer(tables, problem.targets, _weigh(problem))
    climber = Climber(problem, scorer, problem.options.get("margin", 0.0))
    for state in starts:
        unreserved = np.stack((state.sum(axis=0), np.zeros_like(state[0])))
        climber.climb(state if climber.allows(state) else unreserved, budget)
    rng = np.random.default_rng(limits.seed)
    if not climber.concede(climber.best(), _HOPELESS):
        climber.restart(_RESTARTS, rng, budget.part(0.5))
        climber.concede(climber.best())
    climber.climb(climber.best(), budget)
    climber.restart(_RESTARTS, rng, budget)
    return climber


def _finish(problem: Problem, explored: Climber, budget: Budget) -> Climber:
    state = explored.best()
    if problem.simulator is None:
        explored.restart(_RESTARTS, np.random.default_rng(state.ravel()), budget)
        return explored
    simulators = [problem.simulator]
    if problem.sampled_simulator and problem.options.get("sampled"):
        simulators.append(problem.sampled_simulator)
    sample = allocation_of(state, problem.stations)
    scorer = SimulatorScorer(simulators, sample, problem.targets, _weigh(problem))
    climber = Climber(problem, scorer, problem.options.get("margin", 0.0))
    # With no reserve, the lower priorities have about the most that they can get.
    climber.concede(np.stack((sample.units, np.zeros_like(sample.units))), _HOPELESS)
    climber.climb(state, budget)
    if climber.concede(climber.best()):
        climber.climb(climber.best(), budget)
    return climber


def _weigh(problem: Problem) -> Weigh:
    planned = np.unique(weekday(problem.requests.day))
    weight = float(problem.options.get("other_weekdays", 1))
    return lambda day: np.where(np.isin(weekday(day), planned), 1.0, weight)


def _result(problem: Problem, climber: Climber, budget: Budget) -> Result:
    state = climber.best()
    result = Result(allocation_of(state, problem.stations), "feasible", options=problem.options)
    replay = LossSimulator(problem.requests).run(result.strategy).tally(problem.targets)
    notes = []
    if np.any(climber.shares(state)[1:] < climber.targets - 1e-9):
        reached = ", ".join(
            f"{s:.1%} for priority {p}" for p, s in enumerate(climber.shares(state)[1:], 2)
        )
        notes.append(f"No allocation found meets every lower target; this one reaches {reached}.")
    if cut_short := budget.out_of_time:
        notes.append("The time limit cut the search short, so a rerun may differ.")
    on_time = int(replay.on_time[:, 0].sum())
    return replace(result, objective=on_time, message=" ".join(notes), cut_short=cut_short)


def _too_few_moves(problem: Problem) -> Result:
    return Result(
        None,
        "infeasible",
        message=f"Today's units exceed some capacity, and {problem.max_moves} move(s) cannot put "
        "that right. Allow more moves, or raise the capacity.",
    )
