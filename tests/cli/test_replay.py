"""`replay` applies a published plan's rule and shifts, and names what it cannot apply."""

import json

import pytest
from support import call, call_json

from emsplan import api

# Both calls are of priority 2, on a Monday at 01:00 and at 10:00.
TABLE = "request,time_min,priority,station,response_min,round_trip_min\n" + "".join(
    f"{call},{at},2,{station},{minutes},30\n"
    for call, at in (("a", 60), ("b", 600))
    for station, minutes in (("A", 3), ("B", 7))
)
BOTH = {"A": {"units": 1}, "B": {"units": 1}}


@pytest.fixture
def replayed(tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)

    def replayed(**plan):
        (tmp_path / "plan.json").write_text(json.dumps({"format": 1, "allocation": BOTH, **plan}))
        return api.replay(tmp_path / "table.csv", tmp_path / "plan.json", within=8)

    return replayed


def test_the_rule_spares_the_protected_station_in_its_slot(replayed):
    assert replayed()["mean_min"] == 3
    rule = {"stations": [["A", None, None, None]] * 7, "bound_min": [8, 8]}
    assert replayed(protection=rule)["mean_min"] == 5


def test_each_shift_has_its_own_units(replayed):
    shifts = [{"name": "day", "start": "07:00"}, {"name": "night", "start": "19:00"}]
    placed = {
        station: {"units": day, "shifts": {"day": {"units": day}, "night": {"units": 1 - day}}}
        for station, day in (("A", 1), ("B", 0))
    }
    assert replayed(allocation=placed, shifts=shifts)["mean_min"] == 5


def test_a_roster_table_and_a_policy_that_is_left_out(replayed, tmp_path):
    assert "warnings" not in replayed()
    assert (
        "dmexclp"
        in replayed(sweeps=[], method="dmexclp", parameters={}, max_moves=None)["warnings"][0]
    )
    command = "replay", tmp_path / "table.csv", "--within", 8, "--allocation"
    assert "was left out" in call(*command, tmp_path / "plan.json").stdout
    (tmp_path / "roster.csv").write_text("crew,station,start,hours,days\nM1,B,22:00,8,Sun\n")
    kpi = call_json(*command, tmp_path / "roster.csv")
    assert (kpi["mean_min"], kpi["lost"]) == (7, 1)
