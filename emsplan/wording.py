"""Figures in words, the same in the terminal and in reports."""

import math
import re
import shlex
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, cast

from emsplan.core.objective import FEW_CALLS as FEW_CALLS

IntervalJson = Mapping[str, float | None]

# What each key of [limits] holds down.
LIMITS = {
    "lower_priority_mean": "lower priorities' waits",
    "driving": "driving",
    "area_points": "an area's loss",
    "moves_per_shift": "a crew's moves",
}
_ROSTERS = {
    "inferred": "today's roster as inferred",
    "assumed": "the assumed roster",
    "planned": "the planned roster",
}
_BASELINES = {
    "proportional": "an assumed fleet in proportion to demand",
    "greedy": "an assumed fleet placed by greedy on all sites",
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    return _CONTROL.sub("?", str(text))


def percent(part: float | None, whole: float = 1) -> str:
    return "–" if part is None or not whole else f"{100 * part / whole:.1f}%"


def minutes(value: float | None) -> str:
    return "–" if value is None else f"{value:.1f}"


def clock(minutes: float) -> str:
    return f"{int(minutes) // 60:02}:{int(minutes) % 60:02}"


def position_text(site: Mapping[str, Any]) -> str:
    """As a web map's search box takes it."""
    return f"{site['lat']:.5f}, {site['lon']:.5f}"


def share_text(share: Any) -> str:
    """`71.2% (69.0 to 73.4)`"""
    share = share if isinstance(share, Mapping) else share.to_json()
    unknown = (share["low"], share["high"]) == (0, 1)  # as from a single day
    return percent(share["value"]) + ("" if unknown else _range(share, ".1f"))


def gain_text(gain: Any) -> str:
    """In percentage points: `+2.1 (+0.4 to +3.8)`"""
    gain = gain if isinstance(gain, Mapping) else gain.to_json()
    return "–" if gain["value"] is None else f"{100 * gain['value']:+.1f}" + _range(gain, "+.1f")


def inside_noise(gain: IntervalJson) -> bool:
    low, high = gain["low"], gain["high"]
    return low is None or high is None or low <= 0 <= high


def target_text(target: Mapping[str, Any]) -> str:
    """`90% within 8 min of dispatch, and a mean of 7 min`"""
    start = {"call": "", "dispatch": " of dispatch", "en_route": " of setting off"}[
        target["clock_starts"]
    ]
    mean = f", and a mean of {target['mean_min']:g} min" if target["mean_min"] else ""
    return f"{100 * target['share']:g}% within {target['within_min']:g} min{start}{mean}"


def meets(figures: Mapping[str, Any], target: Mapping[str, Any]) -> bool:
    enough = figures["on_time"] >= target["share"] * figures["calls"] - 1e-9
    return bool(enough and (figures["mean_min"] or 0) <= (target["mean_min"] or math.inf))


def judged(gain: Any) -> str:
    """`+0.4 (-0.3 to +1.1) points, inside the noise`"""
    gain = gain if isinstance(gain, Mapping) else gain.to_json()
    loss = (gain["value"] or 0) < 0
    return f"{gain_text(gain)} points" + (
        ", inside the noise" if inside_noise(gain) else ", a loss" * loss
    )


def start_label(plan: Mapping[str, Any]) -> str:
    """The heading over where the crews stood before the plan."""
    return {"assumed": "Assumed", "planned": "Rostered"}.get(plan["roster_source"], "Today")


def baseline_name(study: Mapping[str, Any]) -> str:
    """What a plan or a siting is measured against. One that emsplan made up is never today's."""
    if study["baseline"] == "current":
        today = "roster" if "roster" in study else "allocation"
        return _ROSTERS.get(study.get("roster_source") or "", "today's " + today)
    return _BASELINES[study["baseline"]]


def reached_text(study: Mapping[str, Any], side: str = "after") -> str:
    """`81.2% of priority 1 calls within 8 min`. A share of a few calls is given as a count."""
    urgent = study["comparison"][side]["by_priority"]["1"]
    reached = f"{percent(urgent['on_time'], urgent['calls'])} of priority 1 calls"
    if urgent["calls"] < FEW_CALLS:
        reached = f"{urgent['on_time']} of only {count(urgent['calls'], 'priority 1 call')}"
    return f"{reached} within {study['targets']['1']['within_min']:g} min"


def cost_text(comparison: Mapping[str, Any], heading: str = "Cost a day: ") -> str:
    """What a change costs each day. A difference in hours of over 1% is called out."""
    before, after = comparison["before"], comparison["after"]

    def change(key: str, noun: str) -> str:
        growth = f" ({after[key] / before[key] - 1:+.1%})" if before[key] else ""
        return f"{noun} {before[key]:,.0f} to {after[key]:,.0f}{growth}"

    parts = [change("unit_hours_per_day", "hours worked")]
    parts += [change("km_per_day", "kilometres")] if before["km_per_day"] is not None else []
    parts += [change("moves_per_day", "moves")] if after["moves_per_day"] else []
    text = f"{heading}{', '.join(parts)}."
    if (
        abs(after["unit_hours_per_day"] - before["unit_hours_per_day"])
        > 0.01 * before["unit_hours_per_day"]
    ):
        text += " The hours differ, so this is not a comparison at equal cost."
    return text


def losers_text(comparison: Mapping[str, Any], names: Mapping[str, str], fewest: int = 0) -> str:
    """Who is worse off. Areas with under `fewest` calls, and those past the fifth, are counted."""
    losses = comparison["worse_off"]
    if not losses:
        return "No priority and no area is clearly worse off."
    areas = [loss for loss in losses if loss["kind"] == "area"]
    named = [loss for loss in areas if loss["calls"] >= fewest][:5]
    parts = [
        f"{loser_name(loss, names)}, {percent(loss['before'])} to {percent(loss['after'])} on time"
        for loss in [*(loss for loss in losses if loss["kind"] == "priority"), *named]
    ]
    parts += [count(len(areas) - len(named), "further area")] * (len(areas) > len(named))
    return f"Worse off: {'; '.join(parts)}."


def loser_name(loss: Mapping[str, Any], names: Mapping[str, str]) -> str:
    if loss["kind"] == "priority":
        return f"priority {loss['name']}"
    return f"{names.get(loss['name'], loss['name'])} (priority 1)"


def listed(parts: Sequence[str]) -> str:
    """`a, b and c`"""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def station_names(stations: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """A name for each id. One that is a bare number, or that two stations share, says more."""
    uses = Counter(site["name"] for site in stations.values())
    return {
        station: "Station " * bool(re.fullmatch(r"\d+[A-Za-z]?", site["name"]))
        + site["name"]
        + f" ({station})" * (uses[site["name"]] > 1)
        for station, site in stations.items()
    }


def as_counted(name: str) -> str:
    """A sort key that puts station 2 before station 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def _range(interval: IntervalJson, style: str) -> str:
    low, high = interval["low"], interval["high"]
    if interval["value"] is None or low is None or high is None:
        return ""
    return f" ({100 * low:{style}} to {100 * high:{style}})"


def validation_share(plan: Mapping[str, Any], entry: Mapping[str, Any]) -> float | None:
    """A candidate's priority 1 share on the validation days that the plan's choice rests on."""
    if plan["chosen_on_all_weekdays"]:
        return cast(float | None, entry["validation_all_weekdays"]["value"])
    urgent = entry["validation"]["by_priority"].get("1")
    return urgent["on_time"] / urgent["calls"] if urgent else None


def quoted(argument: object) -> str:
    """As it is typed in this system's shell."""
    text = str(argument)
    if sys.platform == "win32":  # cmd.exe knows only double quotes, which no file name holds
        return text if re.fullmatch(r"[\w.:\\/-]+", text) else f'"{text}"'
    return shlex.quote(text)
