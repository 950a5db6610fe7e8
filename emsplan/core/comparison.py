"""Two scores on the same days: the gain, who loses, the limits broken, and the verdict."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from emsplan.core.intervals import Interval, difference, gain
from emsplan.core.objective import EQUAL_HOURS, FEW_CALLS, Objective
from emsplan.core.outcome import Tally
from emsplan.core.score import Score

Tone = Literal["good", "mixed", "noise", "bad"]


@dataclass(frozen=True)
class Loss:
    """A priority, or the objective's priority in one area, with fewer calls on time than before."""

    kind: Literal["area", "priority"]
    name: str
    calls: int  # before
    before: float  # the share on time
    after: float
    change: Interval

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"change": self.change.to_json()}


@dataclass(frozen=True)
class Breach:
    """One of the objective's limits that a change breaks."""

    limit: str  # its key under [limits]
    text: str  # a whole sentence, with the figures
    caution: str = ""  # the same as a short clause, unless the list of losers says it already

    def to_json(self) -> dict[str, str]:
        return {"limit": self.limit, "text": self.text}


@dataclass(frozen=True)
class Verdict:
    """Only `good` may be shown in green. A clear gain with any caution is `mixed`."""

    tone: Tone
    cautions: tuple[str, ...]  # short clauses, the gravest first: "driving rises by 62%"
    few_calls: bool  # There are too few calls to judge by, so the tone is `noise`.


@dataclass(frozen=True, eq=False)
class Comparison:
    before: Score
    after: Score
    objective: Objective
    gain: Mapping[int, Interval]  # in each priority's share on time
    worse_off: tuple[Loss, ...]  # priorities, then areas from the deepest fall
    losing_hours: tuple[str, ...] = ()  # the times of day that lose, where a study has looked

    @property
    def priority(self) -> int:
        """The priority by which the change is judged."""
        return self.objective.priority

    @cached_property
    def breaches(self) -> tuple[Breach, ...]:
        return (*_longer_waits(self), *_area_falls(self), *_more_driving(self))

    @cached_property
    def verdict(self) -> Verdict:
        cautions = tuple(_cautions(self))
        figures = self.after.kpi.by_priority.get(self.priority)
        if figures is None or figures.calls < FEW_CALLS:
            return Verdict("noise", cautions, few_calls=True)
        tone: Tone = self.gain[self.priority].tone
        return Verdict("mixed" if tone == "good" and cautions else tone, cautions, few_calls=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "days": self.before.days.astype("datetime64[D]").astype(str).tolist(),
            "before": self.before.to_json(),
            "after": self.after.to_json(),
            "gain": {str(priority): found.to_json() for priority, found in self.gain.items()},
            "worse_off": [loss.to_json() for loss in self.worse_off],
            "breaches": [breach.to_json() for breach in self.breaches],
            "verdict": {"tone": self.verdict.tone, "cautions": list(self.verdict.cautions)},
        }


def compare(before: Score, after: Score, objective: Objective | None = None) -> Comparison:
    """Pair two scores by day. They are judged by their own objective unless another is given."""
    objective, changes = objective or after.objective, gains(before, after)
    losses = [
        _loss("priority", str(priority), before.tally, after.tally, priority)
        for priority, change in changes.items()
        # A share near 100% hardly moves, so a clearly longer wait also makes its fall count.
        if change.high < 0 or (change.value < 0 and minutes_saved(before, after, priority).high < 0)
    ]
    areas = [a for a in area_changes(before, after, objective.priority) if a.change.high < 0]
    areas.sort(key=lambda loss: loss.change.value)
    return Comparison(before, after, objective, changes, (*losses, *areas))


def gains(before: Score, after: Score) -> dict[int, Interval]:
    """Estimate the change in each priority's share on time."""
    return {p: gain(after.tally, before.tally, p) for p in after.kpi.by_priority}


def minutes_saved(before: Score, after: Score, priority: int | None = None) -> Interval:
    """Estimate the fall in the mean response of the calls served, paired by day."""
    return difference(*before.served(priority), *after.served(priority))


