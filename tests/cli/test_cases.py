"""The cases with independently computed answers, through the command line."""

import json
import subprocess
import sys

import pytest
from support import CASES, call, call_json

from emsplan.cli.main import COMMANDS, main

LINES = [json.loads(line) for line in (CASES / "expected.jsonl").read_text().splitlines()]
TBO = ["solve", "requests-1.csv", "--method", "tbo", "--fleet", "5", "--within", "8"]
REPLAY = ["replay", "requests-1.csv", "--allocation", "allocation.csv", "--within", "8"]


@pytest.mark.parametrize("case", LINES, ids=lambda case: " ".join(case["command"].split()[1:4]))
@pytest.mark.slow
def test_known_answer(case, capsys, monkeypatch):
    monkeypatch.chdir(CASES)
    code = main([*case["command"].split(), "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert code == (3 if case["expect"].get("status") == "infeasible" else 0)
    assert {key: printed[key] for key in case["expect"]} == pytest.approx(case["expect"], abs=1e-5)


@pytest.mark.slow
def test_a_solved_allocation_replays_to_the_dispatch_objective(tmp_path):
    solved = call_json(*TBO[:3], "dispatch-ilp", *TBO[4:], "--capacity", 2, cwd=CASES)
    assert {"method", "status", "objective", "bound", "allocation", "seconds"} <= set(solved)
    (tmp_path / "a.json").write_text(json.dumps(solved["allocation"]))
    kpi = call_json(*REPLAY[:3], tmp_path / "a.json", *REPLAY[4:], cwd=CASES)
    assert kpi["on_time"] == solved["objective"] == 40


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*TBO, "--capacity", "1", "--fleet", "99"], "more than the"),
        ([*TBO, "--method", "tob"], "Did you mean tbo?"),
        ([*TBO, "--method", "ptbo"], "Give bound"),
        ([*TBO, "--reserved", "1"], "no use for --reserved"),
        (TBO[:6], "needs --within"),
        (["solve", "absent.csv", *TBO[2:]], "absent.csv"),
        (["solve", "allocation.csv", *TBO[2:]], "time_min"),
    ],
)
def test_bad_input_gets_one_message(arguments, message, capsys, monkeypatch):
    monkeypatch.chdir(CASES)
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


def test_an_allocation_at_an_unknown_station_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("station,units\nS1,2\nSl,1\n")
    assert "'Sl'" in call(*REPLAY[:3], tmp_path / "a.csv", *REPLAY[4:], cwd=CASES, code=2).stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert "--json" in capsys.readouterr().out


@pytest.mark.slow
def test_solve_and_replay_load_neither_prefect_nor_mlflow():
    program = f"""
import sys
from emsplan.cli.main import main
assert main({TBO}) == main({REPLAY}) == 0
assert not {{"prefect", "mlflow"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=CASES, capture_output=True)
    assert done.returncode == 0, done.stderr
