import json
from datetime import date

import pytest

from emsplan.cli.plan_view import show_backtest
from emsplan.report.plan import describe_track_record
from emsplan.service import Service
from emsplan.studies.planning.follow_up import OnTime, read_follow_up, sum_follow_ups
from emsplan.tasks.follow_up import track_record


def kpi(calls, on_time):
    return {"by_priority": {"1": {"calls": calls, "on_time": on_time}}}


def record(day, calls, plan, baseline, logged=None):
    found = {"format": 1, "date": f"2025-03-0{day}", "realised": kpi(calls, plan)}
    found["candidates"] = {"current": kpi(calls, baseline)}
    return found | ({"baseline": "current", "logged": kpi(calls, logged)} if logged else {})


RECORDS = [record(1, 20, 18, 15, 16), record(2, 30, 24, 25, 21)]


def test_the_running_total_sums_calls_and_says_what_is_simulated():
    total = sum_follow_ups([read_follow_up(each, 1) for each in RECORDS], 1)
    assert total.gain.value == pytest.approx(2 / 50)
    text = describe_track_record(total)
    assert text.startswith("Simulated on the real calls of 2 planned days, the plans reach 84.0%")
    assert "baseline 80.0%" in text and "inside the noise" in text
    assert text.endswith("What really happened, by the log, was 74.0%.")


def test_the_track_record_reads_older_records_and_skips_damaged_and_later_ones(tmp_path):
    stored = [*RECORDS, record(3, 10, 10, 5), {"format": 1}, record(5, 99, 99, 0, 1)]
    for day, content in enumerate(stored, 1):
        folder = tmp_path / "plans" / f"2025-03-0{day}"
        folder.mkdir(parents=True)
        (folder / "plan.json").write_text('{"format": 1, "baseline": "current"}')
        (folder / "realised.json").write_text(json.dumps(content))
    total = track_record(Service(tmp_path, None), date(2025, 3, 5), 1)
    assert total.plan == OnTime(days=3, calls=60, on_time=52)
    assert "on 2 of those days, by the log, was 74.0%" in describe_track_record(total)
    assert track_record(Service(tmp_path, None), date(2025, 3, 1), 1) is None


def test_a_backtest_prints_each_day_beside_its_baseline_and_the_log(capsys):
    plan = {
        "method": "m",
        "baseline": "current",
        "candidates": [{"method": "m", "test": kpi(4, 3)}],
    }
    show_backtest([plan | {"date": each["date"], "realised": each} for each in RECORDS], 1)
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if "2025-" in line]
    assert [row[2:] for row in rows] == [
        ["75.0%", "90.0%", "75.0%", "80.0%", "+15.0"],
        ["75.0%", "80.0%", "83.3%", "70.0%", "+4.0"],
    ]
