"""Deleting what is bulky and old, so that years of daily plans fit on a laptop.

Published JSON, tables and pictures, and MLflow's runs, are never deleted.
"""

import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import httpx
from prefect import get_client
from prefect.settings import get_current_settings

from emsplan.progress import log
from emsplan.report.page import REPORT_FILE
from emsplan.service import Service
from emsplan.tasks.runtime.task import local_task
from emsplan.wording import count

_DAY_S = 86_400
_DATE = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
_PLAN_FOLDERS = (_DATE, f"{_DATE}/earlier/*")
_FLOW_RUNS_AT_ONCE = 50  # a backlog is spread over several plans
_BULK_DELETE: Any = "/flow_runs/bulk_delete"  # the client has no method or type for this route


@local_task
def prune(service: Service) -> None:
    """What cannot be deleted now, as a file that is open, waits for the next plan."""
    settings = service.settings.run
    if not settings.prune:
        return
    before = oldest_kept(settings.keep_days)
    if reports := prune_files(service, before):
        log.info(
            "Deleted %s older than %s. run.prune = false keeps them",
            count(reports, "report"),
            count(settings.keep_days, "day"),
        )
    if get_current_settings().home == service.state / "prefect":  # never on the user's own server
        with suppress(httpx.HTTPError):
            _prune_flow_runs(datetime.fromtimestamp(before, UTC))


def oldest_kept(keep_days: int) -> float:
    return time.time() - keep_days * _DAY_S


def prune_files(service: Service, before: float) -> int:
    """Delete the files last written or used before that time, and count the published reports."""
    with service.lock("publish"):
        paths = (path for at in _PLAN_FOLDERS for path in service.plans.glob(f"{at}/{REPORT_FILE}"))
        reports = sum(_delete(path, before) for path in paths)
    for pattern in (f"artifacts/*/artifacts/{REPORT_FILE}", "cache/*", ".*.part"):
        for path in service.state.glob(pattern):
            _delete(path, before)
    return reports


def prune_cache(folder: Path, keep_mb: int) -> None:
    """Delete the cached results used least lately, until the rest fit."""
    files = [(path.stat(), path) for path in folder.iterdir()]
    size = 0
    for stat, path in sorted(files, key=lambda file: -file[0].st_mtime):
        size += stat.st_size
        if size > keep_mb * 1e6:
            path.unlink()


def _delete(path: Path, before: float) -> bool:
    with suppress(OSError):
        if path.stat().st_mtime < before:
            path.unlink()
            return True
    return False


def _prune_flow_runs(before: datetime) -> None:
    """Delete the old flow runs, with their task runs and logs.

    It is one request, since each deletion locks the database for the next, which then waits 2 s.
    """
    ended = ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]
    old = {"expected_start_time": {"before_": str(before)}, "state": {"type": {"any_": ended}}}
    wanted = {"flow_runs": old, "limit": _FLOW_RUNS_AT_ONCE}
    get_client(sync_client=True).request("POST", _BULK_DELETE, json=wanted)
