"""Numbers and names as text, the same on the terminal, in reports and in error messages."""

import math
import re
import shlex
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emsplan.core.intervals import Interval

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Replace control characters, so that a user's text cannot send codes to a terminal."""
    return _CONTROL.sub("?", str(text))


def percent(part: float | None, whole: float = 1) -> str:
    return "–" if part is None or math.isnan(part) or not whole else f"{100 * part / whole:.1f}%"


def minutes(value: float | None) -> str:
    return "–" if value is None or not math.isfinite(value) else f"{value:.1f}"


def clock(minutes: float) -> str:
    return f"{int(minutes) // 60:02}:{int(minutes) % 60:02}"


def position_text(lat: float, lon: float) -> str:
    """Write a position as a web map's search box takes it."""
    return f"{lat:.5f}, {lon:.5f}"


def bounds_text(interval: "Interval", style: str) -> str:
    """Write a confidence interval in points, as `69.0 to 73.4`, or nothing if it has no bounds.

    One day gives no bounds: they are then infinite or, for a share, 0 and 1.
    """
    low, high = interval.low, interval.high
    if not math.isfinite(interval.value + low + high) or (low, high) == (0, 1):
        return ""
    return f"{100 * low:{style}} to {100 * high:{style}}"


def share_text(share: "Interval | None") -> str:
    """Write a share with its confidence interval, as `71.2% (69.0 to 73.4)`."""
    if share is None:
        return "–"
    bounds = bounds_text(share, ".1f")
    return percent(share.value) + (f" ({bounds})" if bounds else "")


def gain_text(gain: "Interval") -> str:
    """Write a gain in percentage points with its confidence interval, as `+2.1 (+0.4 to +3.8)`."""
    if math.isnan(gain.value):
        return "–"
    bounds = bounds_text(gain, "+.1f")
    return f"{100 * gain.value:+.1f}" + (f" ({bounds})" if bounds else "")


def signed_gain_text(gain: "Interval") -> str:
    """Write a gain as `gain_text` does, with true minus signs."""
    return with_minus_signs(gain_text(gain))


def judged_gain_text(gain: "Interval") -> str:
    """Write a gain and how far to trust it, as `+0.4 (-0.3 to +1.1) points, inside the noise`."""
    remark = {"good": "", "noise": ", inside the noise", "bad": ", a loss"}[gain.tone]
    return f"{gain_text(gain)} points{remark}"


def join_with_and(parts: Sequence[str]) -> str:
    """Join words as `a, b and c`."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def join_first(parts: Sequence[str], most: int) -> str:
    """Join the first words and count the rest, as `a, b and 3 more`."""
    return ", ".join(parts[:most]) + (f" and {len(parts) - most} more" if parts[most:] else "")


def capitalise_first(text: str) -> str:
    return text[:1].upper() + text[1:]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def station_names(stations: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Name each station. A bare number becomes "Station 7", and a shared name gains the id."""
    uses, names = Counter(site["name"] for site in stations.values()), {}
    for station, site in stations.items():
        name = site["name"]
        names[station] = f"Station {name}" if re.fullmatch(r"\d+[A-Za-z]?", name) else name
        if uses[name] > 1:
            names[station] += f" ({station})"
    return names


def natural_sort_key(name: str) -> str:
    """Make a sort key that puts station 2 before station 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def quote_for_shell(argument: object) -> str:
    """Quote an argument as it is typed in this system's shell."""
    text = str(argument)
    if sys.platform == "win32":  # cmd.exe knows only double quotes, which no file name holds
        return text if re.fullmatch(r"[\w.:\\/-]+", text) else f'"{text}"'
    return shlex.quote(text)


def with_minus_signs(figures: str) -> str:
    """Put a minus sign in place of each hyphen, and drop it before a zero."""
    return re.sub(r"-(?=0(\.0+)?(?![\d.]))", "", figures).replace("-", "−")


def day_text(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def span_text(days: Iterable[date]) -> str:
    """Give the first and the last of some days."""
    ordered = sorted(days)
    return " to ".join(day_text(day) for day in dict.fromkeys(ordered[:1] + ordered[-1:]))
