"""A linear CVXPY problem as arrays: minimise `costs @ x + offset` with `rows @ x <= limits`."""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from emsplan.core.arrays import Bools, Floats, Ints

Start = Mapping[cp.Variable, Any]  # a value for every variable of a problem

_TOLERANCE = 1e-5
_COMPILING = threading.Lock()  # CVXPY keeps global state while it compiles


class Implication(NamedTuple):
    """An indicator constraint for each entry: if `switch` is 0, `amount` is at most 0."""

    switch: cp.Variable
    amount: cp.Variable


@dataclass(frozen=True, eq=False)
class MatrixForm:
    sign: int  # -1 where the problem maximises
    costs: Floats
    offset: float
    rows: sparse.csr_array
    limits: Floats
    equalities: int  # this many leading rows hold with equality
    lower: Floats
    upper: Floats
    integer: Bools
    switches: Ints
    amounts: Ints
    first_column: dict[cp.Variable, int]

    @classmethod
    def of(cls, model: cp.Problem, implications: Sequence[Implication] = ()) -> "MatrixForm":
        with _COMPILING:
            data, chain, inverse = model.get_problem_data(cp.SCIP)
        rows = sparse.csr_array(data["A"])
        rows.sum_duplicates()
        rows.eliminate_zeros()
        if data["dims"].zero + data["dims"].nonneg != rows.shape[0]:
            raise ValueError("Only linear problems can be solved.")
        size = len(data["c"])
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        for bounds, key in ((lower, "lower_bounds"), (upper, "upper_bounds")):
            if data[key] is not None:
                bounds[:] = data[key]
        booleans = list(data["bool_vars_idx"])
        lower[booleans], upper[booleans] = lower[booleans].clip(0), upper[booleans].clip(max=1)
        integer = np.zeros(size, bool)
        integer[[*booleans, *data["int_vars_idx"]]] = True
        renamed, column_of = chain.compose_var_id_map(), data["param_prob"].var_id_to_col
        first_column = {
            variable: column_of[renamed.get(variable.id, [variable.id])[0]]
            for variable in model.variables()
            if variable.size
        }

        def columns(variables: list[cp.Variable]) -> Ints:
            found = [first_column[v] + i for v in variables for i in range(v.size)]
            return np.array(found, np.int64)

        return cls(
            -1 if isinstance(model.objective, cp.Maximize) else 1,
            np.asarray(data["c"], float),
            float(inverse[-1]["offset"]),
            rows,
            np.asarray(data["b"], float),
            data["dims"].zero,
            lower,
            upper,
            integer,
            columns([implication.switch for implication in implications]),
            columns([implication.amount for implication in implications]),
            first_column,
        )

    def columns(self, variable: cp.Variable) -> slice:
        return slice(self.first_column[variable], self.first_column[variable] + variable.size)

    def vector(self, start: Start) -> Floats:
        values = np.full(len(self.costs), np.nan)
        for variable, value in start.items():
            if variable in self.first_column:
                values[self.columns(variable)] = np.ravel(value, order="F")
        if np.isnan(values).any():
            raise ValueError(
                "The start must give every variable. Atoms such as abs and pos add hidden ones: "
                "write those as variables with constraints."
            )
        return values

    def store(self, values: Floats) -> None:
        """Write a solution into the CVXPY variables."""
        for variable in self.first_column:
            variable.save_value(values[self.columns(variable)].reshape(variable.shape, order="F"))

    def cost(self, values: Floats) -> float:
        return float(self.costs @ values + self.offset)

    def objective(self, cost: float) -> float:
        """Convert a cost to the problem's own sign, without rounding error or a negative zero."""
        return round(self.sign * cost, 9) + 0.0

    def round_bound(self, lowest: float) -> float:
        """Round a lower bound on the cost up, if every possible cost is a whole number."""
        paid = self.costs != 0
        if math.isfinite(lowest) and self.integer[paid].all() and not (self.costs % 1).any():
            return math.ceil(lowest - self.offset - 1e-4) + self.offset
        return lowest

    @property
    def contradictory(self) -> bool:
        return bool((self.lower > self.upper).any())

    def find_violation(self, values: Floats) -> str:
        """Name what these values violate, or return "" if they are feasible."""
        excess = self.rows @ values - self.limits
        excess[: self.equalities] = np.abs(excess[: self.equalities])
        scale = 1 + np.abs(self.limits) + abs(self.rows).sum(axis=1) / 10
        faults = {
            "a constraint": excess > _TOLERANCE * scale,
            "a bound": (values < self.lower - _TOLERANCE) | (values > self.upper + _TOLERANCE),
            "a whole number": np.abs(values - np.round(values))[self.integer] > _TOLERANCE,
            "an implication": values[self.amounts][values[self.switches] < 0.5] > _TOLERANCE,
        }
        return next((fault for fault, where in faults.items() if where.any()), "")
