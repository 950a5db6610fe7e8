"""Makes scenarios from the log: each day's incidents in one window of the clock."""

from dataclasses import dataclass

import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.geometry import points
from emsplan.core.requests import DAY_MIN
from emsplan.core.world import World
from emsplan.models.two_types.scenarios import Scenarios
from emsplan.settings.fleet import CoverageSettings
from emsplan.wording import clock

_STEP_MIN = 15


@dataclass(frozen=True)
class Window:
    """A stretch of the local clock.

    Past midnight it wraps round to the same day's first minutes, as the next may be a test day.
    """

    start_min: int
    length_min: int

    def __str__(self) -> str:
        return f"{clock(self.start_min)} to {clock((self.start_min + self.length_min) % DAY_MIN)}"

    def holds(self, clock_min: Floats) -> Bools:
        return (clock_min - self.start_min) % DAY_MIN < self.length_min


def choose_window(clock_min: Floats, shift: Window, settings: CoverageSettings) -> Window:
    """Take the window in the settings if it starts during `shift`, or else the busiest.

    It ends with `shift` at the latest, since another fleet takes over then.
    """
    room_min = shift.length_min if shift.length_min < DAY_MIN else DAY_MIN + settings.window_min
    if settings.window_start is not None:
        hours, minutes = map(int, settings.window_start.split(":"))
        offset = (hours * 60 + minutes - shift.start_min) % DAY_MIN
        if offset < shift.length_min:
            return Window(hours * 60 + minutes, min(settings.window_min, room_min - offset))
    length_min = min(settings.window_min, room_min)
    windows = [
        Window((shift.start_min + offset) % DAY_MIN, length_min)
        for offset in range(0, room_min - length_min + 1, _STEP_MIN)
    ]
    return max(windows, key=lambda window: np.count_nonzero(window.holds(clock_min)))


def scenarios_in(world: World, days: Ints, window: Window) -> Scenarios:
    """Make one scenario for each of the sorted `days`, even if its window has no calls.

    Every station is offered to every incident, not only the call's feasible ones.
    """
    day = world.requests.day
    keep = np.flatnonzero(window.holds(world.calls["clock_min"].to_numpy()) & np.isin(day, days))
    keep = keep[np.argsort(day[keep], kind="stable")]
    calls, model = world.calls[keep], world.model
    priority, scenes = calls["priority"].to_numpy(), points(calls)
    factor = model.travel.factor(calls["clock_min"].to_numpy())
    response_min = np.empty((calls.height, world.stations.height))
    for level in np.unique(priority).tolist():
        own = priority == level
        travel_min = model.travel.table(points(world.stations), scenes[own], level).T
        response_min[own] = model.jobs.lead_min(level) + travel_min * factor[own, None]
    first = np.append(np.searchsorted(day[keep], days), len(keep))
    bls, als = calls["job_bls"].to_numpy(), calls["job_als"].to_numpy()
    return Scenarios(world.requests.stations, first, bls, als, response_min, priority)
