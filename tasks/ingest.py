"""Reading a service's calls, and telling Prefect when they have changed."""

import time

from prefect.events import Event, Resource
from prefect.events.clients import get_events_client
from prefect.utilities.asyncutils import run_coro_as_sync

from emsplan.ingest.files.writing import write_atomically
from emsplan.ingest.history import History
from emsplan.ingest.store import refresh
from emsplan.progress import log
from emsplan.service import Service
from emsplan.studies.planning import previous
from emsplan.tasks.runtime.task import local_task

CALLS_CHANGED = "emsplan.calls.changed"
# Files that never rest, such as a live log, are read after this many quiet periods.
_MOST_WAITS = 30

read_last_plan = local_task(previous.read_last_plan)


@local_task
def ingest(service: Service) -> History:
    """Take in what is new in the input files, and return the whole history."""
    history = refresh.refresh_and_load_history(service)
    log.info("Read %s calls on %d whole days", f"{history.calls.height:,}", len(history.days))
    return history


@local_task
def wait_for_quiet(service: Service) -> None:
    """Wait until the input files have stopped arriving and growing."""
    note, quiet_s = service.state / "quiet-inputs", service.settings.run.quiet_s
    signature = refresh.hash_inputs(service)
    if note.exists() and note.read_text() == signature:
        return
    started = changed = time.monotonic()
    while (now := time.monotonic()) < min(changed + quiet_s, started + _MOST_WAITS * quiet_s):
        time.sleep(0.2)
        if (latest := refresh.hash_inputs(service)) != signature:
            signature, changed = latest, now
    write_atomically(note, signature)


@local_task
def announce(service: Service, folder: str, history: History) -> bool:
    """Emit the event if this content has been neither announced nor planned on.

    Whether this refresh changed the store is not the test: `emsplan check` may have got there
    first, or a refresh may have been killed between storing and announcing.
    """
    note = service.state / "announced"
    if note.exists() and note.read_text() == history.digest:
        log.info("The calls have not changed")
        return False
    resource = {
        "prefect.resource.id": f"emsplan.service.{service.identity.name}",
        "emsplan.folder": folder,  # as the deployment spells it, for its trigger to match
    }
    payload = {"digest": history.digest, "calls": history.calls.height}
    run_coro_as_sync(
        _emit(Event(event=CALLS_CHANGED, resource=Resource(resource), payload=payload))
    )
    log.info("The calls have changed")
    note_announced(service, history)
    return True


async def _emit(event: Event) -> None:
    """Return once the server has the event. `emit_event` would lose it in silence."""
    async with get_events_client(checkpoint_every=1) as client:
        await client.emit(event)


def note_announced(service: Service, history: History) -> None:
    write_atomically(service.state / "announced", history.digest)
