"""The verdict on a comparison: the answer, its cost, and who loses."""

from collections.abc import Mapping
from dataclasses import dataclass

from emsplan.core.comparison import Tone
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

_BADGES: dict[Tone, str] = {
    "good": "a clear gain",
    "mixed": "a clear gain, at a price",
    "noise": "inside the noise",
    "bad": "a clear loss",
}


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
    found, cautions = comparison["verdict"]["tone"], tuple(comparison["verdict"]["cautions"])
    urgent = comparison["after"]["by_priority"].get("1", {}).get("calls", 0)
    waits = (b["text"] for b in comparison["breaches"] if b["limit"] == "lower_priority_mean")
    losers = " ".join([losers_text(comparison, names, fewest), *waits])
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
