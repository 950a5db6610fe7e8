"""The event log, from which the trace, the moves and the playback are read."""

from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, Ints, Records, inlined
from emsplan.simulation.operations.state import Log

# These things happen to a unit. All but AVAILABLE are logged.
(
    ON_DUTY,
    DISPATCHED,
    SET_OFF,
    ON_SCENE,
    LEFT_SCENE,
    AT_HOSPITAL,
    CLEAR,
    REASSIGNED,  # It is taken off its job on the way there.
    MOVED,  # The policy sends it to another site.
    SENT_HOME,
    AT_POST,
    AVAILABLE,
    MEAL_BREAK,
    OFF_DUTY,
) = range(14)

# Each crew's rows are in time order, though the log as a whole is not quite.
ROW = np.dtype(
    [
        ("time_min", "f8"),
        ("x", "f8"),
        ("y", "f8"),
        ("km", "f8"),  # the vehicle's odometer
        ("job", "i4"),  # the unit's latest
        ("crew", "i4"),
        ("post", "i4"),
        ("event", "i4"),
    ],
    align=True,
)


@inlined
def record(log: Log, event: int, unit: Any, time_min: float) -> None:
    """Log an event at the unit's present position."""
    if log.written[0] < len(log.rows):
        row = log.rows[log.written[0]]
        row.time_min, row.event, row.crew, row.job = time_min, event, unit.crew, unit.job
        row.x, row.y, row.km, row.post = unit.x, unit.y, unit.km, unit.post
    log.written[0] += 1


def find_rows(log: Records, event: int, jobs: int) -> Ints:
    """Find each job's row of this event for the last unit sent to it, or -1."""

    def find_last(event: int) -> Ints:
        rows, found = np.flatnonzero(log["event"] == event), np.full(jobs, -1)
        np.maximum.at(found, log["job"][rows], rows)
        return found

    rows = find_last(event)
    return np.where(rows > find_last(REASSIGNED), rows, -1)


def read_column(log: Records, column: str, rows: Ints) -> Floats:
    """Read a column at the rows from `find_rows`. An event that did not happen gives NaN."""
    return np.append(log[column].astype(float), np.nan)[rows]
