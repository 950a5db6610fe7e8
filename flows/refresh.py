"""Take in new exports, and emit the event that triggers a plan if their content is new."""

from typing import Any

from emsplan.service import Service
from emsplan.tasks.follow_up import follow_up
from emsplan.tasks.ingest import announce, ingest, wait_for_quiet
from emsplan.tasks.runtime.service_flow import local_flow


@local_flow
def refresh(folder: str) -> dict[str, Any]:
    """Read what is new in the input files. A file that fails the quality checks fails the run."""
    service = Service.open(folder)
    wait_for_quiet(service)
    history = ingest(service)
    changed = announce(service, folder, history)
    follow_up(service, history)
    return {"changed": changed, "digest": history.digest}
