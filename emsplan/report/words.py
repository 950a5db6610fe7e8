"""The answer that every page opens with, and figures, dates and names in words."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal

from emsplan import wording

Json = Mapping[str, Any]

BADGES = {
    "good": "a clear gain",
    "mixed": "a clear gain, at a price",
    "noise": "inside the noise",
    "bad": "a clear loss",
}
TONES = {"noise": "inside the noise", "good": "a clear gain", "bad": "a clear loss"}


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    value: str
    label: str
    detail: str = ""
    verdict: str = ""
    tone: str = "plain"  # or good, mixed, noise, bad


@dataclass(frozen=True)
class Answer:
    """What a page opens with. `doubt` qualifies the action, in the same heading."""

    action: str
    sentence: str
    tiles: list[Tile]
    doubt: str = ""
    cost: str = ""
    losers: str = ""
    gain: str = ""  # with its interval, for where there are no tiles


def candidate(document: Json, method: str) -> Json:
    entry: Json = next(entry for entry in document["candidates"] if entry["method"] == method)
    return entry


def share_tile(share: wording.IntervalJson, label: str, target: float) -> Tile:
    value = share["value"]
    if value is None:
        return Tile("–", label)
    standing, colour = ("meets", "good") if value >= target - 1e-9 else ("below", "bad")
    badge = f"{standing} the {100 * target:g}% target"
    return Tile(wording.percent(value), label, _interval(share, ".1f"), badge, colour)


def gain_tile(gain: wording.IntervalJson, label: str) -> Tile:
    value = "–" if gain["value"] is None else signed(f"{100 * gain['value']:+.1f} points")
    return Tile(value, label, _interval(gain, "+.1f"), TONES[tone(gain)], tone(gain))


def at_a_price(tile: Tile) -> Tile:
    """No longer green, since someone pays for it."""
    if tile.tone != "good":
        return tile
    gains = tile.verdict == TONES["good"]
    return replace(tile, tone="mixed", verdict="a gain, at a price" if gains else tile.verdict)


def tone(gain: wording.IntervalJson) -> Literal["good", "noise", "bad"]:
    if wording.inside_noise(gain):
        return "noise"
    return "good" if (gain["value"] or 0) > 0 else "bad"


def doubt(gain: wording.IntervalJson, versus: str) -> str:
    """So that a heading alone never sells a change that the test days do not bear out."""
    found = {"good": "", "noise": "no clear gain over", "bad": "a loss against"}[tone(gain)]
    return found and f"Testing showed {found} {versus}."


def signed(figures: str) -> str:
    """With a minus sign in place of the hyphen, and none before a zero."""
    return re.sub(r"-(?=0(\.0+)?(?![\d.]))", "", figures).replace("-", "−")


def day_text(day: date | str) -> str:
    day = date.fromisoformat(day) if isinstance(day, str) else day
    return f"{day.day} {day:%b %Y}"


def span_text(days: Iterable[date | str]) -> str:
    ordered = sorted(map(str, days))
    return " to ".join(day_text(day) for day in dict.fromkeys(ordered[:1] + ordered[-1:]))


def _interval(interval: wording.IntervalJson, style: str) -> str:
    low, high = interval["low"], interval["high"]
    if low is None or high is None or (low, high) == (0, 1):
        return "too few days for an interval"
    return signed(f"95% interval {100 * low:{style}} to {100 * high:{style}}")
