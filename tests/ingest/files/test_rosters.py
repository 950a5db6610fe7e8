"""Roster tables as people write them."""

import polars as pl
import pytest

from emsplan.core.roster import Crew
from emsplan.errors import InputError
from emsplan.ingest.files.rosters import (
    StationLookup,
    format_roster_rows,
    parse_roster,
    read_roster,
)
from emsplan.ingest.files.writing import encode_csv

STATIONS = StationLookup({"1": "North", "2": "Old Town", "3": "Twin", "4": "Twin"})
HEADER = "crew,station,start,hours,days,type,reserved\n"


@pytest.fixture
def read(tmp_path):
    def read(rows, header=HEADER):
        (tmp_path / "roster.csv").write_text(header + rows)
        return read_roster(tmp_path / "roster.csv", STATIONS)

    return read


def test_every_column_is_read_and_a_roster_reads_back_as_written(read, tmp_path):
    roster = read("=M1,old town,7:30,11.5,Fri-Mon,ALS,yes\nM2,1.0,19:00,48,Tue Thu,bls,\n")
    assert roster.crews == (
        Crew("=M1", "2", 450, 690, (0, 4, 5, 6), True, True),
        Crew("M2", "1", 1140, 2880, (1, 3), False, False),
    )
    (tmp_path / "again.csv").write_bytes(encode_csv(pl.DataFrame(format_roster_rows(roster))))
    assert read_roster(tmp_path / "again.csv") == roster


def test_four_columns_are_enough(read):
    (crew,) = read("M1;1;00:00;24\n", "Crew;Station;Start;Hours\n").crews
    assert crew == Crew("M1", "1") and crew.permanent


@pytest.mark.parametrize(
    ("text", "minute"),
    [
        ("0730", 450),
        ("730", 450),
        ("07:30:00", 450),
        ("7h30", 450),
        ("7:30 PM", 1170),
        ("12 am", 0),
    ],
)
def test_start_times(read, text, minute):
    assert read(f"M1,1,{text},8,,,\n").crews[0].start_min == minute


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("Sat Sun", (5, 6)),
        ('"monday, Wed – Fri"', (0, 2, 3, 4)),
        ("Weekdays", (0, 1, 2, 3, 4)),
        ("Sun to Tue", (0, 1, 6)),
        ("every day", tuple(range(7))),
    ],
)
def test_days(read, text, days):
    assert read(f"M1,1,07:00,8,{text},,\n").crews[0].weekdays == days


def test_a_workbook_with_real_time_cells(tmp_path):
    from datetime import time

    table = {"crew": ["M1"], "station": [1], "start": [time(19, 30)], "hours": [12]}
    pl.DataFrame(table).write_excel(tmp_path / "roster.xlsx")
    assert read_roster(tmp_path / "roster.xlsx", STATIONS).crews == (Crew("M1", "1", 1170, 720),)


@pytest.mark.parametrize(
    ("row", "says"),
    [
        ("M2,Nort,07:00,8,,,", "no station 'Nort'. Did you mean 'North'"),
        ("M2,Twin,07:00,8,,,", "fits the stations 3 and 4"),
        ("M2,1,25:00,8,,,", "'25:00' is not a time"),
        ("M2,1,7,8,,,", "'7' is not a time"),
        ("M2,1,7.50,8,,,", "'7.50' is not a time"),
        ("m1,2,19:00,8,,,", "'m1' is listed twice, first on line 2"),
        ("M2,1,07:00,0,,,", "0 hours"),
        ("M2,1,07:00,25,,,", "at most 24"),
        ("M2,1,07:00,twelve,,,", "twelve"),
        ("M2,1,07:00,,,,", "hours is empty"),
        ("M2,1,07:00,8,T,,", "days 'T' cannot be read"),
        ("M2,1,07:00,8,,medic,", "bls or als"),
        ("M2,1,07:00,8,,,2", "yes or no"),
    ],
)
def test_a_bad_row_is_named(read, row, says):
    with pytest.raises(InputError, match=f"line 3.*{says}"):
        read(f"M1,1,07:00,8,,,\n{row}\n")


def test_a_roster_with_no_crew_is_refused(read):
    with pytest.raises(InputError, match=r"no rows"):
        read("")


def test_a_break_is_read_across_midnight_and_written_back(tmp_path):
    path = tmp_path / "roster.csv"
    head = "crew,station,start,hours,break,break_min\n"
    path.write_text(head + "M1,A,19:00,12,00:30,45\nM2,A,07:00,12,,\n")
    roster = read_roster(path)
    assert [(c.break_after_min, c.break_min) for c in roster.crews] == [(330, 45), (0, 0)]
    assert parse_roster(format_roster_rows(roster), "") == roster
    for cells, message in (("06:45,30", "inside the shift"), ("01:00,", "and its minutes")):
        path.write_text(f"{head}M1,A,19:00,12,{cells}\n")
        with pytest.raises(InputError, match=f"line 2: .*{message}"):
            read_roster(path)
