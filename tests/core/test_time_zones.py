"""Zone conversions against the standard library on the same rules, and by hand."""

from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from emsplan.core import time_zones

NAMES = ["America/Vancouver", "Australia/Lord_Howe", "Africa/Casablanca", "Europe/Dublin", "UTC"]


@pytest.mark.parametrize("name", NAMES)
def test_every_half_hour_of_two_years(name):
    moments = [datetime(2026, 1, 1) + timedelta(minutes=30 * n) for n in range(2 * 366 * 48)]
    column, zone = pl.Series([*moments, None]), time_zones.load_time_zone(name)
    walls = [at.replace(tzinfo=UTC).astimezone(zone).replace(tzinfo=None) for at in moments]
    assert time_zones.to_local(column, name).to_list() == [*walls, None]

    def utc(wall):
        first, second = (zone.utcoffset(wall.replace(fold=fold)) for fold in (0, 1))
        return wall - first if first == second else None

    assert time_zones.to_utc(column, name).to_list() == [*map(utc, moments), None]


def test_vancouver_keeps_summer_time_from_2026():
    noon = pl.Series([datetime(2025, 12, 1, 12), datetime(2026, 12, 1, 12)])
    assert time_zones.to_utc(noon, "America/Vancouver").dt.hour().to_list() == [20, 19]


@pytest.mark.parametrize(("name", "cause"), [("localtime", "each machine"), ("../UTC", "no time")])
def test_what_is_no_zone(name, cause):
    with pytest.raises(ValueError, match=cause):
        time_zones.validate_time_zone(name)
