"""Today's allocation, unchanged."""

from emsplan.errors import InputError
from emsplan.models.problem import Limits, Problem, Result
from emsplan.models.replayed import replayed


def solve(problem: Problem, limits: Limits) -> Result:
    if problem.current is None:
        raise InputError(
            "The method current needs today's allocation. Add a units column to the stations "
            "file, or give solve --current FILE."
        )
    return replayed(problem, problem.current)
