"""Reading a service's calls. The store keeps its own account of what it has read."""

from emsplan.calls import store
from emsplan.calls.history import History
from emsplan.service import Service
from emsplan.tasks.caching import local_task


@local_task()
def ingest(service: Service) -> History:
    """Take in what is new in the input files, and return the whole history."""
    store.refresh(service)
    return store.load_history(service)
