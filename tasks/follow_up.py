"""Replaying published plans on their days' calls, once those have arrived."""

import json
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files.writing import format_json, write_atomically
from emsplan.ingest.history import History
from emsplan.progress import log
from emsplan.service import Service
from emsplan.studies.planning.follow_up import (
    TrackRecord,
    read_follow_up,
    replay_on_its_day,
    sum_follow_ups,
)
from emsplan.studies.publishing import list_plan_dates, read_plan
from emsplan.tasks.runtime.fingerprint import fingerprint
from emsplan.tasks.runtime.task import local_task
from emsplan.tasks.tracking.client import amend
from emsplan.tasks.tracking.runs import realised_run
from emsplan.wording import percent

REALISED_FILE = "realised.json"
_FORMAT = 1
# A day whose calls are corrected later is replayed again, but only among this many latest days.
_CORRECTED_WITHIN = 60


@local_task
def follow_up(service: Service, history: History, tracking: bool = True) -> None:
    """Bring every plan's realised.json and MLflow runs up to date. A fault costs only its plan."""
    for day in sorted(set(list_plan_dates(service)) & set(history.days)):
        try:
            record = _replayed(service, history, day)
            if record and tracking and not record["tracked"]:
                tracking = _track(service, day, record)  # one failure is enough for this run
        except Exception as error:
            log.warning("The plan of %s could not be followed up: %s", day, error)


def read_realised(service: Service, day: date) -> dict[str, Any] | None:
    try:
        record: dict[str, Any] = json.loads(_path(service, day).read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None
    return record


def track_record(service: Service, before: date, priority: int) -> TrackRecord | None:
    """Add up how the plans before that day fared. A damaged record is left out."""
    records = []
    for day in (day for day in list_plan_dates(service) if day < before):
        with suppress(OSError, InputError, KeyError, TypeError, AttributeError, ValueError):
            if (record := read_realised(service, day)) and record["format"] <= _FORMAT:
                if "baseline" not in record:  # the first release did not write it
                    record["baseline"] = read_plan(_path(service, day).parent)["baseline"]
                records.append(read_follow_up(record, priority))
    return sum_follow_ups(records, priority)


def _replayed(service: Service, history: History, day: date) -> dict[str, Any] | None:
    record = read_realised(service, day)
    if record and record["format"] > _FORMAT:
        return None
    if record and day not in history.days[-_CORRECTED_WITHIN:]:
        return record
    calls = history.calls.filter(pl.col("day") == day)
    digest = fingerprint(calls.write_csv())[:16]
    if record and record["calls_digest"] == digest:
        return record
    plan = read_plan(_path(service, day).parent)
    found = replay_on_its_day(plan, history, service.settings, service.resolve)
    if found is None:
        return None
    record = {"format": _FORMAT, **found, "calls_digest": digest, "tracked": False}
    write_atomically(_path(service, day), format_json(record))
    priority = service.settings.objective.priority
    sides = read_follow_up(found, priority)
    shares = (percent(at.share) if at else "–" for at in (sides.plan, sides.baseline, sides.logged))
    log.info(
        "Priority %d on time on the calls of %s: simulated, %s with the plan and %s with its "
        "baseline; in the log, %s",
        *(priority, day, *shares),
    )
    return record


def _track(service: Service, day: date, record: dict[str, Any]) -> bool:
    plan = read_plan(_path(service, day).parent)
    run_id = plan["mlflow_run_id"]
    if run_id and amend(service, run_id, realised_run(plan, record)).warning:
        return False
    write_atomically(_path(service, day), format_json(record | {"tracked": True}))
    return True


def _path(service: Service, day: date) -> Path:
    return service.plans / day.isoformat() / REALISED_FILE
