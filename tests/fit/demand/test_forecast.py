from datetime import date

import numpy as np
import polars as pl
import pytest
from pytest import approx

from emsplan.fit.demand.forecast import DailyCounts, forecast


def rate(days, trend=0.0, season=0.0):
    return 100 + trend * days / 365 + season * np.sin(2 * np.pi * days / 365.25)


@pytest.mark.parametrize(
    ("years", "shape", "method"),
    [
        (4, {}, "eight-week mean"),
        (4, {"trend": 25}, "trend"),
        (4, {"trend": 10, "season": 25}, "trend and season"),
    ],
)
def test_a_trend_or_a_season_is_used_only_where_there_is_one(years, shape, method):
    past, ahead = np.arange(365 * years), 365 * years + 90 + np.arange(60)
    calls = np.random.default_rng(1).poisson(rate(past, **shape)).astype(float)
    found = forecast(DailyCounts(past, calls), ahead)
    assert found.method == method
    assert found.calls_per_week == approx(7 * rate(ahead, **shape).mean(), rel=0.03)


def test_a_short_log_gives_its_last_eight_weeks_whatever_its_shape():
    past = np.arange(300)
    found = forecast(DailyCounts(past, rate(past, season=25)), np.arange(400, 430))
    assert (found.method, found.errors) == ("eight-week mean", {})
    assert found.calls_per_week == approx(rate(past[-56:], season=25).sum() / 8)


def test_a_gap_in_the_log_is_no_quiet_day():
    days = [date(2024, 1, day) for day in (1, 2, 4)]
    calls = pl.DataFrame({"day": [days[0], days[0], date(2024, 1, 3), days[2]]})
    assert DailyCounts.of(calls, days).calls.tolist() == [2, 0, 1]
