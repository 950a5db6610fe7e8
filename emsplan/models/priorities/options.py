"""The options of `ptbo` and `ptbo-re`, and their choice on validation days.

`reserved` is the size of the reserve, `gamma` the weight of the regulariser, `tighten` the share
cut from the lower priorities' bounds, and `pooled` whether to train on every weekday. With
`fitted_slots`, the time slots of `ptbo` hold equal numbers of urgent calls.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.outcome import Tally
from emsplan.core.strategy import ProtectionRule, Strategy
from emsplan.errors import InputError
from emsplan.models.priorities import stages
from emsplan.models.priorities.model import Incumbent, Instance
from emsplan.models.priorities.start import break_ties, climb_objective, schedule_calls
from emsplan.models.problem import CLIMB, Judge, Problem, Result, SolverLimits
from emsplan.models.solver.scip import NothingFoundError
from emsplan.models.starts import name_start_method, starting_allocation
from emsplan.search.budget import Budget
from emsplan.wording import percent

RuleMaker = Callable[[Instance, Incumbent], ProtectionRule | None]
Grid = dict[str, Sequence[Any]]

_ANCHOR_SHARE = 0.3
_POOLED_CALLS = 10_000
_SCREENING_SHARE = 0.5
_FINAL_SHARE = 0.5
_TIE_BREAK_SHARE = 0.2


def solve(problem: Problem, limits: SolverLimits, rule: RuleMaker) -> Result:
    started = time.perf_counter()
    (start, start_by), notes = _find_start(problem), []
    instance = _make_instance(problem, lambda first: _solve_anchor(first, start, limits.part(0.25)))
    if problem.options.get("tighten") and not _within_reach(instance, start, limits.part(0.2)):
        # A bound chosen on the training days may be out of reach in the refit.
        instance, problem = _untighten(instance, problem), problem.with_options(tighten=0.0)
        notes.append("The tightened bounds were not reached, so the targets' own are used.")
    tie_limits = limits.part(_TIE_BREAK_SHARE if problem.tie_break else 0)
    solving = replace(limits, time_s=limits.time_s - tie_limits.time_s).after(started)
    result, best = stages.solve(instance, start, solving, start_by)
    if best is None:
        return replace(result, options=problem.options)
    if not instance.calls[1]:
        notes = ["There are no priority 1 calls, so any allocation that meets the targets is best."]
    if problem.tie_break:
        budget = Budget.of(tie_limits.time_s)
        preferred = break_ties(instance, best, budget, limits.seed)
        result = replace(result, cut_short=result.cut_short or budget.out_of_time)
        if preferred is not best:
            result, best = _record_tie_break(result, preferred), preferred
    if result.cut_short:
        notes.append("The time limit cut a search short, so a rerun may differ.")
    dispatch = rule(_untighten(instance, problem), best)
    return replace(result, rule=dispatch, message=" ".join(notes), options=problem.options)


def tune(
    problem: Problem, limits: SolverLimits, judge: Judge, rule: RuleMaker, own: Grid | None = None
) -> Result:
    """Choose one option at a time from heuristic solutions, then run the solver with the best.

    `own` has the values to try of the options that only this method has.
    """
    start, start_by = _find_start(problem)
    grid = _make_grid(problem, own or {})
    trials = [{}, *({name: value} for name, values in grid.items() for value in values[1:])]
    chosen = problem.with_options(**{name: values[0] for name, values in grid.items()})
    screening = Budget.of(limits.part(_SCREENING_SHARE).time_s)
    best: tuple[float, float, int] | None = None
    fallback, skipped = None, []
    for done, change in enumerate(trials):
        if screening.out_of_time:
            skipped = trials[done:]
            break
        trial, budget = chosen.with_options(**change), screening.part(1 / (len(trials) - done))
        instance, found = _solve_heuristically(trial, fallback or start, budget, limits.seed)
        if not found.feasible:
            if not change:
                break  # the other options only make the targets harder
            continue
        tally = judge(Strategy.flat(found.allocation, rule(_untighten(instance, trial), found)))
        rank = (*problem.objective.rank(tally), int(tally.on_time.sum()))
        if best is None or rank > best:
            best, chosen, fallback = rank, trial, found.allocation
    cut_short, final = screening.out_of_time, limits.part(_FINAL_SHARE)
    try:
        result = solve(replace(chosen, start=start, start_by=start_by), final, rule)
    except NothingFoundError:
        if fallback is None:
            raise
        result = solve(replace(chosen, start=fallback, start_by=CLIMB), final.part(0.3), rule)
    notes = [result.message]
    if skipped:
        untried = (" ".join(f"{k} = {v}" for k, v in c.items()) or "the defaults" for c in skipped)
        notes.append(f"Time ran out before tuning tried {', '.join(untried)}.")
    elif cut_short:
        notes.append("The time limit cut the last trial of tuning short.")
    if result.allocation:
        notes.append(_describe_misses(problem, judge(result.strategy)))
    message = " ".join(note for note in notes if note)
    return replace(result, message=message, cut_short=result.cut_short or cut_short)


def _solve_heuristically(
    problem: Problem, start: Allocation, budget: Budget, seed: int
) -> tuple[Instance, Incumbent]:
    def climb(instance: Instance, share: float) -> Incumbent:
        return climb_objective(
            instance, schedule_calls(instance, start, CLIMB), budget.part(share), seed
        )

    instance = _make_instance(problem, lambda first: climb(first, 0.25).allocation)
    found = climb(instance, 0.6)
    if problem.tie_break and found.feasible:
        found = break_ties(instance, found, budget, seed)
    return instance, found


def _within_reach(instance: Instance, start: Allocation, limits: SolverLimits) -> bool:
    found, budget = schedule_calls(instance, start, CLIMB), Budget.of(limits.time_s)
    return found.feasible or climb_objective(instance, found, budget, limits.seed).feasible


def _untighten(instance: Instance, problem: Problem) -> Instance:
    """Give the instance the problem's own bounds in place of tightened ones."""
    return replace(instance, problem=replace(instance.problem, targets=problem.targets))


