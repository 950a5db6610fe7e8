"""Times, durations and positions in their many spellings."""

from datetime import datetime

import polars as pl
import pytest

from emsplan.errors import InputError
from emsplan.ingest.files.positions import parse_positions
from emsplan.ingest.files.times import (
    count_numeric_dates,
    infer_date_order,
    parse_minutes,
    parse_times,
)

MOMENT = datetime(2024, 3, 4, 17, 6)
LOCAL = [
    "2024-03-04 17:06",
    "2024-03-04T17:06:00.000",
    "2024-03-04 17:06:00,000",
    "2024/3/4 5:06 pm",
    "04/03/2024 17:06:00",
    "4.3.24 17.06",
    "4. 3. 2024 17:06 Uhr",
    "04-03-2024  5:06:00 p.m.",
    "04/03/2024, 17:06",
    "04MAR2024:17:06:00",
    "4-Mar-24 17:06",
    "4. März 2024 17:06",
    "4 mars 2024 à 17h06",
    "mar. 4 mars 2024 17:06",
    "Monday, March 4, 2024 5:06 PM",
    "March 4, 2024 at 5:06\u202fPM",
    "Mon 04/03/2024 17:06",
    "2024 Mar 04 05:06:00 PM",
    "20240304170600",
    "202403041706",
    "45355.7125",
    "45355,7125",
]
UTC = [
    "2024-03-04T17:06:00Z",
    "2024-03-04 18:06:00+01:00",
    "2024-03-04 12:06:00.000 -0500",
    "2024/03/04 17:06:00+00",
    "2024-03-04 17:06 UTC",
    "2024-03-04 12:06:00 EST",
    "2024-03-04T18:06+01:00[Europe/Paris]",
    "1709571960",
    "1709571960000",
]


def times(*cells, order="dmy", **options):
    return parse_times(pl.Series(cells, dtype=pl.String), order, "America/New_York", **options)


@pytest.mark.parametrize("cell", LOCAL + UTC)
def test_one_spelling(cell):
    read = times(cell)
    assert (read.local[0], read.utc[0]) == ((MOMENT, None) if cell in LOCAL else (None, MOMENT))


def test_all_spellings_in_one_column():
    read = times(*LOCAL, *UTC)
    assert read.local.to_list() == [MOMENT] * len(LOCAL) + [None] * len(UTC)
    assert read.utc.to_list() == [None] * len(LOCAL) + [MOMENT] * len(UTC)


def test_noon_and_midnight_on_a_twelve_hour_clock():
    read = times("3/4/2024 12:10 AM", "3/4/2024 12:10 PM", order="mdy")
    assert read.local.to_list() == [datetime(2024, 3, 4, 0, 10), datetime(2024, 3, 4, 12, 10)]


def test_placeholders_are_empty_and_nonsense_is_unreadable():
    empty = [None, "NULL", "1900-01-01 00:00:00", "0000-00-00 00:00:00", "30/12/1899 00:00", "0"]
    nonsense = ["31/02/2024 10:00", "2024-03-04 25:00", "2024-03-04 10:00 XYZ", "12"]
    read = times(*LOCAL[:1] * 3, *empty, *nonsense)
    assert read.either.count() == 3
    assert read.written.to_list()[3:] == [False] * len(empty) + [True] * len(nonsense)


@pytest.mark.parametrize(
    "cell",
    ["17:06", "5:06:00 PM", "17h06", "0.7125", "1899-12-31 17:06:00", "1706", "170600", "17.06"],
)
def test_a_time_of_day(cell):
    read = times(cell, digits_are_clock=True)
    assert read.clock_only
    assert read.local[0].time() == MOMENT.time()


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        (["01/02/2024"] * 500 + ["13/02/2024 10:00"], "dmy"),
        (["1/2/24 3:00", "1/13/24 3:00"], "mdy"),
        (["1/13/2024"] * 500 + ["13/1/2024"], "mdy"),
        (["13.01.24", "14.01.24", "15.01.24"], "dmy"),
        (["24-01-13", "24-01-14", "24-01-15"], "ymd"),
        (["2024-01-02", "2 Jan 2024"], None),
    ],
)
def test_the_whole_column_decides_the_order(cells, order):
    assert infer_date_order(count_numeric_dates(pl.Series(cells)), "log") == order


@pytest.mark.parametrize(
    "cells",
    [["01/02/2024", "12/02/2024"], ["01.02.2024"], ["13/01/2024", "01/13/2024"], ["24-01-13"]],
)
def test_an_unclear_order_is_asked_for(cells):
    with pytest.raises(InputError, match="date_order"):
        infer_date_order(count_numeric_dates(pl.Series(cells)), "log")


def test_durations():
    assert (
        parse_minutes(pl.Series(["7.5", "7,5", "00:07:30", "7:30", "450 s"]), "min").to_list()
        == [7.5] * 5
    )
    assert parse_minutes(pl.Series(["450", "1,200"]), "s").to_list() == [7.5, 20]


@pytest.mark.parametrize(
    "cell",
    [
        "(36.5, -76.25)",
        "36.5 -76.25",
        "36,5; -76,25",
        "36.5N, 76.25W",
        "1 Main St\n(36.5, -76.25)",
        "POINT (-76.25 36.5)",
        "SRID=4326;Point Z(-76.25 36.5 3)",
        '{"type": "Point", "coordinates": [-76.25, 36.5]}',
    ],
)
def test_a_position_in_one_column(cell):
    lat, lon = parse_positions(pl.DataFrame({"at": [cell, "here"]}), {"position": "at"}, None)
    assert (lat.to_list(), lon.to_list()) == ([36.5, None], [-76.25, None])


def test_degrees_in_two_columns():
    cells = pl.DataFrame(
        {"y": ["36,500", "36°30'0\"N", "N 36.5"], "x": ["−76.250", "76° 15' W", "W76.25"]}
    )
    lat, lon = parse_positions(cells, {"lat": "y", "lon": "x"}, None)
    assert (lat.to_list(), lon.to_list()) == ([36.5] * 3, [-76.25] * 3)


@pytest.mark.parametrize("x", ["(76.25)", "76.25-", "76,25 −", "-\uff17\uff16.25"])
def test_a_longitude_with_a_sign_as_accounts_write_it(x):
    _, lon = parse_positions(
        pl.DataFrame({"y": ["36.5"], "x": [x]}), {"lat": "y", "lon": "x"}, None
    )
    assert lon.to_list() == [-76.25]


def test_projected_coordinates():
    # The Dutch grid is anchored at a tower in Amersfoort.
    cells = pl.DataFrame({"at": ["POINT (155000 463000)", "POINT (0 0)", None]})
    lat, lon = parse_positions(cells, {"position": "at"}, 28992)
    assert (lat[0], lon[0]) == pytest.approx((52.15517, 5.38720), abs=1e-4)
    assert (lat.to_list()[1:], lon.to_list()[1:]) == ([0, None], [0, None])
