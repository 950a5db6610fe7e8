"""Needs and windows, by hand."""

import numpy as np
import polars as pl
import pytest
import towns

from emsplan.fit.jobs import units_needed
from emsplan.fit.model import practice_of
from emsplan.models.two_types.fleet import Window, choose_window
from emsplan.settings.fleet import CoverageSettings

DAY, NIGHT = Window(0, 1440), Window(21 * 60, 10 * 60)
CALLS = pl.DataFrame(
    {
        "priority": [1, 1, 2, 1, 3, 3],
        "ambulances": [1, 3, 1, 2, 1, 2],
        "als": [0, 2, 1, None, None, None],
    }
)


def needs(calls, **settings):
    return np.column_stack(
        units_needed(
            calls, practice_of(towns.settings(coverage=CoverageSettings(**settings).model_dump()))
        )
    ).tolist()


def test_the_need_is_what_was_sent_or_else_that_of_the_priority():
    assert needs(CALLS) == [[1, 0], [1, 2], [0, 1], [1, 1], [1, 0], [2, 0]]
    assert needs(CALLS[1:3].with_columns(ambulances=1, als=None)) == [[0, 1], [1, 0]]


def test_the_mapping_can_overrule_the_log():
    mapping = [{"bls": 1, "als": 1}, {"als": 1}, {"bls": 1}]
    found = needs(CALLS, needs_from="priority", needs=mapping)
    assert found == [[1, 1], [1, 1], [0, 1], [1, 1], [1, 0], [1, 0]]


@pytest.mark.parametrize(
    ("hours", "duty", "settings", "expected"),
    [
        ([3, 3.5, 14, 15, 15.9], DAY, {}, "14:00 to 16:00"),
        ([12, 12.5, 23, 23.5, 0.9], DAY, {}, "23:00 to 01:00"),
        ([3, 3.5, 14, 15, 15.9], DAY, {"window_min": 45}, "03:00 to 03:45"),
        ([14, 15], DAY, {"window_start": "23:30"}, "23:30 to 01:30"),
        ([5, 6.9, 7.1, 7.2, 7.3], NIGHT, {}, "05:00 to 07:00"),
        ([2], NIGHT, {"window_start": "6:00"}, "06:00 to 07:00"),
        ([2, 3.9], NIGHT, {"window_start": "12:00"}, "02:00 to 04:00"),
        ([2], NIGHT, {"window_min": 1440}, "21:00 to 07:00"),
    ],
)
def test_the_window_is_the_busiest_or_the_named_one_within_its_shift(
    hours, duty, settings, expected
):
    assert str(choose_window(np.array(hours) * 60, duty, CoverageSettings(**settings))) == expected
