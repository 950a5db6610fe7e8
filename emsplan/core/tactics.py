"""Sending and posting units by coverage: the part of a strategy that `joint` tunes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """Where urgent calls come from, and how likely a unit is to reach them on time."""

    places: Floats  # (lat, lon) amid each cell's calls
    weight: Floats  # the cell's share of the demand to be covered
    drive: Floats  # [cell, term]: minutes to start, for each km, and for each √km
    chance: Floats  # of being on time, at expected drives of 0, 1, 2 … steps
    step_min: float

    def chances(self, km: Floats) -> Floats:
        """Give the chances of being on time, from distances as [site, cell]."""
        start, per_km, per_root_km = self.drive.T
        steps = (start + per_km * km + per_root_km * np.sqrt(km)) / self.step_min
        return np.asarray(np.interp(steps, np.arange(len(self.chance)), self.chance))


@dataclass(frozen=True)
class Post:
    """A standby point for one unit."""

    name: str
    lat: float
    lon: float
    proposed: bool  # by emsplan, so no one has checked that a vehicle can wait there


@dataclass(frozen=True)
class Sending:
    """Who is sent to a lower priority. Costs are in shares of coverage."""

    reach_km: tuple[float, ...]  # by priority from 1: how far off a unit still arrives in time
    slack_km: float = 2.0  # how much further than the nearest the unit may be
    km_cost: float = 0.005  # of each such kilometre
    hold_at: int = 0  # with no more units free than this, the call waits
    hold_min: float = 3.0  # but no longer than this


@dataclass(frozen=True)
class Posting:
    """Where free units wait. Costs are in shares of coverage."""

    discount: float = 0.02  # a site's gain shrinks by exp(−discount × km to it)
    km_cost: float = 0.001
    home_bonus: float = 0.005  # for a freed unit's own station
    threshold: float = 0.02  # the least gain for which a standing unit moves
    moves_per_shift: float = math.inf  # of a standing unit, in 12 hours


@dataclass(frozen=True)
class Table:
    """Where free units wait, in a form that a control room can follow from paper."""

    order: tuple[str, ...]  # with n units free, they belong at the first n of these sites
    freed_km: float  # the furthest that a freed unit goes to fill a gap
    standing_km: float  # and a standing one


@dataclass(frozen=True, eq=False)
class Tactics:
    """The tuned coverage rule. A plan stores these field names."""

    cells: Cells
    capacity: Mapping[str, int]  # how many free units may wait at each station
    busy_share: float = 0.3  # the chance that a unit is gone when it is needed
    sending: Sending | None = None  # None sends the nearest
    posting: Posting | None = None  # None sends every unit back to its own station
    divert_gain_min: float = math.inf
    posts: tuple[Post, ...] = ()
    table: Table | None = None  # what stands in for `posting` on the day sheet
    by_table: bool = False  # whether the table is followed

    def sites(self, stations: Sequence[str], places: Floats) -> tuple[list[str], Floats, Ints]:
        """Give the name, position and room of each place to wait: stations, and then posts."""
        spots = np.vstack([places, *((post.lat, post.lon) for post in self.posts)])
        room = [self.capacity.get(station, 0) for station in stations] + [1] * len(self.posts)
        return [*stations, *(post.name for post in self.posts)], spots, np.array(room)

    def on_paper(self, table: Table) -> "Tactics":
        """Give the tactics as followed from the table, where the nearest unit is always sent."""
        sending = self.sending and replace(self.sending, slack_km=0.0)
        return replace(self, sending=sending, table=table, by_table=True)
