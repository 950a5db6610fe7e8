"""emsplan compare: what if?"""

import argparse
import gc
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from emsplan.cli import arguments
from emsplan.cli.output import emit, notes, say, table
from emsplan.wording import (
    cost_text,
    count,
    gain_text,
    inside_noise,
    judged,
    loser_name,
    losers_text,
    minutes,
    percent,
)

Json = Mapping[str, Any]

_COSTS = {
    "unit_hours_per_day": "Hours worked",
    "overrun_hours_per_day": "  of which overrun",
    "km_per_day": "Kilometres, in straight lines",
    "moves_per_day": "Moves",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    source = "a roster table, an allocation, a published JSON file or a saved scenario"
    add("folder", type=Path, metavar="DIR", help="the service folder")
    add("--with", dest="after", type=Path, metavar="F", help=f"{source} (default: today's)")
    add("--against", type=Path, metavar="F", help="the same, for the before side")
    add("--demand", type=_percent, default=0, metavar="PCT", help="20 adds a fifth more calls")
    add(
        "--handover",
        type=arguments.number,
        default=0,
        metavar="MIN",
        help="minutes added to each hospital stay",
    )
    add(
        "--close",
        type=arguments.names,
        action="extend",
        default=[],
        metavar="a,b",
        help="stations whose crews go to the nearest open one",
    )
    add(
        "--add",
        action="append",
        default=[],
        metavar="STATION@HH:MM+HOURS",
        help="a further crew, every day; may be repeated",
    )
    add("--trace", type=Path, metavar="F", help="write each call's unit and times, after")


def run(args: argparse.Namespace) -> None:
    flags = {
        name: getattr(args, name)
        for name in ("against", "demand", "handover", "close", "add", "trace")
    }
    gc.disable()  # most of the run is imports, whose objects last: searching them is wasted
    try:
        from emsplan.api import compare

        emit(args, compare(args.folder, args.after, **flags), _show)
    finally:
        gc.freeze()  # nor are they searched at exit
        gc.enable()


def _percent(text: str) -> float:
    return arguments.number(text.removesuffix("%"))


def _show(result: Json) -> None:
    days, before, after = result["days"], result["before"], result["after"]
    say(f"Before: {result['labels']['before']}\nAfter:  {result['labels']['after']}")
    say(f"Simulated on {count(len(days), 'day')}, {days[0]} to {days[-1]}.\n")
    if "1" in result["gain"]:
        shares = " to ".join(_share(side["by_priority"].get("1")) for side in (before, after))
        say(f"Priority 1 on time: {shares}, {judged(result['gain']['1'])}.", bold=True)
    if seen := len(result["seen_days"]):
        say("Not a fair test: see the first warning.", bold=True)
    if unseen := result["gain_on_unseen_days"]:
        say(f"On the other {count(len(days) - seen, 'day')} alone: {judged(unseen)}.")
    say(cost_text(result) + "\n")
    header = ["Priority", "Calls", "On time\nbefore", "\nafter", "Gain, points", "Mean min\nbefore"]
    table([*header, "\nafter"], _priorities(result))
    say("Intervals are 95%, paired by day. ~ inside the noise\n")
    costs = [
        [name, f"{before[key]:,.1f}", f"{after[key]:,.1f}", f"{after[key] - before[key]:+,.1f}"]
        for key, name in _COSTS.items()
    ]
    busy = ["Time on jobs", percent(before["utilisation"]), percent(after["utilisation"]), ""]
    table(["Each day", "Before", "After", "Change"], [*costs, busy])
    say()
    _losers(result)
    notes("Warnings", result["warnings"])
    notes("Notes", result["notes"])


def _priorities(result: Json) -> Iterator[list[str]]:
    for priority, gain in result["gain"].items():
        old, new = (result[side]["by_priority"].get(priority, {}) for side in ("before", "after"))
        calls = " to ".join(dict.fromkeys(f"{side.get('calls', 0):,}" for side in (old, new)))
        change = gain_text(gain) + (" ~" if inside_noise(gain) else "  ")
        means = (minutes(side.get("mean_min")) for side in (old, new))
        yield [priority, calls, _share(old), _share(new), change, *means]


def _losers(result: Json) -> None:
    if not result["worse_off"]:
        say(losers_text(result, {}))
        return
    rows = [
        [
            loser_name(loss, result["area_names"]),
            f"{loss['calls']:,}",
            percent(loss["before"]),
            percent(loss["after"]),
            gain_text(loss["change"]),
        ]
        for loss in result["worse_off"]
    ]
    table(["Worse off", "Calls", "On time\nbefore", "\nafter", "Points"], rows)


def _share(figures: Json | None) -> str:
    return percent(figures["on_time"], figures["calls"]) if figures else "–"
