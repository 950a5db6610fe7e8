"""A strategy: who works where and when, who is sent, and where free units wait."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints
from emsplan.core.requests import DAY_MIN
from emsplan.core.roster import Roster
from emsplan.core.tactics import Tactics
from emsplan.core.targets import by_priority


@dataclass(frozen=True, eq=False)
class ProtectionRule:
    """The dispatch rule of `ptbo` (Konda et al., algorithm 1).

    A lower-priority call takes the nearest free unit that arrives within the call's bound, but
    passes over the protected station's last free unit. If none qualifies it takes the nearest.
    """

    protected: Ints  # [weekday, time slot] -> station, or -1; Monday is 0, slots divide the day
    bound_min: tuple[float, ...]  # per priority from 1; later priorities take the last

    def station_at(self, week_min: Floats) -> Ints:
        slot = week_min * self.protected.shape[1] // DAY_MIN
        return np.asarray(self.protected.ravel()[slot.astype(np.int64)])

    def bounds(self, priority: Ints) -> Floats:
        return by_priority(self.bound_min, priority)


class Region(NamedTuple):
    """What a cover policy has learned from the log. policy.json stores these field names."""

    xy: Floats  # [station, (east, north)]
    capacity: Ints
    drive_min: Floats  # [from, to], at routine speed
    start_min: float  # a routine trip from any other point takes start_min + min_per_km × km
    min_per_km: float
    # These are the urgent calls expected near each station, summed over a repeating period.
    calls_until: Floats  # [station, step]
    step_min: float
    horizon_min: Floats  # the drive from the nearest other station
    # Grid cell z holds the share `demand[z]` of those calls, and is reached from the stations
    # `reach_station[reach_first[z]:reach_first[z + 1]]`, on time with a falling `reach_chance`.
    demand: Floats
    reach_first: Ints
    reach_station: Ints
    reach_chance: Floats


@dataclass(frozen=True, eq=False)
class Cover:
    """A relocation policy, by its name in `simulation.policies`."""

    policy: str
    parameters: Mapping[str, float]
    region: Region
    max_moves: int | None = None  # by one crew in one shift


@dataclass(frozen=True, eq=False)
class Strategy:
    roster: Roster
    rule: ProtectionRule | None = None  # None sends the nearest unit that the call may take
    cover: Cover | None = None  # None sends every unit back to its own station
    tactics: Tactics | None = None  # in place of a cover policy

    @classmethod
    def flat(cls, allocation: Allocation, rule: ProtectionRule | None = None) -> "Strategy":
        """These units, around the clock."""
        return cls(Roster.flat(allocation), rule)
