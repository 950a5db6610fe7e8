"""A comparison in words: the answer that a page opens with, the gain, its cost and who loses.

The pages, the terminal and the text in JSON files all take these sentences. Nothing is judged
here: the tone and the cautions are those of `Comparison.verdict`.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from emsplan.core.comparison import Comparison, Loss, Tone, Verdict
from emsplan.core.intervals import Interval
from emsplan.core.objective import EQUAL_HOURS
from emsplan.core.score import Score
from emsplan.wording import (
    bounds_text,
    capitalise_first,
    count,
    join_with_and,
    percent,
    signed_gain_text,
    with_minus_signs,
)

BADGES: dict[Tone, str] = {
    "good": "a clear gain",
    "mixed": "a clear gain, at a price",
    "noise": "inside the noise",
    "bad": "a clear loss",
}
_MOST_AREAS_NAMED = 5


@dataclass(frozen=True)
class Tile:
    """A headline figure. Its tone sets its colour, and only `good` is green."""

    value: str
    label: str
    detail: str = ""
    badge: str = ""
    tone: Tone | Literal["plain"] = "plain"

    def with_caution(self) -> "Tile":
        """Turn a green tile amber, because someone pays for the figure on it."""
        if self.tone != "good":
            return self
        badge = BADGES["mixed"] if self.badge == BADGES["good"] else self.badge
        return replace(self, tone="mixed", badge=badge)


@dataclass(frozen=True)
class Answer:
    """What a page or a command opens with."""

    action: str  # the heading
    sentence: str
    tiles: list[Tile]
    doubt: str = ""  # what speaks against the action; it is shown in the same heading
    cost: str = ""
    losers: str = ""
    gain: str = ""  # with its confidence interval, for where tiles cannot be shown


def gain_tile(gain: Interval, label: str, tone: Tone | None = None) -> Tile:
    """Show a gain. Pass its comparison's `tone` if it has one, since that knows the cost too."""
    value = "–" if math.isnan(gain.value) else with_minus_signs(f"{100 * gain.value:+.1f} points")
    tone = tone or gain.tone
    return Tile(value, label, interval_text(gain, "+.1f"), BADGES[tone], tone)


def interval_text(interval: Interval, style: str) -> str:
    bounds = bounds_text(interval, style)
    return with_minus_signs(f"95% interval {bounds}") if bounds else "too few days for an interval"


def describe_doubt(gain: Interval, versus: str) -> str:
    """Say that a gain is not clear, if so: a heading must not sell what testing did not show."""
    if gain.tone == "good":
        return ""
    found = "no clear gain over" if gain.inside_noise else "a loss against"
    return f"Testing showed {found} {versus}."


@dataclass(frozen=True)
class ComparisonText:
    tone: Tone
    badge: str
    answer: str
    cost: str
    losers: str
    caution: str  # the verdict's cautions as one sentence, or nothing


def describe_comparison(comparison: Comparison, versus: str, fewest: int = 0) -> ComparisonText:
    """Put a comparison into sentences.

    `versus` names the side before the change. A losing area with under `fewest` calls is counted,
    but not named.
    """
    verdict = comparison.verdict
    return ComparisonText(
        verdict.tone,
        name_verdict(verdict),
        _describe_gain(comparison, versus),
        f"Cost a day: {describe_cost(comparison)}",
        describe_losers(comparison, fewest),
        f"{capitalise_first(join_with_and(verdict.cautions))}." if verdict.cautions else "",
    )


def name_verdict(verdict: Verdict) -> str:
    return "too few calls" if verdict.few_calls else BADGES[verdict.tone]


def on_time_text(score: Score, priority: int) -> str:
    """Give a priority's share on time as a percentage, or a dash if it has no calls."""
    figures = score.kpi.by_priority.get(priority)
    return percent(figures.on_time, figures.calls) if figures else "–"


def _describe_gain(comparison: Comparison, versus: str) -> str:
    before, after, priority = comparison.before, comparison.after, comparison.priority
    if not (priority in before.kpi.by_priority and priority in after.kpi.by_priority):
        days = count(len(after.days), "simulated day")
        return f"The {days} had no priority {priority} call to judge by."
    return (
        f"Simulated on {count(len(after.days), 'day')}, {on_time_text(after, priority)} of "
        f"priority {priority} calls are on time, against {on_time_text(before, priority)} with "
        f"{versus}: {signed_gain_text(comparison.gain[priority])} points. "
        f"{describe_gain_in_calls(comparison)}"
    )


def describe_gain_in_calls(comparison: Comparison) -> str:
    """Say what the gain comes to in calls a day, or why it cannot be told."""
    gain = comparison.gain[comparison.priority]
    calls = comparison.after.kpi.by_priority[comparison.priority].calls
    if comparison.verdict.few_calls:
        return f"With only {count(calls, 'call')}, that cannot be judged."
    if gain.inside_noise:
        return "That difference is inside the noise."
    daily = float(f"{abs(gain.value) * calls / len(comparison.after.days):.2g}")
    more = "more" if gain.tone == "good" else "fewer"
    return f"That is about {daily:g} {more} {'call' if daily == 1 else 'calls'} on time a day."


def describe_cost(comparison: Comparison) -> str:
    """Give the daily cost on both sides, in words that follow "Cost a day: "."""
    before, after = comparison.before.cost, comparison.after.cost

    def change(noun: str, old: float, new: float) -> str:
        growth = f" ({new / old - 1:+.1%})" if old else ""
        return f"{noun} {old:,.0f} to {new:,.0f}{growth}"

    parts = [change("hours worked", before.unit_hours, after.unit_hours)]
    if math.isfinite(before.km):
        parts.append(change("kilometres", before.km, after.km))
    if after.moves:
        parts.append(change("moves", before.moves, after.moves))
    text = f"{', '.join(parts)}."
    if abs(after.unit_hours - before.unit_hours) > EQUAL_HOURS * before.unit_hours:
        text += " The hours differ, so this is not a comparison at equal cost."
    return text


def describe_losers(comparison: Comparison, fewest: int = 0, *, waits: bool = True) -> str:
    """Say who is late more often and, with `waits`, who waits longer than the limit allows."""
    priorities = [loss for loss in comparison.worse_off if loss.kind == "priority"]
    areas = [loss for loss in comparison.worse_off if loss.kind == "area"]
    named = [loss for loss in areas if loss.calls >= fewest][:_MOST_AREAS_NAMED]
    parts = [
        f"{name_loser(loss, comparison)}, {percent(loss.before)} to {percent(loss.after)} on time"
        for loss in (*priorities, *named)
    ]
    if len(areas) > len(named):
        parts.append(count(len(areas) - len(named), "further area"))
    text = "No priority and no area is clearly worse off."
    if parts:
        text = f"Worse off: {'; '.join(parts)}."
    longer = (each.text for each in comparison.breaches if each.limit == "lower_priority_mean")
    return " ".join([text, *longer]) if waits else text


def name_loser(loss: Loss, comparison: Comparison) -> str:
    """Name a priority, or an area with the priority by which areas are judged."""
    if loss.kind == "priority":
        return f"priority {loss.name}"
    name = comparison.before.area_names.get(loss.name, loss.name)
    return f"{name} (priority {comparison.priority})"
