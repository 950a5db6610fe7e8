from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from reference import printed
from reference.small_problems import by_hand, small_problem
from support import random_table

from emsplan.core.allocation import Allocation
from emsplan.core.requests import Requests
from emsplan.core.targets import Targets
from emsplan.errors import InputError
from emsplan.models.foresight import tbo
from emsplan.models.priorities import model, ptbo, ptbo_re, stages
from emsplan.models.priorities.model import Instance
from emsplan.models.problem import Problem, SolverLimits
from emsplan.models.starts import starting_allocation
from emsplan.simulation.loss.simulator import LossSimulator, assign


def assert_same(result, answer):
    if answer.objective is None:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal"
        assert result.objective == result.bound == pytest.approx(answer.objective)


@pytest.mark.parametrize("seed", range(30))
def test_ptbo_equals_the_printed_program(seed):
    problem, _ = small_problem(seed, calls=36, priorities=2 + seed % 3)
    assert_same(ptbo.solve(problem, SolverLimits()), printed.ptbo(problem))


@pytest.mark.parametrize("seed", range(30))
def test_ptbo_re_equals_the_printed_program_and_keeps_its_reserve(seed):
    problem, _ = small_problem(seed, calls=36, priorities=2 + seed % 2, capacity=[2, 2, 2, 2])
    problem, reserved = replace(problem, fleet=4 + seed % 3), 1 + seed % 4 // 3
    result = ptbo_re.solve(problem.with_options(reserved=reserved), SolverLimits())
    assert_same(result, printed.ptbo(problem, reserved))
    if result.allocation:
        assert result.allocation.reserved.sum() == reserved
        replay = assign(problem.requests, result.allocation)
        assert not replay.by_reserved[problem.requests.priority > 1].any()


@pytest.mark.parametrize("seed", range(12))
def test_the_whole_program_alone_equals_the_printed_one_with_its_regulariser(seed):
    """From a poor start, so that the stages cannot have found the answer first."""
    problem, _ = small_problem(seed, calls=30, capacity=[2, 2, 2, 2])
    problem, anchor = replace(problem, fleet=5), np.roll([2, 2, 1, 0], seed)
    instance = Instance(problem, seed % 2, anchor, [0.3, 1.0, 2.5][seed % 3])
    start = Allocation.of(problem.stations, [0, 1, 2, 2], [0, seed % 2, 0, 0])
    incumbent = instance.evaluate(start, assign(problem.requests, start))
    expected = printed.ptbo(problem, seed % 2, anchor, instance.gamma)
    solved, final = model.solve(instance, incumbent, SolverLimits())
    assert_same(solved, expected)
    assert_same(stages.solve(instance, start, SolverLimits())[0], expected)
    if final:
        assert final.objective == pytest.approx(solved.objective)
        assert not final.assignment.by_reserved[problem.requests.priority > 1].any()


def test_with_one_priority_both_are_tbo():
    problem, _ = small_problem(3, calls=40, priorities=1)
    expected = tbo.solve(problem, SolverLimits()).objective
    assert ptbo.solve(problem, SolverLimits()).objective == expected
    assert ptbo_re.solve(problem.with_options(reserved=1), SolverLimits()).objective == expected


def test_a_target_costs_an_urgent_call():
    rows = [("a", 0, 2, "A", 10, 50), ("b", 5, 1, "A", 5, 50), ("c", 60, 1, "A", 5, 50)]
    assert ptbo.solve(by_hand(rows, 1), SolverLimits()).objective == 1


def test_an_unattainable_target_is_named_with_what_can_be_reached():
    rows = [("a", 0, 3, "A", 10, 50), ("b", 5, 3, "A", 5, 50), ("c", 90, 2, "A", 5, 50)]
    result = ptbo.solve(by_hand(rows, 1), SolverLimits())
    assert (result.status, result.allocation) == ("infeasible", None)
    assert "Priority 3 needs 2 of its 2 calls" in result.message
    assert "at most 1 (50.0%)" in result.message


def test_targets_that_only_clash_with_each_other_are_explained():
    result = ptbo.solve(
        by_hand([("a", 0, 2, "A", 5, 50), ("b", 5, 3, "A", 5, 50)], 1), SolverLimits()
    )
    assert result.status == "infeasible"
    assert "together" in result.message


def test_reserving_the_whole_fleet_leaves_nothing_for_the_rest():
    problem = by_hand([("a", 0, 2, "A", 5, 50)], 1, options={"reserved": 1})
    assert "reserve fewer units" in ptbo_re.solve(problem, SolverLimits()).message


