"""The second stage: classes by hand, and the best dispatch against enumeration."""

import numpy as np
import pytest
from reference import two_types as plain
from reference.two_type_cases import arrays, random_placement, random_rules, random_scenarios

from emsplan.models.two_types import dispatch
from emsplan.models.two_types.dispatch import score, score_surrogate
from emsplan.models.two_types.problem import DispatchProblem
from emsplan.models.two_types.rules import CLASSES, CoverageRules

RULES = CoverageRules(10, 30, penalty=0.5)
WORTH = dict(zip(CLASSES, (0.65, 0.2, 0.1, 0.05, -0.5), strict=True))

# The need (bls, als), the minutes of each basic and each advanced unit, the class and the benefit.
BY_HAND = {
    "one of each, on time": ((1, 1), [5], [8], "total", 1),
    "exactly at the threshold": ((1, 0), [10], [], "total", 1),
    "advanced stands in for basic": ((2, 0), [5], [6], "total", 1),
    "one of two is late": ((1, 1), [5], [20], "total-late", 1),
    "two late units are not one on time": ((1, 0), [15, 20], [], "total-late", 0.75),
    "one advanced unit for a need of one of each": ((1, 1), [], [5], "partial", 1),
    "basic units cannot fill the advanced slot": ((1, 1), [5, 5], [30], "partial", 1),
    "short of basic units only": ((2, 1), [5], [5], "partial", 1),
    "a late second of three stays at home": ((3, 0), [5, 20], [], "partial", 1),
    "short and late": ((2, 0), [25], [], "partial-late", 0.25),
    "exactly at the limit": ((1, 0), [30], [], "null", 0),
    "basic never stands in for advanced": ((0, 1), [2], [45], "null", 0),
}


@pytest.mark.parametrize("case", BY_HAND)
def test_each_class_by_hand(case):
    need, basic, advanced, expected, benefit = BY_HAND[case]
    demand = DispatchProblem(arrays([[(*need, basic + advanced)]]), RULES)
    is_basic = np.array([1] * len(basic) + [0] * len(advanced))
    coverage, _ = score(demand, np.array([is_basic, 1 - is_basic]))
    assert coverage.to_json()["classes"] == {name: name == expected for name in CLASSES}
    assert coverage.mean == pytest.approx(WORTH[expected])
    assert coverage.to_json()["decay_benefit"] == pytest.approx(benefit)


def test_two_units_may_come_from_one_station():
    coverage, _ = score(DispatchProblem(arrays([[(2, 0, [5])]]), RULES), np.array([[2], [0]]))
    assert coverage.mean == pytest.approx(WORTH["total"])


def test_a_quiet_scenario_counts_in_the_mean_and_the_default_penalty():
    scenarios = arrays([[(1, 0, [5]), (1, 0, [5])], []])
    coverage, _ = score(DispatchProblem(scenarios, CoverageRules(10, 30)), np.array([[1], [0]]))
    assert coverage.objective == pytest.approx([0.65 - 0.5005, 0])


def test_a_limit_at_the_threshold_leaves_no_late_class():
    demand = DispatchProblem(arrays([[(1, 0, [10])], [(1, 0, [10.1])]]), CoverageRules(10, 10))
    found = score(demand, np.array([[1], [0]]))[0].to_json()
    assert (found["classes"]["total"], found["classes"]["null"]) == (0.5, 0.5)
    assert found["decay_benefit"] == 0.5


def random_case(seed):
    rng = np.random.default_rng(seed)
    scenarios, rules = random_scenarios(rng, 3, 4, 5), random_rules(rng)
    placement = random_placement(rng, 4, rng.integers(0, 5), rng.integers(1, 4))
    return scenarios, rules, placement, DispatchProblem(arrays(scenarios), rules)


def assert_can_be_sent(demand, placement, sent):
    scenarios = demand.scenarios
    for scenario in range(len(scenarios)):
        own = sent[(scenarios.scenario[scenarios.slot_incident] == scenario) & (sent >= 0)]
        assert np.all(np.bincount(own, minlength=placement.size) <= placement.ravel())
    basic = scenarios.slot_incident[(sent >= 0) & (sent < placement.shape[1])]
    assert np.all(np.bincount(basic, minlength=len(scenarios.bls)) <= scenarios.bls)


@pytest.mark.parametrize("surrogate", [False, True])
def test_the_dispatch_is_as_good_as_enumeration(surrogate):
    for seed in range(150):
        scenarios, rules, placement, demand = random_case(seed)
        coverage, sent = (score_surrogate if surrogate else score)(demand, placement)
        best = plain.objective(scenarios, placement, rules, surrogate)
        assert coverage.mean == pytest.approx(best, abs=1e-6), seed
        assert not coverage.unproven
        assert_can_be_sent(demand, placement, sent)


def test_the_solver_finishes_what_the_search_leaves(monkeypatch):
    monkeypatch.setattr(dispatch, "_LONG_NODES", 1)
    monkeypatch.setattr(dispatch, "_SHORT_NODES", 1)
    improved = 0
    for seed in range(40):
        scenarios, rules, placement, demand = random_case(seed)
        finished, cut_short = score(demand, placement)[0], score(demand, placement, time_s=0)[0]
        assert finished.mean == pytest.approx(plain.objective(scenarios, placement, rules)), seed
        assert not finished.unproven
        if cut_short.mean < finished.mean - 1e-9:
            improved += 1
            assert cut_short.unproven
    assert improved >= 5


def test_prices_give_the_gain_of_one_more_unit_everywhere():
    for seed in range(60):
        _, _, placement, demand = random_case(seed)
        scenarios, gain = demand.scenarios, demand.relaxed_gain
        matching = dispatch.Matching.of(scenarios, gain, placement)
        extras = np.eye(placement.size, dtype=int).reshape(-1, *placement.shape)
        totals = [dispatch.Matching.of(scenarios, gain, placement + one).total for one in extras]
        assert matching.total + matching.marginal_gains().ravel() == pytest.approx(totals), seed
