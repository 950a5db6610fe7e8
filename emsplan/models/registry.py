"""The allocation methods by name. A method's module is imported only when it is used.

A method is a function of `(problem, limits)`. If it has parameters to choose on validation days,
its module also has `tune(problem, limits, judge)`, whose result carries them as `options`.
"""

import difflib
import time
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module

from emsplan.core.strategy import Strategy
from emsplan.errors import InputError
from emsplan.models.apportion import place_by_demand
from emsplan.models.problem import Judge, Problem, Result, SolverLimits


@dataclass(frozen=True)
class Method:
    module: str  # under emsplan.models
    summary: str
    function: str = "solve"
    from_search: bool = False  # starts from `search`, where the problem asks for that
    by_priority: bool = False  # otherwise every call is held to the priority 1 threshold
    daily: bool = True  # may run in `plan`
    timed: bool = True  # its time limit is spent in Numba kernels, so they are compiled first


_baseline = partial(Method, "baselines.simple", timed=False)
_foresight = partial(Method, from_search=True)
_priority = partial(Method, from_search=True, by_priority=True)
_guided = partial(Method, "dispatch_guided.methods", from_search=True)
_siting = partial(Method, "siting.methods", daily=False)
METHODS = {
    "current": _baseline("today's allocation", "solve_current"),
    "uniform": _baseline("the same number of units at every station", "solve_uniform"),
    "proportional": _baseline(
        "units in proportion to each station area's calls", "solve_proportional"
    ),
    "greedy": _baseline("one unit at a time, by replayed gain", "solve_greedy", timed=True),
    "mexclp": Method("baselines.mexclp", "maximum expected coverage", timed=False),
    "search": Method("search", "local search scored by the simulator", by_priority=True),
    "tbo": _foresight("foresight.tbo", "most calls on time, with foresight"),
    "risk": _foresight("foresight.risk", "least α-response time, with foresight"),
    "ptbo": _priority("priorities.ptbo", "most priority 1 calls on time, with bounds for the rest"),
    "ptbo-re": _priority("priorities.ptbo_re", "ptbo with units reserved for priority 1"),
    "dispatch-ilp": _guided("tbo under nearest-unit dispatch", "solve_ilp"),
    "dispatch-cp": _guided("dispatch-ilp stated as implications", "solve_cp"),
    "relaxation": _guided("dispatch-ilp with fractional dispatch", "solve_relaxation"),
    "two-stage": _guided("dispatch-ilp above a rounded linear solution", "solve_two_stage"),
    "site-greedy": _siting("opens one station at a time, by gain", "open_sites"),
    "site-lazy": _siting("site-greedy with lazy evaluation", "solve_lazy"),
    "site-exact": _siting("the best set of stations, or a bound", "solve_exact"),
}
# These place two vehicle types from a scenario table, and live in `two_types`.
TWO_TYPE_METHODS = ("mec", "sabc", "mec-sabc")


def check_name(name: str, known: Collection[str] = tuple(METHODS)) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."
        raise InputError(f"{name!r} is not a method that can run here. {hint}")


def run(name: str, problem: Problem, limits: SolverLimits, judge: Judge | None = None) -> Result:
    """Solve by the named method. With a judge, a method that has parameters tunes them first."""
    check_name(name)
    method = METHODS[name]
    module = import_module(f"{__package__}.{method.module}")
    if method.timed:
        _compile_kernels(problem, judge)
    started, cut_short = time.perf_counter(), False
    if method.from_search and problem.start_from_search and problem.start is None:
        searched = _run_search(method, problem, limits)
        problem = replace(problem, start=searched.allocation, start_by="search")
        limits, cut_short = limits.part(3 / 4), searched.cut_short
    if judge and hasattr(module, "tune"):
        result: Result = module.tune(problem, limits, judge)
    else:
        result = getattr(module, method.function)(problem, limits)
    return replace(
        result,
        seconds=time.perf_counter() - started,
        found_by=(result.found_by or name) if result.allocation else None,
        cut_short=result.cut_short or cut_short,
    )


def _run_search(method: Method, problem: Problem, limits: SolverLimits) -> Result:
    requests = problem.requests if method.by_priority else problem.requests.as_one_priority()
    options = {"reserved": problem.options.get("reserved") or 0}
    plain = replace(
        problem, requests=requests, options=options, pooled=None, sampled=None, simulator=None
    )
    return run("search", plain, limits.part(1 / 4))


def _compile_kernels(problem: Problem, judge: Judge | None) -> None:
    """Compile before a method's clock starts, so that a first run is like any other."""
    from emsplan.models.foresight.start import Scheduler
    from emsplan.models.scorers import LossScorer, state_of
    from emsplan.simulation.loss.simulator import assign

    allocation = place_by_demand(problem)
    # Numba compiles separately for a table's read-only arrays and for a subset's writable ones.
    for requests in (problem.requests, problem.requests.take(problem.requests.priority > 0)):
        assign(requests, allocation)
        LossScorer([requests], problem.targets).shares(state_of(allocation))
        Scheduler(requests, problem.select_pairs()).served(allocation)
    if problem.simulator:
        problem.simulator.run(Strategy.flat(allocation))
    if judge:
        judge(Strategy.flat(allocation))