def _record_tie_break(result: Result, found: Incumbent) -> Result:
    assert result.allocation and result.bound is not None
    before = {"found_by": result.found_by, "allocation": result.allocation.to_json()}
    return replace(
        result,
        allocation=found.allocation,
        status="optimal" if result.bound - found.objective < 1e-6 else "feasible",
        objective=found.objective,
        details={**result.details, "before_tie_break": before},
        found_by=found.found_by,
    )


def _make_grid(problem: Problem, own: Grid) -> Grid:
    """List the values to try, in order. The first of each is the model as stated."""
    can_pool = problem.pooled is not None and len(problem.pooled) > len(problem.requests)
    grid: Grid = {
        "pooled": (False, True) if can_pool else (),
        **own,
        "gamma": (0.0, 0.5, 2.0),
        "tighten": (0.0, 0.15, 0.3) if (problem.requests.priority > 1).any() else (),
    }
    return {name: values for name, values in grid.items() if values and name not in problem.options}


def _find_start(problem: Problem) -> tuple[Allocation, str]:
    if problem.start is not None and problem.allows(problem.start):
        return problem.start, problem.start_by
    return starting_allocation(problem), name_start_method(problem)


def _make_instance(problem: Problem, anchor_of: Callable[[Instance], Allocation]) -> Instance:
    """Apply the options to the problem. With `gamma`, `anchor_of` solves the first phase."""
    options, requests, targets = problem.options, problem.requests, problem.targets
    reserved, gamma = options.get("reserved", 0), options.get("gamma", 0.0)
    tighten = options.get("tighten", 0.0)
    if not (0 <= reserved <= problem.fleet and gamma >= 0 and 0 <= tighten < 1):
        raise InputError(
            f"The options {dict(options)} are out of range. Give reserved from 0 to the fleet, "
            "gamma from 0, and tighten from 0 to below 1."
        )
    if options.get("pooled") and problem.pooled is not None:
        day = problem.pooled.day
        requests = problem.pooled.take(day >= day[-min(_POOLED_CALLS, len(day))])
    if tighten:
        lower = range(2, int(requests.priority.max()) + 1)
        bounds = (round(targets.threshold(p) * (1 - tighten), 6) for p in lower)
        targets = replace(targets, within_min=(targets.threshold(1), *bounds))
    problem = replace(problem, requests=requests, targets=targets)
    days = np.unique(requests.day)
    if not gamma or len(days) < 2:
        return Instance(problem, reserved)
    # Spread evenly, so that both phases see the same seasons.
    spread = np.linspace(0, len(days), max(round(_ANCHOR_SHARE * len(days)), 1), endpoint=False)
    anchoring = np.isin(requests.day, days[spread.astype(int)])
    first = Instance(replace(problem, requests=requests.take(anchoring)), reserved)
    second = replace(problem, requests=requests.take(~anchoring))
    return Instance(second, reserved, anchor_of(first).units, gamma)


def _solve_anchor(first: Instance, start: Allocation, limits: SolverLimits) -> Allocation:
    """Solve the first phase. If a target is missed on these few days, the start is the anchor."""
    try:
        return stages.solve(first, start, limits)[0].allocation or start
    except NothingFoundError:
        return start


def _describe_misses(problem: Problem, tally: Tally) -> str:
    misses = [
        f"priority {p} has {percent(tally.share(p))} on time against a target of "
        f"{percent(1 - problem.targets.late_share(p))}"
        for p in problem.objective.shortfalls(tally)
    ]
    if not misses:
        return ""
    return f"The targets hold with foresight, but in the validation period {' and '.join(misses)}."
