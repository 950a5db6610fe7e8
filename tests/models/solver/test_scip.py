import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from emsplan.errors import SolverError
from emsplan.models.problem import SolverLimits
from emsplan.models.solver import scip
from emsplan.models.solver.matrix_form import Implication, MatrixForm


def knapsack(room=10):
    take = cp.Variable(4, boolean=True)
    worth = cp.Maximize(np.array([10, 13, 7, 8]) @ take + 100)
    return cp.Problem(worth, [np.array([5, 6, 3, 4]) @ take <= room]), take


def market_split():
    """Small, and far too hard for branch and bound. Choosing nothing is feasible."""
    weights = np.random.default_rng(0).integers(100, size=(7, 60))
    take, short = cp.Variable(60, boolean=True), cp.Variable(7, nonneg=True)
    half = weights.sum(axis=1) // 2
    model = cp.Problem(cp.Minimize(cp.sum(short)), [weights @ take + short == half])
    return model, {take: np.zeros(60), short: half}


def test_a_maximum_keeps_its_sign_and_constant_and_prints_nothing(capfd):
    model, take = knapsack()
    assert scip.solve(model, SolverLimits()) == scip.Solved("optimal", 121, 121)
    assert take.value.tolist() == [0, 1, 0, 1]
    assert capfd.readouterr() == ("", "")


def test_an_empty_row_can_make_a_problem_infeasible():
    x = cp.Variable(2, boolean=True)
    model = cp.Problem(cp.Maximize(cp.sum(x)), [sparse.csr_array((1, 2)) @ x >= 1])
    assert scip.solve(model, SolverLimits()).status == "infeasible"


def test_bounds_on_booleans_hold():
    x = cp.Variable(2, boolean=True, bounds=[0, np.array([0, 1])])
    assert scip.solve(cp.Problem(cp.Maximize(cp.sum(x))), SolverLimits()).objective == 1


def test_a_matrix_variable_keeps_its_shape():
    most, x = np.arange(6.0).reshape(2, 3), cp.Variable((2, 3), nonneg=True)
    model = cp.Problem(cp.Maximize(cp.sum(x)), [x <= most])
    scip.solve(model, SolverLimits(0), {x: most / 2})
    assert np.array_equal(x.value, most / 2)
    scip.solve(model, SolverLimits())
    assert np.array_equal(x.value, most)


def test_with_no_time_the_start_is_the_answer():
    model, take = knapsack()
    solved = scip.solve(model, SolverLimits(0), {take: [1, 0, 0, 0]})
    assert solved == scip.Solved("feasible", 110, None, cut_short=True)


@pytest.mark.parametrize("values", [None, [1, 1, 1, 1], [0.5, 0, 0, 0], [-1, 0, 0, 0]])
def test_with_no_time_and_no_feasible_start_it_says_what_to_do(values):
    model, take = knapsack()
    with pytest.raises(SolverError, match="Raise the time limit"):
        scip.solve(model, SolverLimits(0), values and {take: values})


def test_a_start_must_give_every_variable():
    x = cp.Variable(2, integer=True)
    with pytest.raises(ValueError, match="every variable"):
        scip.solve(cp.Problem(cp.Minimize(cp.norm1(x - 1))), SolverLimits(), {x: [0, 0]})


def test_a_wrong_answer_is_refused():
    x = cp.Variable(2, boolean=True)
    model = cp.Problem(cp.Maximize(cp.sum(x)), [1000 * cp.sum(x) <= 1999.5])
    careless = {"numerics/feastol": 1e-3, "presolving/maxrounds": 0}
    with pytest.raises(SolverError, match="breaks a constraint"):
        scip.solve(model, SolverLimits(), settings=careless)


def test_a_known_bound_is_rounded_and_proves_a_start():
    model, take = knapsack()
    solved = scip.solve(model, SolverLimits(0), {take: [0, 1, 0, 1]}, bound=121.7)
    assert solved == scip.Solved("optimal", 121, 121)


def test_enough_stops_a_solve_either_way():
    model, start = market_split()
    reached = scip.solve(model, SolverLimits(60), start, enough=5000)
    assert reached.objective <= 5000
    assert not reached.cut_short
    beyond = scip.solve(model, SolverLimits(60), start, enough=-1)
    assert beyond.bound > -1
    assert not beyond.cut_short


def test_a_solve_cut_short_has_a_bound_below_its_answer():
    model, start = market_split()
    solved = scip.solve(model, SolverLimits(0.5), start)
    assert solved.cut_short
    assert solved.status == "feasible"
    assert solved.bound is None or solved.bound < solved.objective


def test_an_implication_holds_with_no_bound_to_lean_on():
    switch, amount = cp.Variable(2, boolean=True), cp.Variable(2, nonneg=True)
    gain = cp.sum(amount) - np.array([3, 7]) @ switch
    model, rule = cp.Problem(cp.Maximize(gain), [amount <= 5]), [Implication(switch, amount)]
    assert scip.solve(model, SolverLimits(), implications=rule).objective == 2
    form = MatrixForm.of(model, rule)
    assert form.find_violation(form.vector({switch: [0, 0], amount: [1, 0]})) == "an implication"


def test_threads_solve_side_by_side():
    def best(room):
        return scip.solve(knapsack(room)[0], SolverLimits()).objective

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(best, [2, 3, 7, 10, 18] * 4))
    assert found == [100, 107, 115, 121, 138] * 4


def test_ctrl_c_stops_scip():
    model, start = market_split()
    before, timer = set(threading.enumerate()), threading.Timer(1, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        scip.solve(model, SolverLimits(120), start)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
