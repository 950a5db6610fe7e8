import math

import pytest

from emsplan.core.intervals import Interval
from emsplan.report import charts, verdict
from emsplan.wording import station_names, with_minus_signs


@pytest.mark.parametrize(
    ("low", "high", "badge", "doubt"),
    [
        (0.001, 0.03, "a clear gain", ""),
        (-0.001, 0.03, "inside the noise", "Testing showed no clear gain over today."),
        (-math.inf, math.inf, "inside the noise", "Testing showed no clear gain over today."),
        (-0.03, -0.001, "a clear loss", "Testing showed a loss against today."),
    ],
)
def test_only_an_interval_above_zero_is_called_a_gain(low, high, badge, doubt):
    gain = Interval((low + high) / 2 if math.isfinite(low) else 0.2, low, high)
    assert verdict.gain_tile(gain, "").badge == badge
    assert verdict.describe_doubt(gain, "today") == doubt


def test_a_minus_stays_on_everything_but_zero():
    assert with_minus_signs("-0.0 (-0.04 to -0.5), -0, -10.0") == "0.0 (−0.04 to −0.5), 0, −10.0"


def test_stations_can_be_told_apart():
    given = {"a": "Mill", "b": "Mill", "7": "7", "d": "Quay"}
    names = station_names({station: {"name": name} for station, name in given.items()})
    assert list(names.values()) == ["Mill (a)", "Mill (b)", "Station 7", "Quay"]


def test_labels_lose_only_the_words_that_many_share():
    names = [f"City Fire Station {n}" for n in (1, 2, 3)] + ["City Fire Station Old Quay"]
    assert charts.labels([*names, "North Road Depot", "x" * 40]) == [
        *("Station 1", "Station 2", "Station 3", "Old Quay"),
        *("North Road Depot", "x" * 23 + "…"),
    ]
