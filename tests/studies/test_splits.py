from datetime import date, timedelta

import pytest

from emsplan.errors import InputError
from emsplan.settings.plan import PlanSettings
from emsplan.studies.splits import split_days

MONDAY = date(2026, 1, 5)


def days(*offsets):
    return tuple(MONDAY + timedelta(days=offset) for offset in offsets)


def test_a_weekday_is_split_in_time_order_and_later_days_are_ignored():
    split = split_days(days(*range(100)), *days(56), PlanSettings())
    assert (split.train, split.validation) == (days(0, 7, 14, 21), days(28, 35))
    assert split.test == days(42, 49)
    assert split.fit == days(*range(28))
    assert split.period("validation") == days(*range(28, 42))
    assert split.period("test") == days(*range(42, 56))


def test_a_gap_is_in_no_split():
    logged = days(*range(30), *range(50, 90))
    split = split_days(logged, *days(91), PlanSettings())
    assert split.train + split.validation + split.test == days(0, 7, 14, 21, 28, 56, 63, 70, 77, 84)


def test_a_short_log_is_pooled_and_says_so():
    split = split_days(days(*range(12)), *days(12), PlanSettings())
    assert (split.train, split.test) == (days(*range(6)), days(9, 10, 11))
    assert "pooled" in split.notes[0]


def test_too_few_days_are_refused():
    with pytest.raises(InputError, match=r"2 whole day.*Export a longer log"):
        split_days(days(*range(30)), *days(2), PlanSettings())
