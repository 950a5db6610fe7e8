"""Empty days are gaps only where chance cannot explain them."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from emsplan.ingest.history import find_gaps, find_whole_days

FIRST = date(2024, 1, 1)


def log(counts):
    days = [FIRST + timedelta(n) for n, count in enumerate(counts) for _ in range(count)]
    return pl.DataFrame({"day": days, "clock_min": np.arange(len(days)) * 617.0 % 1440})


@pytest.mark.parametrize("a_week", [1, 3, 10, 30])
def test_a_small_services_rate_is_right(a_week):
    counts = np.random.default_rng(a_week).poisson(a_week / 7, 1500)
    rate = counts.sum() / len(find_whole_days(log(counts)))
    assert rate == pytest.approx(counts.mean(), rel=0.04)


def test_a_missing_month_is_still_a_gap():
    calls = log([2, 0, 3, 0, 2] * 10 + [0] * 30 + [2, 0, 3, 0, 2] * 10)
    found = find_gaps(find_whole_days(calls), FIRST, calls["day"][-1])
    assert found == [(FIRST + timedelta(50), FIRST + timedelta(79))]


def test_one_empty_day_of_a_busy_service_is_a_gap():
    assert len(find_whole_days(log([12] * 10 + [0] + [12] * 10))) == 20