def area_changes(before: Score, after: Score, priority: int | None = None) -> Iterator[Loss]:
    """Give the change for a priority, by default the objective's, in each area with its calls."""
    later, priority = after.by_area(), priority or after.objective.priority
    for name, earlier in before.by_area().items():
        if name in later and np.any(earlier.priority == priority):
            old, new = (side.tally(before.targets, before.days) for side in (earlier, later[name]))
            yield _loss("area", name, old, new, priority)


def _loss(
    kind: Literal["area", "priority"], name: str, before: Tally, after: Tally, priority: int
) -> Loss:
    calls, change = int(before.calls[:, priority - 1].sum()), gain(after, before, priority)
    return Loss(kind, name, calls, before.share(priority), after.share(priority), change)


def _longer_waits(comparison: Comparison) -> Iterator[Breach]:
    """The other priorities may wait only so much longer, and a target that was met must stay met.

    A priority with few calls is judged only if it clearly waits longer.
    """
    before, after, objective = comparison.before, comparison.after, comparison.objective
    most = objective.limits.lower_priority_mean
    if most == math.inf:
        return
    judged = {
        p: figures
        for p, figures in after.kpi.by_priority.items()
        if p != objective.priority
        if figures.calls >= FEW_CALLS or minutes_saved(before, after, p).high < 0
    }
    late = {loss.name for loss in comparison.worse_off if loss.kind == "priority"}
    for p, figures in judged.items():
        old, new = before.kpi.by_priority.get(p, figures).mean_min, figures.mean_min
        if old and new and new > (1 + most) * old + 1e-9:
            yield Breach(
                "lower_priority_mean",
                f"Priority {p}'s mean response rises from {old:.1f} to {new:.1f} min.",
                "" if str(p) in late else f"priority {p} waits {new - old:.1f} min longer",
            )
    for p in judged:
        if objective.shortfall(after.tally, p) and not objective.shortfall(before.tally, p):
            yield Breach(
                "lower_priority_mean",
                f"Priority {p} no longer meets its target.",
                "" if str(p) in late else f"priority {p} no longer meets its target",
            )


def _area_falls(comparison: Comparison) -> Iterator[Breach]:
    most = comparison.objective.limits.area_points / 100
    for loss in comparison.worse_off:
        if loss.kind == "area" and loss.change.high < -most:
            area = comparison.before.area_names.get(loss.name, f"the area {loss.name}")
            fall = f"{loss.before:.1%} to {loss.after:.1%}"
            text = f"Priority {comparison.priority} in {area} falls from {fall}."
            yield Breach("area_points", text)


def _more_driving(comparison: Comparison) -> Iterator[Breach]:
    """Move-ups are judged by the crews' mean. A policy also holds each crew to the cap."""
    before, after = comparison.before.cost, comparison.after.cost
    limits = comparison.objective.limits
    if after.km > (1 + limits.driving) * max(before.km, 1e-12) + 1e-9:
        rise = f" by {after.km / before.km - 1:.0%}" if before.km else ""
        text = f"Kilometres a day rise from {before.km:,.0f} to {after.km:,.0f}."
        yield Breach("driving", text, f"driving rises{rise}")
    moves = 12 * after.move_ups / max(after.unit_hours, 1e-9)
    if moves > limits.moves_per_shift + 1e-9:
        text = f"A crew moves up from a station {moves:.1f} times in 12 hours."
        yield Breach("moves_per_shift", text, f"a crew moves up {moves:.1f} times in 12 hours")


def _cautions(comparison: Comparison) -> Iterator[str]:
    priorities = [loss.name for loss in comparison.worse_off if loss.kind == "priority"]
    for priority in priorities:
        yield f"priority {priority} is late more often"
    if areas := len(comparison.worse_off) - len(priorities):
        yield "1 area loses" if areas == 1 else f"{areas} areas lose"
    yield from (breach.caution for breach in comparison.breaches if breach.caution)
    if comparison.losing_hours:
        yield "some times of day lose"
    before, after = comparison.before.cost.unit_hours, comparison.after.cost.unit_hours
    if before and after > (1 + EQUAL_HOURS) * before:
        yield f"hours worked rise by {after / before - 1:.1%}"
