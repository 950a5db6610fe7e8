"""The operations simulator against a record of what it did, trip by trip."""

from dataclasses import replace

import pytest
from reference import traces
from reference.operations_cases import FEATURES, POLICIES, choose_features, make_case

from emsplan.simulation.operations.engine import simulate
from emsplan.simulation.operations.simulator import OperationsSimulator


@pytest.fixture(scope="module")
def record():
    return traces.read_record()


@pytest.mark.parametrize("seed", traces.SEEDS)
def test_it_does_what_was_recorded(record, seed):
    case = make_case(seed)
    if difference := traces.find_difference(case, record[seed]):
        pytest.fail(difference, pytrace=False)
    assert len(simulate.signatures) == 1  # A second would double the wait for a first plan.
    if seed < 2 * len(POLICIES):
        outcome = OperationsSimulator(case.world).run(case.strategy)
        expected = [first_min for _, first_min, _ in record[seed]["responses"]]
        assert outcome.response_min == pytest.approx(expected, abs=traces.TOLERANCE)


def test_the_record_has_every_feature_on_and_off_and_every_policy_moving(record):
    chosen = {seed: choose_features(seed) for seed in record}
    for feature in FEATURES:
        assert 2 <= sum(feature in features for _, features in chosen.values()) <= len(record) - 2
    moving = {policy for seed, (policy, _) in chosen.items() if record[seed]["moves"]}
    assert moving == set(POLICIES) - {"nearest", "sending"}


def test_a_changed_strategy_is_noticed_and_a_trip_is_named(record):
    case = make_case(POLICIES.index("dmexclp"))
    unmoved = replace(case, strategy=replace(case.strategy, cover=None))
    assert "rows of trips differ.\n  expected {'call': 'c" in traces.find_difference(
        unmoved, record[case.seed]
    )
