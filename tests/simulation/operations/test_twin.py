"""The operations simulator against its plain twin, trip by trip and move by move."""

import pytest
from reference import traces
from reference.operations_cases import FEATURES, POLICIES, choose_features, make_case

# The record already holds the simulator to the seeds before these.
SEEDS = range(traces.SEEDS.stop, traces.SEEDS.stop + 8 * len(POLICIES))


@pytest.mark.parametrize("seed", SEEDS)
def test_it_does_what_its_twin_does(seed):
    if difference := traces.find_difference_from_twin(make_case(seed)):
        pytest.fail(difference, pytrace=False)


def test_the_seeds_have_every_feature_on_and_off():
    for feature in FEATURES:
        assert 0 < sum(feature in choose_features(seed)[1] for seed in SEEDS) < len(SEEDS), feature
