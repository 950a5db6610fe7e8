"""Replaying published plans on their days' calls, once those have arrived."""

import json
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from emsplan.calls.history import History
from emsplan.errors import InputError
from emsplan.evaluation.publishing import published, read_plan
from emsplan.files.writing import json_text, write_whole
from emsplan.planning.follow_up import realised, running_total, sides_of
from emsplan.progress import log
from emsplan.service import Service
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
    for day in sorted(set(published(service)) & set(history.days)):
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


def track_record(service: Service, before: date) -> dict[str, Any] | None:
    """The running total of the plans before that day. A damaged record is left out."""
    records = []
    for day in (day for day in published(service) if day < before):
        with suppress(OSError, InputError, KeyError, TypeError, AttributeError):
            if (record := read_realised(service, day)) and record["format"] <= _FORMAT:
                if "baseline" not in record:  # the first release did not write it
                    record["baseline"] = read_plan(_path(service, day).parent)["baseline"]
                running_total([record])
                records.append(record)
    return running_total(records)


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
    found = realised(plan, history, service.settings, service.resolve)
    if found is None:
        return None
    record = {"format": _FORMAT, **found, "calls_digest": digest, "tracked": False}
    write_whole(_path(service, day), json_text(record))
    shares = (percent(at["on_time"], at["calls"]) if at else "–" for at in sides_of(found).values())
    log.info(
        "Priority 1 on time on the calls of %s: simulated, %s with the plan and %s with its "
        "baseline; in the log, %s",
        *(day, *shares),
    )
    return record


def _track(service: Service, day: date, record: dict[str, Any]) -> bool:
    plan = read_plan(_path(service, day).parent)
    run_id = plan["mlflow_run_id"]
    if run_id and amend(service, run_id, realised_run(plan, record)).warning:
        return False
    write_whole(_path(service, day), json_text(record | {"tracked": True}))
    return True


def _path(service: Service, day: date) -> Path:
    return service.plans / day.isoformat() / REALISED_FILE
