"""What the operations kernel reads and writes. Positions are km on a plane."""

from typing import NamedTuple

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.core.strategy import Region
from emsplan.simulation.policies.state import Policy

# One ambulance's part in a call. Jobs are in order of ready_min.
JOB = np.dtype(
    [
        ("ready_min", "f8"),  # call handling is over
        ("week_min", "f8"),  # the local clock at that moment
        ("handling_min", "f8"),
        ("turnout_min", "f8"),
        ("x", "f8"),
        ("y", "f8"),
        # The terms of `expected_min`, the drive to the scene. Luck multiplies that.
        ("start_min", "f8"),
        ("min_per_km", "f8"),
        ("min_per_root_km", "f8"),
        ("luck", "f8"),
        ("day_factor", "f8"),
        ("stretch", "f8"),  # of the distance model, to agree with a router
        ("service_min", "f8"),  # on scene to clear; if cancelled, dispatch to clear
        ("clear_x", "f8"),
        ("clear_y", "f8"),
        ("call", "i4"),
        ("priority", "i1"),
        ("off_clock", "i1"),  # how many of handling and turnout pass before the clock starts
        ("als", "?"),  # needs an advanced unit
        ("cancelled", "?"),
    ],
    align=True,
)

# How a job was served.
TRIP = np.dtype(
    [
        ("dispatch_min", "f8"),
        ("leave_min", "f8"),
        ("arrive_min", "f8"),
        ("response_min", "f8"),  # infinite until a unit is sent
        ("clear_min", "f8"),
        ("x", "f8"),  # where the unit set out from
        ("y", "f8"),
        ("scene_km", "f8"),  # the length of the drive to the scene, in effect
        ("km", "f8"),  # to the scene and on to where it came clear
        # When the job came: how far off the nearest free unit was, and one that could be diverted.
        ("free_km", "f8"),
        ("divert_km", "f8"),
        ("crew", "i4"),  # or -1
        ("post", "i4"),
        ("behind", "i4"),  # the next job in its queue, or -1
        ("from_station", "?"),
        ("diverted", "?"),  # an earlier unit was taken off it
    ],
    align=True,
)

MOVE = np.dtype(
    [("time_min", "f8"), ("crew", "i8"), ("origin", "i8"), ("station", "i8"), ("standing", "?")],
    align=True,
)


class Relocation(NamedTuple):
    policy: Policy
    region: Region


class NewDays(NamedTuple):
    """Where units are moved, a permanent crew goes home as its day starts, and may move anew."""

    crew: Ints
    start_min: Floats  # in time order


class Rules(NamedTuple):
    queue: bool
    dispatch_on_road: bool
    divert_gain_min: float  # infinite where units are never diverted
    typed: bool
    start_min: float  # a routine trip takes start_min + min_per_km × km
    min_per_km: float
    out_of_service: float  # the share of a crew's time
    zero_min: float  # the replay's minute 0 in UTC, so that all replays meet the same breaks
    stations: int  # the sites after these are standby posts
    probing: bool  # whether to fill in `free_km` and `divert_km`


class Dispatch(NamedTuple):
    """What a dispatcher goes by. The arrays by priority start at priority 1."""

    bound_min: Floats  # by priority: a scarce unit is spared if another arrives within this
    turnout_min: Floats  # by priority, the mean
    service_min: Floats  # by priority, the mean
    protected: Ints  # by job; empty with no protection rule
    # With a router, the km that give its time from each call's nearest stations. Else no rows.
    routed_station: Ints  # [call, rank]
    routed_km: Floats
