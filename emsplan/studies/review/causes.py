"""Why each late call was late."""

import numpy as np
import polars as pl

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.geometry import km_between, points
from emsplan.core.roster import Roster
from emsplan.core.world import World
from emsplan.fit.logged import count_jobs_under_way, received_minutes
from emsplan.fit.today.trips import home_stations

CAUSES = {
    "handling": "Call handling",
    "turnout": "Turnout",
    "no_unit_nearby": "No unit free nearby",
    "too_far": "Too far from any station",
    "slow_drive": "A slow drive",
    "unknown": "Unknown",
}
_HANDLING, _TURNOUT, _NO_UNIT, _TOO_FAR, _SLOW_DRIVE, _UNKNOWN = range(len(CAUSES))


def find_causes(world: World, response_min: Floats, roster: Roster | None) -> Ints:
    """Give each call's cause as an index into `CAUSES`. It means something only for a late call.

    A call is too far if it would be late with a usual handling, turnout and drive from the nearest
    station. Otherwise the cause is the stage that ran furthest over its usual time.
    """
    calls, model, priority = world.calls, world.model, world.requests.priority
    off = model.practice.off_clock(priority)

    def logged(column: str) -> Floats:
        return calls[column].cast(pl.Float64).to_numpy()

    def usual(column: str) -> Floats:
        return (
            calls.select(pl.median(column).over("priority").cast(pl.Float64).fill_null(0))
            .to_series()
            .to_numpy()
        )

    nearest_min = world.requests.response_min[world.requests.first[:-1]] - model.lead_min(priority)
    nearest_min = np.where(calls["located"], nearest_min, usual("travel_min"))
    handling = (logged("dispatch_min") - usual("handling_min")) * (off < 1)
    turnout = (logged("turnout_min") - usual("turnout_min")) * (off < 2)
    lead_min = model.practice.on_clock(priority, logged("dispatch_min"), logged("turnout_min"))
    drive = (
        np.where(np.isnan(logged("travel_min")), response_min - lead_min, logged("travel_min"))
        - nearest_min
    )
    further = np.minimum(_further_min(world, roster, drive, nearest_min), np.maximum(drive, 0))
    waited = calls["waited"].to_numpy()

    over = np.zeros((len(CAUSES), len(priority)))
    over[_HANDLING], over[_TURNOUT] = handling * ~waited, turnout
    over[_NO_UNIT], over[_SLOW_DRIVE] = np.nan_to_num(handling * waited) + further, drive - further
    # With no position, a call's drive cannot be judged.
    over[[_NO_UNIT, _SLOW_DRIVE]] *= calls["located"].to_numpy()
    over = np.nan_to_num(over)
    # What the logged stages leave unexplained competes with them.
    usual_min = (
        model.practice.on_clock(priority, usual("handling_min"), usual("turnout_min")) + nearest_min
    )
    over[_UNKNOWN] = np.nan_to_num(response_min) - usual_min - over.sum(axis=0) + 1e-9
    too_far = calls["located"].to_numpy() & (
        usual_min > model.practice.targets.thresholds(priority)
    )
    return np.where(too_far, _TOO_FAR, over.argmax(axis=0))


def _further_min(world: World, roster: Roster | None, drive: Floats, nearest_min: Floats) -> Floats:
    """Give the minutes of a drive that are due to its unit not being at the nearest station.

    Where the unit's station is unknown, that is all of the extra time if a job was under way
    around the nearest one.
    """
    calls, index = world.calls, home_stations(world.calls, world, roster)
    km = km_between(points(world.stations)[index], points(calls))
    from_home = world.model.travel.by_distance.minutes(km, world.requests.priority) - nearest_min
    from_home = np.where(index == calls["nearest"].to_numpy(), 0, from_home.clip(0))
    return np.where(index >= 0, from_home, np.nan_to_num(drive) * _busy_nearby(world))


def _busy_nearby(world: World) -> Bools:
    """Whether, as each call came in, a job was under way around its nearest station."""
    calls = world.calls
    # Each station has a stretch of one long time line, so that one count serves them all.
    received = received_minutes(calls) + 1e8 * calls["nearest"].to_numpy()
    sent = received + calls["dispatch_min"].fill_null(0).to_numpy() + 1e-3
    return (
        count_jobs_under_way(sent, sent + calls["busy_min"].cast(pl.Float64).to_numpy(), received)
        > 0
    )
