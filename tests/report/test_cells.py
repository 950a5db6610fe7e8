import numpy as np
import polars as pl
import pytest
from scipy.stats import binomtest

from emsplan.report import breakdown
from emsplan.report.breakdown import FEWEST_SHOWN, Hexagons, bin_calls


def test_each_call_counts_in_the_cell_with_the_nearest_centre():
    xy = np.random.default_rng(0).uniform(-2, 2, (20_000, 2))
    cells = bin_calls(xy)
    km = np.linalg.norm(xy[:, None] - cells.centres, axis=2)
    inner = np.abs(cells.centres).max(axis=1) < 1.5
    assert (np.bincount(km.argmin(axis=1))[inner] == cells.calls[inner]).all()
    assert cells.calls.sum() + cells.hidden == len(xy)


@pytest.mark.parametrize("calls", [0, 1, 4, 60, 3000])
def test_no_cell_shows_a_handful_of_calls(calls):
    cells = bin_calls(np.random.default_rng(calls).normal(0, 5, (calls, 2)))
    assert (cells.calls >= FEWEST_SHOWN).all()
    assert cells.calls.sum() + cells.hidden == calls


def test_a_lone_call_leaves_no_trace_of_where_it_was():
    town = np.random.default_rng(1).normal(0, 2, (5000, 2))
    one, other = (bin_calls(np.vstack([town, far])) for far in ((40, 3), (-25, -60)))
    assert one.width_km == other.width_km
    assert np.array_equal(one.steps, other.steps)
    assert np.array_equal(one.calls, other.calls)


def test_two_neighbours_share_one_border():
    cells = Hexagons(1.0, np.array([(0, 0), (0, 1), (5, 5)]), np.full(3, 9), 0)
    sides = cells.border(np.array([True, True, False]))
    assert len(sides) == 10
    assert not np.isclose(sides.mean(axis=1), cells.centres[:2].mean(axis=0)).all(axis=1).any()


def test_only_a_place_with_enough_late_calls_stays_late():
    cells = Hexagons(1.0, np.array([(0, 0), (20, 0), (40, 0), (60, 0)]), np.full(4, 99), 0)
    on_time = [np.arange(n) < k for n, k in ((900, 800), (40, 10), (19, 0), (20, 15))]
    xy = np.repeat(cells.centres, [len(calls) for calls in on_time], axis=0)
    share, late = breakdown.by_cell(cells, xy, np.concatenate(on_time), 0.9)
    assert share == pytest.approx([8 / 9, 0.25, np.nan, 0.75], nan_ok=True)
    assert late.tolist() == [False, True, False, False]
    assert not breakdown.by_cell(cells, xy, np.concatenate(on_time), 0.3)[1].any()


def test_an_area_that_is_always_late_still_has_an_interval():
    calls = pl.DataFrame({"day": np.arange(30) % 6}).with_columns(
        lat=50.0, lon=0.0, plan=False, baseline=True
    )
    [area] = breakdown.by_area(calls, np.zeros(30, int))
    wilson = binomtest(0, 30).proportion_ci(method="wilson")
    assert vars(area.plan) == pytest.approx({"value": 0, "low": 0, "high": wilson.high}, abs=1e-4)
    assert area.baseline == 1


def test_a_lost_call_is_never_reached():
    reached = breakdown.reached(pl.Series([8.0, 3.0, np.inf, 9.0]), np.array([0, 8, 1e6]))
    assert reached.tolist() == [0, 0.5, 0.75]
