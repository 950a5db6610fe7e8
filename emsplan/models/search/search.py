"""Local search with restarts, scored by the simulators themselves.

It maximises priority 1 on time while the other priorities meet their targets. It explores on the
loss simulator, which is the faster, and ends on the operations simulator where one is given.

Options: `other_weekdays` (their weight beside 1 for the planned weekday), `sampled` (also train
on sampled days), `margin` (added to the lower targets), `reserved` (most units to reserve),
`effort` (the share of the usual work to do).
"""

from dataclasses import replace

import numpy as np

from emsplan.core.arrays import Ints
from emsplan.core.intervals import gain
from emsplan.core.outcome import Tally
from emsplan.core.requests import weekday
from emsplan.core.strategy import Strategy
from emsplan.models.apportion import place_by_demand
from emsplan.models.problem import Judge, Problem, Result, SolverLimits
from emsplan.models.scorers import LossScorer, SimulatorScorer, Weigh, allocation_of, state_of
from emsplan.models.search.unit_moves import UnitMoves
from emsplan.search.budget import Budget
from emsplan.simulation.loss.simulator import LossSimulator

_RESTARTS = 20
# A plan trained right at a target misses it on half of the later days.
_MARGIN = 0.01
_MARGIN_ROUNDS = 3
_OTHER_WEEKDAYS = 0.25  # the weight tried beside 1
# No run of moves closes a shortfall as wide as this.
_OUT_OF_REACH = 0.05


def solve(problem: Problem, limits: SolverLimits) -> Result:
    if not (starts := _find_starts(problem)):
        return _report_too_few_moves(problem)
    budget = Budget.of(limits.time_s).part(problem.options.get("effort", 1))
    moves = _explore(problem, starts, limits, budget.part(0.3 if problem.simulator else 1))
    return _make_result(problem, _finish(problem, moves, budget), budget)


def tune(problem: Problem, limits: SolverLimits, judge: Judge) -> Result:
    """Choose the training days, then widen the margin until validation meets the targets."""
    if not (starts := _find_starts(problem)):
        return _report_too_few_moves(problem)
    budget = Budget.of(limits.time_s).part(problem.options.get("effort", 1))

    def validate(moves: UnitMoves) -> Tally:
        return judge(Strategy.flat(allocation_of(moves.best(), problem.stations)))

    def validate_weekday(moves: UnitMoves) -> Tally:
        tally = validate(moves)
        own = np.isin(weekday(tally.days), weekday(problem.requests.day))
        return Tally(tally.days[own], tally.calls[own], tally.on_time[own])

    problem = problem.with_options(margin=_MARGIN, other_weekdays=1.0, sampled=False)
    moves = _explore(problem, starts, limits, budget.part(0.1))
    if problem.sampled:
        other = problem.with_options(sampled=True)
        rival = _explore(other, [moves.best()], limits, budget.part(0.15))
        if validate(rival).share(1) >= validate(moves).share(1):
            problem, moves = other, rival
    if problem.pooled and len(problem.pooled) > len(problem.requests):
        # One weekday has few urgent calls, so leaning on it must show a gain beyond the noise.
        other = problem.with_options(other_weekdays=_OTHER_WEEKDAYS)
        rival = _explore(other, [moves.best()], limits, budget.part(0.07))
        if gain(validate_weekday(rival), validate_weekday(moves), 1).low > 0:
            problem, moves = other, rival
    moves = _finish(problem, moves, budget.part(0.75 if problem.simulator else 0.5))

    margin = _MARGIN
    for _ in range(_MARGIN_ROUNDS):
        missed = problem.objective.shortfalls(validate_weekday(moves))
        reachable = moves.shares(moves.best())[1:] >= moves.floors - 1e-9
        reachable &= moves.floors >= moves.targets
        short = [s for p, s in missed.items() if p - 2 < len(reachable) and reachable[p - 2]]
        if not short:
            break
        margin = round(margin + min(max(short), _OUT_OF_REACH) + _MARGIN / 2, 4)
        moves.floors[reachable] = np.minimum(moves.targets[reachable] + margin, 1)
        moves.climb(moves.best(), budget.part(0.7))
    return _make_result(problem.with_options(margin=margin), moves, budget)


def _find_starts(problem: Problem) -> list[Ints]:
    known = (problem.start, place_by_demand(problem), problem.current)
    return [state_of(each) for each in known if each and problem.allows(each)]


def _explore(
    problem: Problem, starts: list[Ints], limits: SolverLimits, budget: Budget
) -> UnitMoves:
    tables = [problem.pooled or problem.requests]
    if problem.sampled and problem.options.get("sampled"):
        tables.append(problem.sampled)
    scorer = LossScorer(tables, problem.targets, _weigh_weekdays(problem))
    moves = UnitMoves(problem, scorer, problem.options.get("margin", 0.0))
    for state in starts:
        moves.climb(state if moves.allows(state) else _without_reserve(state), budget)
    rng = np.random.default_rng(limits.seed)
    if not moves.relax_targets(moves.best(), _OUT_OF_REACH):
        moves.restart(_RESTARTS, rng, budget.part(0.5))
        moves.relax_targets(moves.best())
    moves.climb(moves.best(), budget)
    moves.restart(_RESTARTS, rng, budget)
    return moves


def _finish(problem: Problem, explored: UnitMoves, budget: Budget) -> UnitMoves:
    state = explored.best()
    if problem.simulator is None:
        explored.restart(_RESTARTS, np.random.default_rng(state.ravel()), budget)
        return explored
    simulators = [problem.simulator]
    if problem.sampled_simulator and problem.options.get("sampled"):
        simulators.append(problem.sampled_simulator)
    sample = allocation_of(state, problem.stations)
    scorer = SimulatorScorer(simulators, sample, problem.targets, _weigh_weekdays(problem))
    moves = UnitMoves(problem, scorer, problem.options.get("margin", 0.0))
    # With no reserve, the lower priorities have about the most that they can get.
    moves.relax_targets(_without_reserve(state), _OUT_OF_REACH)
    moves.climb(state, budget)
    if moves.relax_targets(moves.best()):
        moves.climb(moves.best(), budget)
    return moves


def _without_reserve(state: Ints) -> Ints:
    return np.stack((state.sum(axis=0), np.zeros_like(state[0])))


def _weigh_weekdays(problem: Problem) -> Weigh:
    planned = np.unique(weekday(problem.requests.day))
    weight = float(problem.options.get("other_weekdays", 1))
    return lambda day: np.where(np.isin(weekday(day), planned), 1.0, weight)


def _make_result(problem: Problem, moves: UnitMoves, budget: Budget) -> Result:
    state = moves.best()
    result = Result(allocation_of(state, problem.stations), "feasible", options=problem.options)
    replay = LossSimulator(problem.requests).run(result.strategy).tally(problem.targets)
    notes = []
    if np.any((lower := moves.shares(state)[1:]) < moves.targets - 1e-9):
        reached = ", ".join(f"{share:.1%} for priority {p}" for p, share in enumerate(lower, 2))
        notes.append(f"No allocation found meets every lower target; this one reaches {reached}.")
    if cut_short := budget.out_of_time:
        notes.append("The time limit cut the search short, so a rerun may differ.")
    on_time = int(replay.on_time[:, 0].sum())
    return replace(result, objective=on_time, message=" ".join(notes), cut_short=cut_short)


def _report_too_few_moves(problem: Problem) -> Result:
    message = (
        f"Today's units exceed some capacity, and {problem.max_moves} move(s) cannot put that "
        "right. Allow more moves, or raise the capacity."
    )
    return Result(None, "infeasible", message=message)
