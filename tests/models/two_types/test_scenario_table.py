"""`emsplan solve` on scenario tables: known answers, and bad input."""

import json

import pytest
from pydantic import ValidationError
from support import CASES, call, call_json

from emsplan.errors import InputError
from emsplan.ingest.files.formats import read_columns
from emsplan.models.problem import SolverLimits
from emsplan.models.two_types.methods import solve_table
from emsplan.models.two_types.scenarios import COLUMNS, NUMBERS
from emsplan.settings.fleet import CoverageSettings

KNOWN = [
    case
    for case in map(json.loads, (CASES / "expected.jsonl").read_text().splitlines())
    if "--method mec" in case["command"]
]
HEADER = "scenario,request,bls,als,station,response_min\n"


def solved(folder, rows, method="mec", header=HEADER, **changes):
    path = folder / "scenarios.csv"
    path.write_text(header + rows)
    options = {"bls": 1, "als": 1, "within_min": 10, "limit_min": 30, "limits": SolverLimits()}
    return solve_table(read_columns(path, COLUMNS, numbers=NUMBERS), method, **options | changes)


@pytest.mark.parametrize("case", KNOWN, ids=["first", "second"])
def test_known_answers(case):
    found = call_json(*case["command"].split(), cwd=CASES)
    assert found["status"] == "optimal"
    assert found["objective"] == pytest.approx(case["expect"]["objective"], abs=1e-6)
    assert sum(found["classes"].values()) == pytest.approx(1)
    assert [sum(at[kind] for at in found["allocation"].values()) for kind in ("bls", "als")] == [
        2,
        2,
    ]


def test_rows_may_be_mixed_and_scenarios_may_reuse_a_name(tmp_path):
    rows = "a,r,1,0,North,5\nb,r,0,1,South,5\na,q,1,0,South,12\na,r,1,0,South,8\n"
    result = solved(tmp_path, rows)
    assert result.objective == pytest.approx((0.65 + 0.2 + 0.65) / 2)
    assert (result.details["scenarios"], result.details["incidents"]) == (2, 3)
    assert result.allocation.to_json()["South"]["als"] == 1


def test_one_advanced_unit_for_one_of_each_is_partial(tmp_path):
    result = solved(tmp_path, "1,r,1,1,S,5\n", bls=0)
    assert (result.objective, result.details["classes"]["partial"]) == (pytest.approx(0.1), 1)


def test_weights_penalty_and_capacity_are_used(tmp_path):
    rows = "1,r,2,0,S,5\n1,r,2,0,T,15\n1,far,1,0,S,99\n"
    options = {"capacity": 1, "penalty": 0.5}
    assert solved(tmp_path, rows, weights=(9, 4, 2, 1), **options).objective == 4 - 0.5
    assert solved(tmp_path, rows, "sabc", weights=(5, 2), **options).objective == 5 + 2 - 0.5


@pytest.mark.parametrize(
    ("rows", "changes", "says"),
    [
        ("1,r,0,1,S,5\n", {"als": 0}, "no ALS unit"),
        ("1,r,1,0,S,5\n", {"limit_min": 8}, r"limit \(8 min\) is below"),
        ("1,r,1,0,S,5\n", {"within_min": float("nan")}, "finite numbers"),
        ("1,r,1,0,S,5\n", {"weights": (0.65, 0.1, 0.2, 0.05)}, r"total-late \(0.1\) must be worth"),
        ("1,r,1,0,S,5\n", {"weights": (2, 1)}, "give 4 weights"),
        ("1,r,1,0,S,5\n", {"penalty": -1}, "penalty is -1"),
        ("1,r,1,0,S,5\n", {"capacity": 1}, "more than the 1 stations hold"),
        ("1,r,1,0,S,5\n", {"bls": 0, "als": 0}, "Give 1 to"),
        ("1,r,1,0,S,5\n", {"method": "mec-sab"}, "Did you mean mec-sabc"),
        ("1,r,1,0,S\n", {"header": "scenario,request,bls,als,station\n"}, "no column response_min"),
        ("", {}, "no rows|empty"),
        ("1,r,1,0,S,5\n1,q,0,0,S,5\n", {}, "Line 3 .* 'q' .* needs no unit"),
        ("1,r,1.5,0,S,5\n", {}, "not a whole number"),
        ("1,r,1,0,S,\n", {}, "no usable response_min"),
        ("1,r,1,0,S,-2\n", {}, "negative response"),
        ("1,r,1,0,S,5\n1,r,1,0,S,6\n", {}, "one station twice"),
        ("1,r,1,0,S,5\n1,r,2,0,T,6\n", {}, "more than one need"),
    ],
)
def test_bad_input_is_named(tmp_path, rows, changes, says):
    with pytest.raises(InputError, match=says):
        solved(tmp_path, rows, **changes)


def test_the_command_refuses_a_fleet_that_lacks_a_needed_type():
    flags = "--method mec --bls 4 --als 0 --within 10 --limit 30"
    assert "no ALS unit" in call("solve", CASES / "scenarios-1.csv", *flags.split(), code=2).stderr


@pytest.mark.parametrize(
    ("given", "says"),
    [
        ({"weights": (0.2, 0.65, 0.1, 0.05)}, "out of order"),
        ({"surrogate_weights": (0.3, 0.3)}, "out of order"),
        ({"within_min": 10, "limit_min": 9}, "below within_min"),
        ({"needs": [{"bls": 0}]}, "at least one unit"),
    ],
)
def test_bad_settings_are_named(given, says):
    with pytest.raises(ValidationError, match=says):
        CoverageSettings(**given)
