"""`emsplan compare` simulates a what-if beside today's practice."""

import argparse
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from emsplan.cli import arguments
from emsplan.cli.output import emit, print_notes, print_table, say
from emsplan.core.comparison import Comparison
from emsplan.report.verdict import describe_cost, name_loser, name_verdict, on_time_text
from emsplan.wording import count, gain_text, join_with_and, judged_gain_text, minutes, percent

if TYPE_CHECKING:
    from emsplan.studies.what_if.study import WhatIf

_COSTS = {
    "unit_hours": "Hours worked",
    "overrun_hours": "  of which overrun",
    "km": "Kilometres, in straight lines",
    "moves": "Moves",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    with _pause_garbage_collection():
        from emsplan.changes.formats import list_flags

    add = parser.add_argument
    source = "a roster table, an allocation, a published JSON file or a saved scenario"
    add("folder", type=Path, metavar="DIR", help="the service folder")
    add("--with", dest="after", type=Path, metavar="F", help=f"{source} (default: today's)")
    add("--against", type=Path, metavar="F", help="the same, for the before side")
    changes = [
        add(
            f"--{kind}",
            type=arguments.names if flag.commas else lambda text: [text],
            action="extend",
            metavar=flag.metavar,
            help=flag.help.replace("%", "%%"),
        )
        for kind, flag in list_flags().items()
    ]
    add("--trace", type=Path, metavar="F", help="write each call's unit and times, after")
    parser.set_defaults(change_flags=[action.dest for action in changes])


def run(args: argparse.Namespace) -> None:
    flags = {name: getattr(args, name) for name in args.change_flags}
    with _pause_garbage_collection():
        from emsplan.studies.what_if.study import run_what_if

        found = run_what_if(args.folder, flags, args.after, args.against, args.trace)
        emit(args, found.to_json(), lambda _: _show(found))


@contextmanager
def _pause_garbage_collection() -> Iterator[None]:
    """Most of a run is imports, whose objects last, so searching them for garbage is wasted."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # nor are they searched at exit
        gc.enable()


def _show(found: "WhatIf") -> None:
    comparison, priority = found.comparison, found.comparison.priority
    before, after = comparison.before, comparison.after
    days = before.days.astype("datetime64[D]")
    say(f"Before: {found.before_label}\nAfter:  {found.after_label}")
    say(f"Simulated on {count(len(days), 'day')}, {days[0]} to {days[-1]}.\n")
    if gain := comparison.gain.get(priority):
        shares = " to ".join(on_time_text(side, priority) for side in (before, after))
        say(f"Priority {priority} on time: {shares}, {gain_text(gain)} points.", bold=True)
    cautions = join_with_and(comparison.verdict.cautions)
    say(f"Verdict: {name_verdict(comparison.verdict)}{f' ({cautions})' if cautions else ''}.")
    if seen := len(found.seen_days):
        say("Not a fair test: see the first warning.", bold=True)
    if unseen := found.unseen_gain:
        say(f"On the other {count(len(days) - seen, 'day')} alone: {judged_gain_text(unseen)}.")
    say(f"Cost a day: {describe_cost(comparison)}\n")
    header = ["Priority", "Calls", "On time\nbefore", "\nafter", "Gain, points", "Mean min\nbefore"]
    print_table([*header, "\nafter"], _priority_rows(comparison))
    say("Intervals are 95%, paired by day. ~ inside the noise\n")
    old, new = vars(before.cost), vars(after.cost)
    costs = [
        [name, f"{old[key]:,.1f}", f"{new[key]:,.1f}", f"{new[key] - old[key]:+,.1f}"]
        for key, name in _COSTS.items()
    ]
    busy = ["Time on jobs", percent(before.cost.utilisation), percent(after.cost.utilisation), ""]
    print_table(["Each day", "Before", "After", "Change"], [*costs, busy])
    say()
    _show_losers(comparison)
    print_notes("Past your limits", [breach.text for breach in comparison.breaches])
    print_notes("Warnings", found.warnings)
    print_notes("Notes", found.notes)


def _priority_rows(comparison: Comparison) -> Iterator[list[object]]:
    scores = comparison.before, comparison.after
    for priority, gain in comparison.gain.items():
        sides = [score.kpi.by_priority.get(priority) for score in scores]
        calls = " to ".join(dict.fromkeys(f"{side.calls if side else 0:,}" for side in sides))
        shares = (on_time_text(score, priority) for score in scores)
        change = gain_text(gain) + (" ~" if gain.inside_noise else "  ")
        means = (minutes(side.mean_min if side else None) for side in sides)
        yield [priority, calls, *shares, change, *means]


def _show_losers(comparison: Comparison) -> None:
    if not comparison.worse_off:
        say("No priority and no area is clearly worse off.")
        return
    rows = [
        [
            name_loser(loss, comparison),
            f"{loss.calls:,}",
            percent(loss.before),
            percent(loss.after),
            gain_text(loss.change),
        ]
        for loss in comparison.worse_off
    ]
    print_table(["Worse off", "Calls", "On time\nbefore", "\nafter", "Points"], rows)
