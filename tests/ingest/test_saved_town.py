"""One invented town, saved in the ways that real exports have been, through the command line."""

import json
import re

import pytest
from support import ROOT

from emsplan.cli.main import main
from emsplan.ingest.store.refresh import load_history
from emsplan.service import Service

pytestmark = pytest.mark.slow
CASES = ROOT / "tests" / "cases" / "exports"
EXPECTED = [json.loads(line) for line in (CASES / "expected.jsonl").read_text().splitlines()]
# What the user must also be told, by the file.
TOLD = {
    "outcome-column.csv": r"240 calls .* Incident_Category, which looks like an outcome.* 158",
    "same-second": r"distinct calls they make 250, and as the same 240",
    "some-mpds.csv": r"144 rows is not under \[calls.priorities\]",
    "near-equal.csv.gz": r"too little to reverse it. Priority 1 has 2,000 calls.* 1,000",
    "silent-stations.csv": r"120 calls of 3, 4 .* taken as unknown",
    "no-decimal-point.csv": r"no decimal point",
    "stations-closed.csv": r"closed or planned, and were left out: 3\.",
}


def start(folder, flags):
    given = [str(CASES / flag) if (CASES / flag).exists() else flag for flag in flags]
    setup = ["--fleet", "4", "--timezone", "America/New_York", "--json"]
    return main(["init", str(folder), *given, *setup])


def places(folder):
    history = load_history(Service.open(folder))
    calls = history.calls.sort("call").select("lat", "lon")
    return calls.to_numpy(), history.stations.select("lat", "lon").sort("lat", "lon").to_numpy()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    assert start(folder, ["--calls", "plain.csv", "--stations", "stations.csv"]) == 0
    return places(folder)


def holds(found, expected):
    if isinstance(expected, dict):
        return all(holds(found[key], value) for key, value in expected.items())
    return found == expected


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: "+".join(case["init"][1:4:2]))
def test_case(case, plain, tmp_path, capsys):
    capsys.readouterr()
    code = start(tmp_path, case["init"])
    printed = json.loads(capsys.readouterr().out)
    if "refused" in case:
        assert code == 2 and re.search(case["refused"], printed["error"])
        return
    assert code == 0, printed
    for file in TOLD.keys() & set(case["init"]):
        assert re.search(TOLD[file], "\n".join(printed["warnings"]))
    assert main(["check", str(tmp_path), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert holds(summary, case["check"]), summary
    assert summary["rows"] == summary["calls"] + summary["merged"] + sum(
        summary["rejected"].values()
    )
    calls, stations = places(tmp_path)
    if summary["calls"] == 240:
        assert calls == pytest.approx(plain[0], abs=2e-5)
    if summary["stations"] == 4:
        assert sorted(stations.round(4).tolist()) == plain[1].tolist()
