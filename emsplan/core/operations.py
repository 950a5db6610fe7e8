"""What the operations simulator knows of a service, beyond its job times and travel lines.

A zone is a catchment: the ground that is nearest to one of today's stations. Arrays by priority
start at priority 1, and later priorities take the last value.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.core.requests import DAY_MIN
from emsplan.core.targets import by_priority

BLOCKS = 8  # of three hours each


def block_of(clock_min: Floats) -> Ints:
    return (clock_min % DAY_MIN * BLOCKS // DAY_MIN).astype(np.int64)


def remoteness(zone_km: Floats) -> Floats:
    """Put a call's distance from its zone's station on a log scale, which is 0 at 1.5 km."""
    return np.asarray(np.log((zone_km + 0.5) / 2))


@dataclass(frozen=True, eq=False)
class Driving:
    """A drive to a call takes (start_min + per_km × km + per_root_km × √km) × its factor.

    The root makes short trips slower per kilometre, as a vehicle spends them speeding up.
    """

    start_min: Floats  # by priority, as are the next three
    per_km: Floats
    per_root_km: Floats
    spread: Floats  # standard deviation over mean
    by_block: Floats
    by_zone: Floats

    def factor(self, zone: Ints, clock_min: Floats) -> Floats:
        return np.asarray(self.by_zone[zone] * self.by_block[block_of(clock_min)])

    def terms(self, priority: Ints) -> tuple[Floats, Floats, Floats]:
        start, per_km = by_priority(self.start_min, priority), by_priority(self.per_km, priority)
        return start, per_km, by_priority(self.per_root_km, priority)

    def minutes(self, km: Floats, priority: Ints) -> Floats:
        """Give the expected drive, before the factors for place and hour."""
        start, per_km, per_root_km = self.terms(priority)
        return np.asarray(start + per_km * km + per_root_km * np.sqrt(km))


@dataclass(frozen=True, eq=False)
class Responders:
    """First responders. They do not depend on where the ambulances are, and are never all busy."""

    # "units" are rows of the log, "stations" a file, and "arrivals" hide in the log's own times.
    source: Literal["units", "stations", "arrivals"]
    chance: Floats  # [priority - 1, zone] that one is sent
    drive_min: Floats  # the mean in each zone, at a remoteness of 0
    slowing: float  # of the logarithm of that mean, with remoteness
    spread: float
    sites: Floats | None = None  # their stations, from which they drive like an ambulance
    in_arrivals: bool = False  # whether the log's arrival time is theirs where they come first

    def sent(self, priority: Ints, zone: Ints) -> Floats:
        return np.asarray(self.chance[np.minimum(priority, len(self.chance)) - 1, zone])

    def minutes(self, zone: Ints, zone_km: Floats) -> Floats:
        return np.asarray(self.drive_min[zone] * np.exp(self.slowing * remoteness(zone_km)))


@dataclass(frozen=True, eq=False)
class Hospitals:
    """A patient goes to each with a chance in proportion to exp(appeal − km / reach_km)."""

    names: tuple[str, ...]
    places: Floats  # (lat, lon)
    appeal: Floats | None = None  # None where patients go to the nearest
    reach_km: float = 1.0
    handover: Floats | None = None  # each one's handover time over the mean of all

    def log_chances(self, km: Floats) -> Floats:
        """Give them up to a constant, from the distances as [call, hospital]."""
        return np.asarray((0 if self.appeal is None else self.appeal) - km / self.reach_km)


def lognormal_sigma(spread: Floats | float) -> Floats:
    return np.asarray(np.sqrt(np.log1p(np.square(spread))))
