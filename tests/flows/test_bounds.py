"""A date or a range that no service means is refused at once."""

from datetime import date, timedelta

import pytest

from emsplan import api
from emsplan.cli.main import main
from emsplan.errors import InputError
from emsplan.studies.splits import days_in_range


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--date", "9999-12-31"], "from 1900 to 2199"),
        (["--date", "0001-01-01", "--until", "0001-01-02"], "from 1900 to 2199"),
        (["--date", "2025-03-01", "--until", "9999-12-31"], "from 1900 to 2199"),
        (["--date", "2025-03-01", "--until", "2052-03-01"], "at most 1,096"),
    ],
)
def test_the_command_refuses_before_it_starts_a_server(demo, capsys, flags, message):
    assert main(["plan", str(demo.folder), *flags]) == 2
    assert message in capsys.readouterr().err
    assert not (demo.state / "prefect").exists()


def test_the_python_call_refuses_a_far_date_and_plans_the_last_one_allowed(demo):
    with pytest.raises(InputError, match="from 1900 to 2199"):
        api.plan(demo.folder, date=date.max)
    plan = api.plan(demo.folder, date=date(2199, 12, 31), methods=["uniform"], simulator="loss")
    assert plan["date"] == "2199-12-31"


def test_a_range_may_run_three_years_and_only_a_quarter_past_the_log():
    assert len(days_in_range(date(2023, 1, 1), date(2025, 12, 31))) == 1096
    end = date(2025, 6, 30)
    assert len(days_in_range(end, end + timedelta(92), log_ends=end)) == 93
    with pytest.raises(InputError, match="93 days of the range lie after"):
        days_in_range(end, end + timedelta(93), log_ends=end)
