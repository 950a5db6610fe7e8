"""The answer that every page opens with, its headline figures, and dates in words."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

from emsplan.core.comparison import Tone
from emsplan.core.intervals import Interval
from emsplan.wording import bounds_text

BADGES: dict[Tone, str] = {
    "good": "a clear gain",
    "mixed": "a clear gain, at a price",
    "noise": "inside the noise",
    "bad": "a clear loss",
}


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


def with_minus_signs(figures: str) -> str:
    """Put a minus sign in place of each hyphen, and drop it before a zero."""
    return re.sub(r"-(?=0(\.0+)?(?![\d.]))", "", figures).replace("-", "−")


def day_text(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def span_text(days: Iterable[date]) -> str:
    """Give the first and the last of some days."""
    ordered = sorted(days)
    return " to ".join(day_text(day) for day in dict.fromkeys(ordered[:1] + ordered[-1:]))
