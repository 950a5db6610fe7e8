import numpy as np
import pytest
from scipy import stats

from emsplan.core.intervals import gain, ratio, share
from emsplan.core.outcome import Tally


def tally(on_time, calls):
    return Tally(np.arange(len(calls)), np.array(calls)[:, None], np.array(on_time)[:, None])


def test_with_equal_days_the_gain_is_the_paired_t_interval():
    new, old = [14, 17, 12, 18, 15], [12, 16, 13, 14, 12]
    found = gain(tally(new, [20] * 5), tally(old, [20] * 5), 1)
    expected = stats.ttest_rel(np.divide(new, 20), np.divide(old, 20)).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(expected))
    assert found.inside_noise


def test_one_day_gives_no_interval():
    assert gain(tally([9], [10]), tally([1], [10]), 1).inside_noise
    assert share(tally([9], [10]), 1).to_json() == {"value": 0.9, "low": 0.0, "high": 1.0}


def test_intervals_cover_the_truth_about_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(2000):
        calls = rng.poisson(25, 8)
        found = ratio(rng.binomial(calls, rng.beta(14, 6, 8)), calls)
        covered += found.low <= 0.7 <= found.high
    assert 0.93 < covered / 2000 < 0.97
