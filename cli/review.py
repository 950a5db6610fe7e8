"""emsplan review: how the service did, and why calls were late."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emsplan.cli import arguments
from emsplan.cli.output import emit, notes, opening, say, table
from emsplan.wording import meets, minutes, percent, target_text

Json = Mapping[str, Any]

_FEWEST_CALLS, _WORST = 20, 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the service folder")
    add(
        "--from", dest="first", type=arguments.day, metavar="D", help="default: the log's first day"
    )
    add("--to", dest="last", type=arguments.day, metavar="D", help="included; default: its last")


def run(args: argparse.Namespace) -> None:
    from emsplan.api import review
    from emsplan.files.writing import write_whole
    from emsplan.report.review import render_review

    result, folder = review(args.folder, first=args.first, last=args.last), args.folder / "review"
    folder.mkdir(exist_ok=True)
    for name, content in render_review(result).items():
        write_whole(folder / name, content)
    emit(args, result, _show)
    if not args.json:
        say(f"\nThe page is {folder / 'report.html'}")


def _show(result: Json) -> None:
    from emsplan.report.review import answer
    from emsplan.review.causes import CAUSES

    opening(f"From the log, {result['from']} to {result['to']}", answer(result))
    say()
    rows = [
        [
            priority,
            target_text(result["targets"][priority]),
            f"{figures['calls']:,}",
            percent(figures["on_time"], figures["calls"]),
            minutes(figures["mean_min"]),
            minutes(figures["p90_min"]),
            "met" if meets(figures, result["targets"][priority]) else "missed",
        ]
        for priority, figures in result["observed"]["by_priority"].items()
    ]
    table(["Priority", "Target", "Calls", "On time", "Mean", "90th", ""], rows, text=2)
    say()
    costs = result["cost_by_priority"]
    rows = [
        [CAUSES[cause], f"{calls:,}", *(f"{100 * cost[cause]:.1f}" for cost in costs.values())]
        for cause, calls in sorted(result["causes"].items(), key=lambda item: -item[1])
    ]
    table(["Why late", "Calls", *(f"P{priority} points" for priority in costs)], rows)
    top = next(iter(costs))
    for title, view in (("area", "by_area"), ("hour", "by_hour"), ("month", "by_month")):
        judged = {
            result["area_names"][key] if view == "by_area" else key: figures["on_time"]
            / figures["calls"]
            for key, kpi in result[view].items()
            if (figures := kpi["by_priority"].get(top)) and figures["calls"] >= _FEWEST_CALLS
        }
        if len(judged) > 1:
            worst = sorted(judged, key=judged.__getitem__)[: min(_WORST, len(judged) // 2)]
            notes(
                f"Worst for priority {top}, by {title}",
                [f"{key}: {percent(judged[key])}" for key in worst],
            )
    notes("Notes", result["notes"])
