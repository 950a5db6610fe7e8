"""Expected travel time between any two points, by priority and time of day."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import km_table
from emsplan.core.requests import DAY_MIN


class Router(Protocol):
    """Raw driving times. The travel model scales them to the log and fills the holes.

    A router can be pickled, and does its own caching.
    """

    def minutes(self, origins: Floats, destinations: Floats) -> Floats:
        """Give [origin, destination] between (lat, lon) points, with NaN where no route is."""
        ...


@dataclass(frozen=True, eq=False)
class Lines:
    """minutes = start_min + pace × length, where length is km or a router's own minutes.

    Entry p is for priority p, and later priorities take the last. Entry 0 is for routine trips:
    to hospital, back to a station, and relocations.
    """

    start_min: Floats
    pace: Floats
    spread: Floats  # standard deviation over mean

    def entry(self, priority: Ints | int) -> Ints:
        return np.asarray(np.minimum(priority, len(self.pace) - 1))

    def minutes(self, length: Floats, priority: Ints | int) -> Floats:
        entry = self.entry(priority)
        return np.asarray(self.start_min[entry] + self.pace[entry] * length)


ROUTINE = 0


@dataclass(frozen=True, eq=False)
class TravelModel:
    by_distance: Lines
    day_factor: Floats  # per equal part of the day; all ones where the log shows no daily cycle
    router: Router | None = None
    by_router: Lines | None = None
    notes: tuple[str, ...] = ()
    fitted: bool = False

    def table(self, origins: Floats, destinations: Floats, priority: int = 1) -> Floats:
        """Give minutes as [origin, destination], averaged over the day."""
        km = km_table(origins, destinations)
        raw = self.router.minutes(origins, destinations) if self.router else None
        return self.minutes(km, raw, priority)

    def minutes(self, km: Floats, routed_min: Floats | None, priority: Ints | int) -> Floats:
        """Use the router's minutes where it gave some, and the distance elsewhere."""
        straight = self.by_distance.minutes(km, priority)
        if routed_min is None or self.by_router is None:
            return straight
        return np.where(
            np.isfinite(routed_min), self.by_router.minutes(routed_min, priority), straight
        )

    def factor(self, clock_min: Floats) -> Floats:
        part = clock_min % DAY_MIN * len(self.day_factor) // DAY_MIN
        return self.day_factor[part.astype(np.int64)]

    def spread(self, priority: Ints) -> Floats:
        lines = self.by_router or self.by_distance
        return lines.spread[lines.entry(priority)]
