"""The relocation flow from end to end."""

import json
import shutil

import manual
import polars as pl
import support

from emsplan.demo import create_demo_service
from emsplan.relocation.advice import Advisor
from emsplan.settings.file import format_settings
from emsplan.settings.plan import PlanSettings
from emsplan.settings.studies import RelocationSettings


def test_the_flow(tmp_path, team, empty_mlflow):
    service = create_demo_service(tmp_path, weeks=6, stations=6, units=7, calls_per_week=400)
    small = RelocationSettings(summed=(True,), gamma=(0, 0.004), busy_share=(0.3,), max_moves=5)
    own = {"relocation": small, "plan": PlanSettings(time_limit_s=2)}
    (tmp_path / "emsplan.toml").write_text(format_settings(service.settings.model_copy(update=own)))
    shutil.copy(empty_mlflow, service.state / "mlflow.db")
    result = support.run_json("relocation", tmp_path, env=team)
    folder = tmp_path / "relocation"
    assert result == json.loads((folder / "relocation.json").read_text())
    assert result["mlflow_run_id"]
    manual.assert_documented("relocation", result)
    assert (folder / "report.html").exists()

    methods = [entry["method"] for entry in result["candidates"]]
    assert methods == ["none", "poisson-risk", "dmexclp", "compliance"]
    assert max(result["days"]["validation"]) < min(result["days"]["test"])
    assert [sweep["start"] for sweep in result["sweeps"]] == [
        "optimised",
        "proportional",
        "historical",
    ]
    for sweep in result["sweeps"]:
        none, cheap, dear = (trial["per_day"]["test"]["moves"] for trial in sweep["trials"][:3])
        assert 0 == none < dear < cheap
    assert max(entry["per_day"]["test"]["moves"] for entry in result["candidates"]) <= 5 * 7

    table = pl.read_csv(folder / "compliance.csv").group_by("free").agg(pl.sum("units"))
    assert table.sort("free").rows() == [(free, free) for free in range(1, 8)]
    posts = [name for name, n in result["compliance"][3]["stations"].items() for _ in range(n)]
    state = [{"unit": i, "status": "free", "station": name} for i, name in enumerate(posts)]
    assert Advisor(tmp_path, "compliance").advise(state).action == "stay"
    assert Advisor(tmp_path).advise(state).policy == result["method"]
