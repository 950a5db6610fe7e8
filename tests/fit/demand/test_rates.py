from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from emsplan.errors import InputError
from emsplan.fit.demand.rates import fit_rates, sample_calls
from emsplan.ingest.history import CALLS

MONDAY = date(2025, 1, 6)
STATIONS = pl.DataFrame({"station": ["A", "B", "C"], "lat": [50.0, 50.1, 50.2], "lon": 8.0})
ZONE = "America/New_York"


def days(count, start=MONDAY):
    return [start + timedelta(i) for i in range(count)]


def true_rates():
    rates = np.einsum("a,p,w,h->apwh", [1, 0.5, 0.1], [0.2, 0.8], [1] * 7, [0.4] * 8 + [1.5] * 16)
    rates[1, :, 5, 20:] *= 5  # B's Saturday nights
    return rates


def draw_log(rates, over, seed=0):
    """Calls drawn cell by cell. A call's service_min tells its area and priority."""
    rng, rows = np.random.default_rng(seed), []
    for day in over:
        for (area, rank, hour), count in np.ndenumerate(rng.poisson(rates[:, :, day.weekday()])):
            call = {"day": day, "clock_min": hour * 60 + 30.0, "priority": rank + 1, "lon": 8.0}
            call |= {"service_min": 10.0 * area + rank, "travel_min": 4.0}
            rows += [call | {"lat": 50 + area / 10 + rng.uniform(-0.04, 0.04)}] * count
    return pl.DataFrame(rows, CALLS)


@pytest.fixture(scope="module")
def log():
    return draw_log(true_rates(), days(140))


@pytest.mark.parametrize(("count", "error_left"), [(28, 0.6), (140, 1.0)])
def test_smoothing_is_nearer_the_truth_than_raw_counts(log, count, error_left):
    rates = fit_rates(log, STATIONS, days(count))
    counts = np.zeros(true_rates().shape)
    for call in log.filter(pl.col("day").is_in(days(count))).iter_rows(named=True):
        area, hour = int(call["service_min"] // 10), int(call["clock_min"] // 60)
        counts[area, call["priority"] - 1, call["day"].weekday(), hour] += 1
    raw_error = ((counts / (count / 7) - true_rates()) ** 2).sum()
    assert ((rates.per_hour - true_rates()) ** 2).sum() < error_left * raw_error


def test_smoothing_keeps_a_real_peak(log):
    rates = fit_rates(log, STATIONS, days(140))
    assert rates.per_hour[1, :, 5, 20:].sum() > 3 * rates.per_hour[1, :, 2, 20:].sum()


@pytest.mark.parametrize("count", [3, 10, 140])
def test_smoothing_invents_no_calls_and_leaves_no_cell_empty(log, count):
    rates = fit_rates(log, STATIONS, days(count))
    seen = log.filter(pl.col("day") <= days(count)[-1]).height
    expected = sum(rates.per_hour[:, :, day.weekday()].sum() for day in days(count))
    assert expected == pytest.approx(seen)
    assert rates.per_hour.min() > 0


def test_a_gap_is_not_quiet_days(log):
    covered = days(28) + days(28, MONDAY + timedelta(112))
    rates = fit_rates(log.filter(pl.col("day").is_in(covered)), STATIONS, covered)
    assert rates.per_hour.sum() == pytest.approx(true_rates().sum(), rel=0.05)


def test_calls_without_a_position_still_count(log):
    half = log.with_columns(pl.when(pl.int_range(pl.len()) % 2 == 0).then(pl.col("lat", "lon")))
    by_area = fit_rates(half, STATIONS, days(140)).per_hour.sum(axis=(1, 2, 3))
    assert by_area == pytest.approx(true_rates().sum(axis=(1, 2, 3)), rel=0.08)
    with pytest.raises(InputError, match="position"):
        fit_rates(log.with_columns(lat=pl.lit(None, pl.Float64)), STATIONS, days(140))


def test_sampled_weeks_match_the_fitted_rates_within_sampling_error(log):
    rates = fit_rates(log, STATIONS, days(140))
    weeks, growth = 300, 1.3
    drawn = sample_calls(rates, log, days(7 * weeks), ZONE, seed=1, growth=growth)
    assert drawn.schema == CALLS
    assert drawn["time"].is_sorted()
    assert drawn["call"].is_unique().all()
    seen = np.zeros(rates.per_hour.shape)
    area = ((drawn["lat"] - 50) * 10).round().cast(int)
    hour = (drawn["clock_min"] // 60).cast(int)
    np.add.at(seen, (area, drawn["priority"] - 1, drawn["day"].dt.weekday() - 1, hour), 1)
    expected = rates.per_hour * weeks * growth
    pearson = ((seen - expected) ** 2 / expected).sum()
    assert 0.001 < stats.chi2.cdf(pearson, seen.size) < 0.999
    assert (drawn["service_min"] == 10 * area + drawn["priority"] - 1).all()


def test_samples_keep_the_local_clock_across_a_clock_change(log):
    rates, spring = fit_rates(log, STATIONS, days(140)), date(2025, 3, 9)
    drawn = sample_calls(rates, log, [spring], ZONE, seed=0, growth=100)
    assert set(drawn["day"]) == {spring}
    assert set(drawn["clock_min"] // 60) == set(range(24)) - {2}
    assert drawn.equals(sample_calls(rates, log, [spring], ZONE, seed=0, growth=100))
    assert sample_calls(rates, log, [spring], ZONE, seed=0, growth=0).is_empty()


def test_an_area_with_no_calls_borrows_jobs_and_stands_at_its_station(log):
    south = log.filter(pl.col("lat") < 50.15, pl.col("day") <= days(3)[-1])
    drawn = sample_calls(fit_rates(south, STATIONS, days(3)), south, days(700), ZONE, seed=0)
    north = drawn.filter(pl.col("lat") > 50.15)
    assert 0 < north.height < 0.03 * drawn.height
    assert set(north["lat"]) == {50.2}
    assert north["travel_min"].is_null().all()
    assert (north["service_min"] % 10 == north["priority"] - 1).all()
