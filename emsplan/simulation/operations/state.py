"""Everything that the simulator reads and writes during a replay. Positions are km on a plane."""

from typing import NamedTuple

import numpy as np

from emsplan.core.arrays import Floats, Ints, Records
from emsplan.simulation.crews import Crews, Vehicles
from emsplan.simulation.travel import Travel

# These are the slots of the event queue. The units follow the first two, and the calls come last.
# So at one moment the shifts change first, then units become available, and then calls arrive.
SHIFT_SLOT, HOLD_SLOT, FIRST_UNIT_SLOT = range(3)

# A job is one vehicle's part in a call. Jobs are in order of ready_min.
JOB = np.dtype(
    [
        ("ready_min", "f8"),  # Call handling is over.
        ("week_min", "f8"),  # the local clock at that moment
        ("x", "f8"),
        ("y", "f8"),
        # These are the terms of the expected drive to the scene, which `drive_factor` multiplies.
        ("start_min", "f8"),
        ("min_per_km", "f8"),
        ("min_per_root_km", "f8"),
        ("drive_factor", "f8"),
        ("traffic", "f8"),  # the time of day's factor on routine trips
        ("stretch", "f8"),  # of the distance model, to agree with a router
        # These are the lengths of its stages.
        ("handling_min", "f8"),
        ("turnout_min", "f8"),
        ("scene_min", "f8"),
        ("transport_min", "f8"),
        ("handover_min", "f8"),
        ("cancelled_min", "f8"),  # from dispatch until it is cancelled
        ("clear_x", "f8"),
        ("clear_y", "f8"),
        ("call", "i4"),
        ("priority", "i1"),
        ("off_clock", "i1"),  # how many of handling and turnout pass before the clock starts
        ("als", "?"),  # It needs an advanced unit.
        ("cancelled", "?"),
    ],
    align=True,
)

# This is what a score needs of each job. The event log has the rest.
RESULT = np.dtype(
    [
        ("response_min", "f8"),  # on the target's clock; infinite until a unit arrives
        ("dispatch_min", "f8"),  # NaN until a unit is sent; only then are the next two set
        ("arrive_min", "f8"),
        ("scene_km", "f8"),
        # These are the distances, when the job came, of the nearest unit free and en route.
        ("free_km", "f8"),
        ("divert_km", "f8"),
        ("behind", "i8"),  # the next job in its waiting line, or -1
    ],
    align=True,
)

# Jobs wait first in, first out. Each priority has a line for advanced units, then one for any.
LINE = np.dtype([("first", "i8"), ("last", "i8")], align=True)

# A crew that comes back from its meal break has made this many moves in the shift that ends then.
SHIFT = np.dtype([("end_min", "f8"), ("moves", "i8")], align=True)

PROGRESS = np.dtype(
    [
        ("now", "f8"),
        ("received", "i8"),  # jobs
        ("waiting", "i8"),
        ("days_started", "i8"),
        ("moves", "i8"),
        ("move_ups", "i8"),
        ("risk", "f8"),
        ("overrun_min", "f8"),
    ],
    align=True,
)


class ServiceRules(NamedTuple):
    """How the service works, whatever the strategy."""

    queue: bool  # Otherwise a call that finds no unit is lost.
    dispatch_on_road: bool
    out_of_service: float  # the share of a crew's time
    zero_min: float  # the replay's minute 0 in UTC, so that all replays meet the same breaks
    probe_priority: int  # `free_km` and `divert_km` are found as for this priority; 0 skips them


class Log(NamedTuple):
    """Rows that do not fit are counted but not written, so an empty log costs almost nothing."""

    rows: Records
    written: Ints  # one value: how many rows there would be


class Simulation(NamedTuple):
    rules: ServiceRules
    travel: Travel
    jobs: Records
    sites: Floats  # [site, (east, north)]: the stations, and then the posts
    service_min: Floats  # by priority, the mean time from on scene to clear
    crews: Crews
    # Where units are moved, each permanent crew goes home at the start of its day.
    day_crew: Ints
    day_start_min: Floats
    # The rest changes as the replay runs.
    progress: Records  # one row
    events: Records
    units: Records
    vehicles: Vehicles
    shifts: Records  # by crew
    lines: Records
    results: Records
    log: Log
    scratch: Floats  # room for a value for each unit