@pytest.mark.parametrize("options", [{}, {"reserved": 9}, {"reserved": 0, "tighten": 1}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match="Give reserved"):
        ptbo_re.solve(by_hand([("a", 0, 1, "A", 5, 50)], 1, options=options), SolverLimits())


def test_the_rule_protects_each_slots_busiest_station_for_urgent_calls():
    tuesday = 1440
    urgent = [(0, "A"), (60, "B"), (120, "B"), (180, "A"), (tuesday + 1439, "B")]
    rows = [(f"u{t}", t, 1, station, 5, 20) for t, station in urgent]
    rows += [(f"n{t}", t, 2, "A", 5, 20) for t in (30, 90, 150, 400)]
    result = ptbo.solve(by_hand(rows, 2, capacity=1), SolverLimits())
    assert result.details["protected"] == {
        "Monday": ["B", "A", *[None] * 6],
        "Tuesday": [*[None] * 7, "B"],
    }
    assert result.rule.station_at(np.array([10.0, 200.0, 400.0])).tolist() == [1, 0, -1]
    assert result.rule.bound_min == (8, 13)


def test_fitted_slots_hold_equal_numbers_of_urgent_calls():
    # Eight urgent calls in the first four hours, so each has a half hour to itself.
    rows = [(f"u{i}", 30 * i, 1, "AB"[i % 2], 5, 20) for i in range(8)] + [("n", 600, 2, "A", 5, 9)]
    result = ptbo.solve(
        by_hand(rows, 2, capacity=1, options={"fitted_slots": True}), SolverLimits()
    )
    assert result.details["protected"] == {"Monday": [*"ABABABA", *"B" * 41]}


def test_gamma_pulls_the_second_phase_to_the_first_days_allocation():
    # The first of three days is the anchor's, and wants A. The other two have 3 calls near B.
    rows = [("a", 0, 1, "A", 5, 20), *[(f"b{t}", t, 1, "B", 5, 20) for t in (1500, 1600, 3000)]]
    weak, strong = (
        ptbo.solve(by_hand(rows, 1, options={"gamma": gamma}), SolverLimits()) for gamma in (1, 2)
    )
    assert (weak.allocation.units.tolist(), weak.objective) == ([0, 1], 3 - 1 * 2)
    assert (strong.allocation.units.tolist(), strong.objective) == ([1, 0], 0)


def test_tightening_moves_a_unit_nearer_and_gives_way_when_out_of_reach():
    rows = [("u", 0, 1, "A", 5, 20), ("n", 60, 2, "A", 12, 20), ("n", 60, 2, "B", 9, 20)]
    results = [
        ptbo.solve(by_hand(rows, 1, options={"tighten": t}), SolverLimits()) for t in (0.2, 0.5)
    ]
    assert [result.allocation.units.tolist() for result in results] == [[0, 1], [1, 0]]
    assert results[0].rule.bound_min == (8, 13)
    assert results[1].options == {"tighten": 0}
    assert "tightened" in results[1].message


def judge_on(problem, requests):
    return lambda deployment: LossSimulator(requests).run(deployment).tally(problem.targets)


def test_tuning_reserves_a_unit_where_validation_shows_that_it_helps():
    # Each day two other calls take both units just before an urgent one.
    calls = [(0, 2), (1, 2), (2, 1)]
    rows = [(f"{d}-{t}", d * 1440 + t, p, "A", 5, 30) for d in range(4) for t, p in calls]
    problem = by_hand(rows, 2, targets=Targets((8, 13), (0.5,)))
    result = ptbo_re.tune(problem, SolverLimits(), judge_on(problem, problem.requests))
    assert result.options["reserved"] == 1
    assert result.allocation.reserved.tolist() == [1]


def test_tuning_says_when_validation_misses_a_target():
    problem = by_hand([("u", 0, 1, "A", 5, 20), ("n", 60, 2, "A", 12, 20)], 1)
    later = by_hand([("u", 0, 1, "A", 5, 20), ("n", 60, 2, "A", 14, 20)], 1).requests
    result = ptbo.tune(problem, SolverLimits(), judge_on(problem, later))
    assert "priority 2 has 0.0% on time against a target of 100.0%" in result.message


def test_tuning_says_when_a_target_is_unattainable():
    problem = by_hand([("u", 0, 1, "A", 5, 20), ("n", 60, 2, "A", 14, 20)], 1)
    result = ptbo_re.tune(problem, SolverLimits(), judge_on(problem, problem.requests))
    assert result.status == "infeasible"
    assert "Priority 2 needs 1" in result.message


@pytest.mark.parametrize("method", [ptbo, ptbo_re])
@pytest.mark.parametrize("priorities", [1, 3])
def test_the_tuned_options_repeat_the_solve(method, priorities):
    def days(seed, calls):
        table = random_table(seed, calls, 4, priorities)
        return Requests.from_frame(table.with_columns(pl.col("time_min") * 10))

    targets = Targets((8, 13), (0.4,))
    problem = Problem(days(0, 60), 4, np.full(4, 2), targets, pooled=days(1, 120))
    problem = replace(problem, start=starting_allocation(problem))
    tuned = method.tune(problem, SolverLimits(), judge_on(problem, days(2, 60)))
    assert {"gamma", "pooled"} <= set(tuned.options)
    again = method.solve(problem.with_options(**tuned.options), SolverLimits())
    assert (again.status, again.objective) == ("optimal", tuned.objective)
