"""A result names what found it, and says when the clock cut it short."""

import json
from dataclasses import replace

import pytest
from reference.small_problems import by_hand, small_problem
from support import CASES

from emsplan.cli.main import main
from emsplan.models import registry
from emsplan.models.problem import SolverLimits
from emsplan.simulation.loss.simulator import LossSimulator
from emsplan.studies.candidates import Candidate

SOLVED = ["mexclp", *(name for name, method in registry.METHODS.items() if method.from_search)]
# Demand puts the unit at A, but only C reaches every call.
ROWS = [
    *(
        (f"r{t}", t, 1, station, minutes, 20)
        for t in (0, 60)
        for station, minutes in [("A", 3), ("C", 4)]
    ),
    *(("b", 120, 1, station, minutes, 20) for station, minutes in [("B", 1), ("C", 2)]),
]


@pytest.mark.parametrize("method", SOLVED)
def test_the_solver_is_credited_only_where_it_moves_a_unit(method):
    problem = by_hand(ROWS, 1, options={"reserved": 0})
    moved = registry.run(method, problem, SolverLimits())
    assert (moved.allocation.units.tolist(), moved.found_by) == ([0, 0, 1], "solver")
    given = replace(problem, start=moved.allocation, start_by="last week")
    assert registry.run(method, given, SolverLimits()).found_by == "last week"


@pytest.mark.parametrize("method", SOLVED[1:])
def test_search_helps_only_when_asked_and_then_has_the_credit(method):
    problem = by_hand(ROWS, 1, options={"reserved": 0}, start_from_search=True)
    assert registry.run(method, problem, SolverLimits()).found_by == "search"


def test_a_heuristic_has_its_own_name():
    names = ["uniform", "proportional", "greedy", "search", "site-lazy"]
    assert [
        registry.run(name, by_hand(ROWS, 1), SolverLimits()).found_by for name in names
    ] == names


def test_over_small_tables_the_tie_break_only_improves_the_replay():
    moved = 0
    for seed in range(12):
        problem, _ = small_problem(seed, calls=36, capacity=[2, 2, 2, 2])
        problem = replace(problem, fleet=6).with_options(reserved=1)
        plain = registry.run("ptbo-re", replace(problem, tie_break=False), SolverLimits())
        broken = registry.run("ptbo-re", problem, SolverLimits())
        assert broken.objective == plain.objective and plain.found_by != "tie-break"
        if broken.found_by != "tie-break":
            assert broken.to_json()["allocation"] == plain.to_json()["allocation"]
            continue
        moved += 1
        assert broken.details["before_tie_break"]["allocation"] == plain.allocation.to_json()
        before, after = (
            LossSimulator(problem.requests).run(result.strategy).tally(problem.targets)
            for result in (plain, broken)
        )
        assert after.share(1) > before.share(1) or problem.objective.shortfalls(before)
    assert moved


def test_tuning_names_the_trials_that_it_skipped():
    problem = by_hand([("u", 0, 1, "A", 5, 20), ("n", 60, 2, "A", 12, 20)], 2)

    def tuned(time_s):
        simulator = LossSimulator(problem.requests)
        result = registry.run(
            "ptbo-re",
            problem,
            SolverLimits(time_s),
            lambda s: simulator.run(s).tally(problem.targets),
        )
        return Candidate("ptbo-re", result.status, result.strategy, 0, result.message, (result,))

    hurried, whole = tuned(0), tuned(600)
    assert hurried.cut_short and "reserved = 1, gamma = 0.5" in hurried.message
    assert not whole.cut_short and not whole.message


def test_a_search_that_the_clock_ends_is_cut_short():
    assert [
        registry.run(m, by_hand(ROWS, 1), SolverLimits(0)).cut_short for m in ("greedy", "search")
    ] == [True, True]


def test_the_command_prints_the_finder_and_refuses_an_idle_flag(capsys):
    line = ["solve", str(CASES / "requests-1.csv"), "--fleet", "5", "--within", "8", "--json"]
    assert main([*line, "--method", "tbo", "--start-from-search", "--time-limit", "4"]) == 0
    assert json.loads(capsys.readouterr().out)["found_by"] in ("search", "solver")
    assert main([*line, "--method", "tbo", "--no-tie-break"]) == 2
