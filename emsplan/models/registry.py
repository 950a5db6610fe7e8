"""The allocation methods by name. A method's module is imported only when it is used.

A method is a function of `(problem, limits)`. If it has parameters to choose on validation days,
its module also has `tune(problem, limits, judge)`, whose result carries them as `options`.
"""

import difflib
import time
from collections.abc import Collection
from dataclasses import dataclass, replace
from importlib import import_module

from emsplan.errors import InputError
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


_BASELINES, _GUIDED, _OPENING = "baselines.simple", "dispatch_guided.methods", "siting.opening"
METHODS = {
    "current": Method(_BASELINES, "today's allocation", "solve_current", timed=False),
    "uniform": Method(
        _BASELINES, "the same number of units at every station", "solve_uniform", timed=False
    ),
    "proportional": Method(
        _BASELINES,
        "units in proportion to each station area's calls",
        "solve_proportional",
        timed=False,
    ),
    "greedy": Method(_BASELINES, "one unit at a time, by replayed gain", "solve_greedy"),
    "mexclp": Method("baselines.mexclp", "maximum expected coverage", timed=False),
    "search": Method("search.search", "local search scored by the simulator", by_priority=True),
    "tbo": Method("foresight.tbo", "most calls on time, with foresight", from_search=True),
    "risk": Method("foresight.risk", "least α-response time, with foresight", from_search=True),
    "ptbo": Method(
        "priorities.ptbo",
        "most priority 1 calls on time, with bounds for the rest",
        from_search=True,
        by_priority=True,
    ),
    "ptbo-re": Method(
        "priorities.ptbo_re",
        "ptbo with units reserved for priority 1",
        from_search=True,
        by_priority=True,
    ),
    "dispatch-ilp": Method(
        _GUIDED, "tbo under nearest-unit dispatch", "solve_ilp", from_search=True
    ),
    "dispatch-cp": Method(
        _GUIDED, "dispatch-ilp stated as implications", "solve_cp", from_search=True
    ),
    "relaxation": Method(
        _GUIDED, "dispatch-ilp with fractional dispatch", "solve_relaxation", from_search=True
    ),
    "two-stage": Method(
        _GUIDED, "dispatch-ilp above a rounded linear solution", "solve_two_stage", from_search=True
    ),
    "site-greedy": Method(
        _OPENING, "opens one station at a time, by gain", "solve_greedy", daily=False
    ),
    "site-lazy": Method(_OPENING, "site-greedy with lazy evaluation", "solve_lazy", daily=False),
    "site-exact": Method("siting.exact", "the best set of stations, or a bound", daily=False),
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
        from emsplan.models.compiling import compile_kernels

        compile_kernels(problem, judge)
    started, cut_short = time.perf_counter(), False
    if method.from_search and problem.start_from_search and problem.start is None:
        searched = _run_search(method, problem, limits)
        problem = replace(problem, start=searched.allocation, start_by="search")
        limits, cut_short = replace(limits, time_s=limits.time_s * 3 / 4), searched.cut_short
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
    return run("search", plain, replace(limits, time_s=limits.time_s / 4))
