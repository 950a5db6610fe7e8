"""The review of a log, on late calls whose causes are planted."""

from datetime import date

import numpy as np
import polars as pl
import pytest
import support
import towns
from pytest import approx
from reference import hidden_service as hidden

from emsplan.errors import InputError
from emsplan.studies.review import review

USUAL = {"x": 3.0, "handling_min": 1.0, "turnout_min": 1.0, "travel_min": 3.0, "station": "A"}
PLANTED = {
    "handling": {"handling_min": 6.0},
    "turnout": {"turnout_min": 7.0},
    "no_unit_nearby": {"station": "B", "travel_min": 17.0},
    "too_far": {"x": -12.0, "travel_min": 12.0},
    "slow_drive": {"travel_min": 9.0},
    "unknown": dict.fromkeys(("handling_min", "turnout_min", "travel_min")),
}


def town():
    """The nth cause makes n calls late, after 79 that are on time."""
    late = [USUAL | change for n, change in enumerate(PLANTED.values(), 1) for _ in range(n)]
    rows = pl.DataFrame([USUAL] * 79 + late)
    total = pl.col("handling_min") + pl.col("turnout_min") + pl.col("travel_min")
    rows = rows.with_columns(response_min=total.fill_null(12.5))
    return towns.history([0, 20], at=np.arange(100) * 600, service_min=20, **rows.to_dict())


def test_each_late_call_gets_its_cause_and_each_cause_its_cost():
    found = review(town(), towns.settings(travel={"fit": False})).to_json()
    assert found["causes"] == {cause: n for n, cause in enumerate(PLANTED, 1)}
    assert found["late"] == 21
    assert found["cost_by_priority"]["1"]["slow_drive"] == approx(0.05)
    months = {month: (kpi["calls"], kpi["on_time"]) for month, kpi in found["by_month"].items()}
    assert months == {"2024-01": (75, 75), "2024-02": (25, 4)}
    for view in ("by_area", "by_hour"):
        assert sum(kpi["calls"] for kpi in found[view].values()) == 100


def test_a_period_is_kept_to_and_an_empty_one_is_refused():
    assert review(town(), towns.settings(), last=date(2024, 1, 31)).to_json()["late"] == 0
    with pytest.raises(InputError, match="runs from 2024-01-01"):
        review(town(), towns.settings(), first=date(2025, 1, 1))


@pytest.mark.slow
def test_init_and_review_as_a_user_runs_them(tmp_path):
    truth, name = hidden.Truth(weeks=6), "North <b>Vale</b>"
    files = hidden.write(truth, tmp_path / "log")
    flags = [part for flag, value in files.items() for part in (f"--{flag}", value)]
    flags += ["--calls", tmp_path / "log" / "calls.csv", "--standard", "nfpa1710", "--name", name]
    support.call("init", tmp_path / "city", *flags)
    assert set(pl.read_csv(tmp_path / "city" / "roster.csv")["station"]) == set("ABCDEF")

    found = support.call_json("review", tmp_path / "city")
    calls = hidden.run(truth).filter(priority=1)
    driven = ((calls["on scene"] - calls["en route"]) <= 8).mean()
    urgent = found["observed"]["by_priority"]["1"]
    assert urgent["on_time"] / urgent["calls"] == approx(driven, abs=0.005)
    page = (tmp_path / "city" / "review" / "report.html").read_text("utf-8")
    assert "North &lt;b&gt;Vale" in page
    assert name not in page
