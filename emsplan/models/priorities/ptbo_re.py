"""`ptbo-re`: `ptbo` with units reserved for priority 1 (Konda et al., table 1)."""

from emsplan.errors import InputError
from emsplan.models.priorities import options
from emsplan.models.problem import Judge, Problem, Result, SolverLimits

_RESERVE_SHARES = (0.0, 0.1, 0.2, 0.3, 0.4)


def solve(problem: Problem, limits: SolverLimits) -> Result:
    if problem.options.get("reserved") is None:
        raise InputError("ptbo-re needs the number of units to hold back. Give reserved.")
    return options.solve(problem, limits, _nearest_unit)


def tune(problem: Problem, limits: SolverLimits, judge: Judge) -> Result:
    shares = _RESERVE_SHARES if (problem.requests.priority > 1).any() else (0.0,)
    reserves = sorted({min(round(s * problem.fleet), problem.fleet - 1) for s in shares})
    return options.tune(problem, limits, judge, _nearest_unit, {"reserved": reserves})


def _nearest_unit(*_: object) -> None:
    """Give no dispatch rule, since every simulator keeps reserved units for priority 1."""
