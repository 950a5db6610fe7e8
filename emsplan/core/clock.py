"""From the service's local clock, which jumps twice a year, to the minutes of a replay."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from emsplan.core import time_zones
from emsplan.core.arrays import Floats, Ints
from emsplan.core.requests import DAY_MIN

MARGIN_DAYS = 8  # a weekly roster's duties reach this far beyond the days replayed
_STEP_MIN = 15  # every clock change falls on a multiple of this
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class Clock:
    """Local minutes are what the clock on the wall shows, counted from 1970-01-01 00:00."""

    days: Ints  # those replayed, in order
    timezone: str
    zero_min: float  # the replay's minute 0, in UTC minutes from 1970

    def moments(self, local_min: Floats) -> Floats:
        """Convert local minutes to the replay's.

        A time that the clocks repeat is taken as its first, and one that they skip as its end.
        """
        since, offset = self._offsets
        part = np.searchsorted(since, local_min, side="right") - 1
        next_change = np.append(since[1:] - offset[1:], np.inf)
        skips = np.append(offset[1:] > offset[:-1], False)
        utc_min = np.minimum(local_min - offset[part], np.where(skips, next_change, np.inf)[part])
        return np.asarray(utc_min - self.zero_min)

    def minutes_within(self, start_min: Floats, end_min: Floats) -> float:
        """Sum the parts of these spans of the replay that lie on its days."""
        if not len(self.days):
            return 0.0
        edges = self.moments(np.add.outer(self.days, (0, 1)) * float(DAY_MIN))
        ends = np.diff(edges).cumsum()
        elapsed = np.column_stack([np.append(0, ends[:-1]), ends]).ravel()
        before, after = (np.interp(at, edges.ravel(), elapsed) for at in (start_min, end_min))
        return float((after - before).sum())

    @cached_property
    def _offsets(self) -> tuple[Floats, Floats]:
        """The local minutes from which each offset from UTC holds, and those offsets."""
        zone = time_zones.load_time_zone(self.timezone)

        def offset_at(local_min: int) -> float:
            offset = zone.utcoffset(_EPOCH + timedelta(minutes=local_min))
            return (offset or timedelta()) / timedelta(minutes=1)

        first, last = (int(self.days[end]) if len(self.days) else 0 for end in (0, -1))
        days = range(first - MARGIN_DAYS, last + 2 * MARGIN_DAYS)
        since, offsets = [-np.inf], [offset_at(days[0] * DAY_MIN)]
        for day in days:
            if (later := offset_at((day + 1) * DAY_MIN)) != offsets[-1]:
                steps = range(day * DAY_MIN, (day + 1) * DAY_MIN + 1, _STEP_MIN)
                since.append(next(at for at in steps if offset_at(at) == later))
                offsets.append(later)
        return np.array(since), np.array(offsets)
