"""Plan each of a range of past dates from the calls before it, and replay it on its day."""

from typing import Any

from emsplan.daily import read_day
from emsplan.flows.plan import plan
from emsplan.service import Service
from emsplan.studies.splits import days_in_range
from emsplan.tasks.follow_up import follow_up, read_realised
from emsplan.tasks.ingest import ingest
from emsplan.tasks.runtime.service_flow import service_flow


@service_flow
def backtest(
    folder: str,
    first: str,
    last: str,
    methods: list[str] | None = None,
    simulator: str | None = None,
    levers: list[str] | None = None,
    ladder: bool = False,
) -> list[dict[str, Any]]:
    """Give each date's plan, with the key `realised`, which is None if the log lacks that day."""
    service = Service.open(folder)
    start, end = read_day(service.settings, first), read_day(service.settings, last)
    days_in_range(start, end)  # before the exports are read
    history = ingest(service)
    days = days_in_range(start, end, max(history.days, default=start))
    follow_up(service, history)  # of the plans that are about to be replaced
    return [
        plan(folder, day.isoformat(), methods, simulator, levers, ladder)
        | {"realised": read_realised(service, day)}
        for day in days
    ]
