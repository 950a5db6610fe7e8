"""Two scores on the same days: the gain, its cost, and who loses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from emsplan.core.intervals import Interval, difference, gain
from emsplan.core.outcome import Tally
from emsplan.core.score import Score


@dataclass(frozen=True)
class Loss:
    """A priority, or the priority 1 calls of an area, with fewer on time than before."""

    kind: Literal["area", "priority"]
    name: str
    calls: int  # before
    before: float  # the share on time
    after: float
    change: Interval

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"change": self.change.to_json()}


@dataclass(frozen=True, eq=False)
class Comparison:
    before: Score
    after: Score
    gain: Mapping[int, Interval]  # in each priority's share on time
    worse_off: tuple[Loss, ...]  # priorities, then areas from the deepest fall

    def to_json(self) -> dict[str, Any]:
        return {
            "days": self.before.days.astype("datetime64[D]").astype(str).tolist(),
            "before": self.before.to_json(),
            "after": self.after.to_json(),
            "gain": {str(priority): found.to_json() for priority, found in self.gain.items()},
            "worse_off": [loss.to_json() for loss in self.worse_off],
        }


def compare(before: Score, after: Score) -> Comparison:
    changes = gains(before, after)
    losses = [
        _loss("priority", str(priority), before.tally, after.tally, priority)
        for priority, change in changes.items()
        # A share near 100% hardly moves, so a clearly longer wait also makes its fall count.
        if change.high < 0 or (change.value < 0 and minutes_saved(before, after, priority).high < 0)
    ]
    areas = [area for area in area_changes(before, after) if area.change.high < 0]
    areas.sort(key=lambda loss: loss.change.value)
    return Comparison(before, after, changes, (*losses, *areas))


def gains(before: Score, after: Score) -> dict[int, Interval]:
    return {p: gain(after.tally, before.tally, p) for p in after.kpi.by_priority}


def minutes_saved(before: Score, after: Score, priority: int | None = None) -> Interval:
    """In the mean response of the calls served, paired by day."""
    return difference(*before.served(priority), *after.served(priority))


def area_changes(before: Score, after: Score) -> Iterator[Loss]:
    """In the priority 1 calls of each area that has some, whether it loses or not."""
    later = after.by_area()
    for name, earlier in before.by_area().items():
        if name in later and np.any(earlier.priority == 1):
            tallies = (side.tally(before.targets, before.days) for side in (earlier, later[name]))
            yield _loss("area", name, next(tallies), next(tallies), 1)


def _loss(
    kind: Literal["area", "priority"], name: str, before: Tally, after: Tally, priority: int
) -> Loss:
    calls, change = int(before.calls[:, priority - 1].sum()), gain(after, before, priority)
    return Loss(kind, name, calls, before.share(priority), after.share(priority), change)
