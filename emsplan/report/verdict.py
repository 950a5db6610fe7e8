"""The verdict on a comparison: the answer, its cost, and who loses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from emsplan.report.words import Json, signed, tone
from emsplan.wording import (
    FEW_CALLS,
    capital,
    cost_text,
    count,
    gain_text,
    listed,
    losers_text,
    percent,
)

Tone = Literal["good", "mixed", "noise", "bad"]

_BADGES: dict[Tone, str] = {
    "good": "a clear gain",
    "mixed": "a clear gain, at a price",
    "noise": "inside the noise",
    "bad": "a clear loss",
}
_MORE_DRIVING = 0.5
_MORE_HOURS = 0.01
_LONGER_WAIT = 0.1


@dataclass(frozen=True)
class Verdict:
    """Only `good` may be green. A gain with any caution is `mixed`."""

    tone: Tone
    badge: str
    answer: str
    cost: str
    losers: str
    cautions: tuple[str, ...]  # short clauses, the gravest first: "driving rises by 62%"

    @property
    def caution(self) -> str:
        """The cautions as one sentence, or nothing."""
        return f"{capital(listed(self.cautions))}." if self.cautions else ""


def verdict(
    comparison: Json, names: Mapping[str, str], versus: str = "today", fewest: int = 0
) -> Verdict:
    """`comparison` is a COMPARISON, as JSON, and `names` are the areas' names.

    `versus` ends "against ...". An area with under `fewest` calls is counted, but not named.
    """
    cautions = tuple(_cautions(comparison))
    urgent = comparison["after"]["by_priority"].get("1", {}).get("calls", 0)
    found: Tone = tone(comparison["gain"]["1"]) if urgent >= FEW_CALLS else "noise"
    if found == "good" and cautions:
        found = "mixed"
    losers = losers_text(comparison, names, fewest)
    for priority, before, after in _longer_waits(comparison):
        losers += (
            f" Priority {priority}'s mean response rises from {before:.1f} to {after:.1f} min."
        )
    answer = _answer(comparison, versus)
    badge = _BADGES[found] if urgent >= FEW_CALLS else "too few calls"
    return Verdict(found, badge, answer, cost_text(comparison), losers, cautions)


def _answer(comparison: Json, versus: str) -> str:
    before, after = (comparison[side]["by_priority"].get("1") for side in ("before", "after"))
    days = len(comparison["days"])
    if not (before and after):
        return f"The {count(days, 'simulated day')} had no priority 1 call to judge by."
    gain = comparison["gain"]["1"]
    text = (
        f"Simulated on {count(days, 'day')}, {percent(after['on_time'], after['calls'])} of "
        f"priority 1 calls are on time, against {percent(before['on_time'], before['calls'])} "
        f"with {versus}: {signed(gain_text(gain))} points."
    )
    return f"{text} {in_calls(gain, after['calls'], days)}"


def in_calls(gain: Json, calls: int, days: int) -> str:
    """What a gain in the share on time comes to, among so many calls."""
    if calls < FEW_CALLS:
        return f"With only {count(calls, 'call')}, that cannot be judged."
    if tone(gain) == "noise":
        return "That difference is inside the noise."
    daily = float(f"{abs(gain['value']) * calls / days:.2g}")
    more = "more" if tone(gain) == "good" else "fewer"
    return f"That is about {daily:g} {more} {'call' if daily == 1 else 'calls'} on time a day."


def _cautions(comparison: Json) -> Iterator[str]:
    losses = comparison["worse_off"]
    priorities = [loss["name"] for loss in losses if loss["kind"] == "priority"]
    for priority in priorities:
        yield f"priority {priority} is late more often"
    if areas := len(losses) - len(priorities):
        yield f"{count(areas, 'area')} {'loses' if areas == 1 else 'lose'}"
    for priority, before, after in _longer_waits(comparison):
        if priority not in priorities:
            yield f"priority {priority} waits {after - before:.1f} min longer"
    if (rise := _rise(comparison, "km_per_day")) >= _MORE_DRIVING - 1e-9:
        yield f"driving rises by {rise:.0%}"
    if (rise := _rise(comparison, "unit_hours_per_day")) > _MORE_HOURS:
        yield f"hours worked rise by {rise:.1%}"


def _longer_waits(comparison: Json) -> Iterator[tuple[str, float, float]]:
    """A lower priority can wait far longer, and still be on time by a generous target."""
    for priority, after in comparison["after"]["by_priority"].items():
        before = comparison["before"]["by_priority"].get(priority, after)
        old, new = before["mean_min"], after["mean_min"]
        judged = priority != "1" and after["calls"] >= FEW_CALLS
        if judged and old and new and new > (1 + _LONGER_WAIT) * old:
            yield priority, old, new


def _rise(comparison: Json, key: str) -> float:
    before, after = comparison["before"][key], comparison["after"][key]
    return float(after / before - 1) if before and after else 0.0
