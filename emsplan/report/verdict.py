"""A comparison in words: the gain, its cost and who loses.

The pages, the terminal and the text in JSON files all take these sentences. Nothing is judged
here: the tone and the cautions are those of `Comparison.verdict`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from emsplan.core.comparison import Comparison, Loss, Tone
from emsplan.core.objective import EQUAL_HOURS
from emsplan.core.score import Score
from emsplan.report.words import BADGES, with_minus_signs
from emsplan.wording import capitalise_first, count, gain_text, join_with_and, percent

_MOST_AREAS_NAMED = 5


@dataclass(frozen=True)
class ComparisonText:
    tone: Tone
    badge: str
    answer: str
    cost: str
    losers: str
    caution: str  # the verdict's cautions as one sentence, or nothing


def describe_comparison(
    comparison: Comparison, names: Mapping[str, str], versus: str = "today", fewest: int = 0
) -> ComparisonText:
    """Put a comparison into sentences.

    `names` are the areas' names, and `versus` is that of the side before the change. A losing
    area with under `fewest` calls is counted, but not named.
    """
    verdict = comparison.verdict
    return ComparisonText(
        verdict.tone,
        "too few calls" if verdict.few_calls else BADGES[verdict.tone],
        _describe_gain(comparison, versus),
        f"Cost a day: {describe_cost(comparison)}",
        describe_losers(comparison, names, fewest),
        f"{capitalise_first(join_with_and(verdict.cautions))}." if verdict.cautions else "",
    )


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
        f"{versus}: {with_minus_signs(gain_text(comparison.gain[priority]))} points. "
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


def describe_losers(
    comparison: Comparison, names: Mapping[str, str], fewest: int = 0, *, waits: bool = True
) -> str:
    """Say who is late more often and, with `waits`, who waits longer than the limit allows."""
    priorities = [loss for loss in comparison.worse_off if loss.kind == "priority"]
    areas = [loss for loss in comparison.worse_off if loss.kind == "area"]
    named = [loss for loss in areas if loss.calls >= fewest][:_MOST_AREAS_NAMED]
    parts = [
        f"{name_loser(loss, names, comparison.priority)}, "
        f"{percent(loss.before)} to {percent(loss.after)} on time"
        for loss in (*priorities, *named)
    ]
    if len(areas) > len(named):
        parts.append(count(len(areas) - len(named), "further area"))
    text = "No priority and no area is clearly worse off."
    if parts:
        text = f"Worse off: {'; '.join(parts)}."
    longer = (each.text for each in comparison.breaches if each.limit == "lower_priority_mean")
    return " ".join([text, *longer]) if waits else text


def name_loser(loss: Loss, names: Mapping[str, str], priority: int) -> str:
    """Name a priority, or an area with the `priority` by which areas are judged."""
    if loss.kind == "priority":
        return f"priority {loss.name}"
    return f"{names.get(loss.name, loss.name)} (priority {priority})"
