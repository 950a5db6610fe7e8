"""Solves a linear CVXPY problem with SCIP, from a warm start, and checks the answer.

CVXPY only compiles the problem to matrices. Its own SCIP interface is not used: it builds slowly,
takes no start, drops empty rows, ignores bounds on booleans and holds the GIL.
"""

import math
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pyscipopt

from emsplan.core.arrays import Floats
from emsplan.errors import SolverError
from emsplan.models.problem import SolverLimits, Status
from emsplan.models.solver.matrix_form import Implication, MatrixForm, Start

_FINISHED = ("optimal", "gaplimit", "primallimit", "duallimit")


@dataclass(frozen=True)
class Solved:
    """Unless the status is "infeasible", each variable's `value` holds the answer."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    cut_short: bool = False  # stopped by the time limit


class NothingFoundError(SolverError):
    """Time ran out with neither a solution nor a proof that there is none."""


def solve(
    model: cp.Problem,
    limits: SolverLimits,
    start: Start | None = None,
    *,
    branch_first: Sequence[cp.Variable] = (),
    implications: Sequence[Implication] = (),
    bound: float | None = None,
    enough: float | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Solved:
    """Solve within the limits. The answer is never worse than a feasible `start`.

    `bound` is a bound on the objective that is already proven. With `enough`, the solve stops once
    the objective reaches that or provably cannot. `settings` are SCIP's own parameters. Threads may
    solve different problems at once.
    """
    deadline = time.perf_counter() + limits.time_s
    form = MatrixForm.of(model, implications)
    best = form.vector(start) if start else None
    if best is not None and form.find_violation(best):
        best = None
    status = "timelimit"
    lowest = -math.inf if bound is None else form.round_bound(form.sign * bound)
    goal = -math.inf if bound is None else lowest + abs(lowest) * limits.gap / (1 + limits.gap)
    goal = goal if enough is None else max(goal, form.sign * enough)
    if form.contradictory:
        status = "infeasible"
    elif best is not None and form.cost(best) <= goal + 1e-6:
        status = "primallimit"
    elif built := _build(form, best, deadline):
        scip, columns = built
        for variable in branch_first:
            for column in columns[form.columns(variable)]:
                scip.chgVarBranchPriority(column, 1)
        scip.setParams({**_parameters(form, limits, goal, enough), **(settings or {})})
        scip.setParam("limits/time", min(max(deadline - time.perf_counter(), 0.0), 1e9))
        _optimize(scip)
        status = scip.getStatus()
        if not scip.isInfinity(abs(scip.getDualbound())):
            lowest = max(lowest, scip.getDualbound())
        if scip.getNSols():
            found = _read_solution(form, scip, columns)
            if best is None or form.cost(found) <= form.cost(best):
                best = found
    if status in ("infeasible", "inforunbd") and best is None:
        return Solved("infeasible")
    if best is None:
        raise NothingFoundError(
            f"The solver found no solution in {limits.time_s:.3g} s (it stopped with {status!r}). "
            "Raise the time limit, or give it fewer calls."
        )
    form.store(best)
    cost = form.cost(best)
    lowest = cost if status == "optimal" else min(form.round_bound(lowest), cost)
    proven = cost - lowest < 1e-6
    return Solved(
        "optimal" if proven else "feasible",
        form.objective(cost),
        form.objective(lowest) if math.isfinite(lowest) else None,
        cut_short=not proven and status not in _FINISHED,
    )


def _parameters(
    form: MatrixForm, limits: SolverLimits, goal: float, enough: float | None
) -> dict[str, Any]:
    parameters = {
        "limits/gap": limits.gap,
        "randomization/randomseedshift": limits.seed % 2**31,
        "timing/clocktype": 2,  # wall time: the CPU clock would count other threads' work
        "misc/catchctrlc": False,  # SCIP's handler is global, and would swallow Python's
        "misc/usesymmetry": 0,  # finding symmetry cannot be stopped by the time limit
    }
    if math.isfinite(goal):
        parameters["limits/primal"] = goal + 1e-6
    if enough is not None:
        parameters["limits/dual"] = form.sign * enough + 1e-3
    return parameters


def _build(form: MatrixForm, start: Floats | None, deadline: float) -> tuple[Any, list[Any]] | None:
    """Build SCIP's model and its variables, or return None if time runs out first."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    kinds = np.where(form.integer, np.where((form.lower == 0) & (form.upper == 1), "B", "I"), "C")
    columns = []
    for kind, lower, upper, cost in zip(
        kinds.tolist(), form.lower.tolist(), form.upper.tolist(), form.costs.tolist(), strict=True
    ):
        if time.perf_counter() > deadline:
            return None
        columns.append(scip.addVar(vtype=kind, lb=lower, ub=upper, obj=cost))
    scip.addObjoffset(form.offset)
    terms = [pyscipopt.scip.Term(column) for column in columns]
    entries = [terms[column] for column in form.rows.indices.tolist()]
    weights, first = form.rows.data.tolist(), form.rows.indptr.tolist()
    for row, limit in enumerate(form.limits.tolist()):
        if time.perf_counter() > deadline:
            return None
        span = slice(first[row], first[row + 1])
        total = pyscipopt.Expr(dict(zip(entries[span], weights[span], strict=True)))
        scip.addCons(pyscipopt.ExprCons(total, limit if row < form.equalities else None, limit))
    indicators = []
    for switch, amount in zip(form.switches, form.amounts, strict=True):
        if time.perf_counter() > deadline:
            return None
        indicators.append(
            scip.addConsIndicator(columns[amount] <= 0, columns[switch], activeone=False)
        )
    if start is not None:
        solution = scip.createSol()
        for column, value in zip(columns, start.tolist(), strict=True):
            scip.setSolVal(solution, column, value)
        for indicator, value in zip(indicators, start[form.amounts].tolist(), strict=True):
            scip.setSolVal(solution, scip.getSlackVarIndicator(indicator), value)
        scip.addSol(solution)
    return scip, columns


def _optimize(scip: Any) -> None:
    """Run SCIP in a thread of its own, so that this one can catch Ctrl-C and stop it."""
    done: Future[None] = Future()

    def work() -> None:
        try:
            scip.optimizeNogil()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        while not wait([done], 0.2).done:
            pass
    except BaseException:
        scip.interruptSolve()
        wait([done], 2)
        raise
    if error := done.exception():
        raise SolverError(f"The solver failed ({error}). Try another seed, or fewer calls.")


def _read_solution(form: MatrixForm, scip: Any, columns: list[Any]) -> Floats:
    solution = scip.getBestSol()
    values = np.array([scip.getSolVal(solution, column) for column in columns])
    if fault := form.find_violation(values):
        raise SolverError(f"The solver's answer breaks {fault}. Try another seed or method.")
    return np.where(form.integer, np.round(values), values).clip(form.lower, form.upper)
