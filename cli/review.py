"""`emsplan review` shows how the service did, and why calls were late."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from emsplan.cli import arguments
from emsplan.cli.output import emit, print_answer, print_notes, print_table, say
from emsplan.wording import minutes, percent

if TYPE_CHECKING:
    from emsplan.studies.review import Review

_MOST_LISTED = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the service folder")
    add(
        "--from", dest="first", type=arguments.day, metavar="D", help="default: the log's first day"
    )
    add("--to", dest="last", type=arguments.day, metavar="D", help="included; default: its last")


def run(args: argparse.Namespace) -> None:
    from emsplan.ingest.files.writing import write_atomically
    from emsplan.ingest.store.refresh import refresh_and_load_history
    from emsplan.report.review import render_review
    from emsplan.service import Service
    from emsplan.studies.review import review

    service, folder = Service.open(args.folder), args.folder / "review"
    found = review(
        refresh_and_load_history(service), service.settings, args.first, args.last, service.resolve
    )
    folder.mkdir(exist_ok=True)
    for name, content in render_review(found).items():
        write_atomically(folder / name, content)
    emit(args, found.to_json(), lambda _: _show(found))
    if not args.json:
        say(f"\nThe page is {folder / 'report.html'}")


def _show(review: "Review") -> None:
    from emsplan.report.review import answer_review, describe_target, rank_groups
    from emsplan.studies.review import CAUSES

    print_answer(f"From the log, {review.first} to {review.last}", answer_review(review))
    say()
    rows = [
        [
            str(priority),
            describe_target(review.targets[priority]),
            f"{figures.calls:,}",
            percent(figures.on_time, figures.calls),
            minutes(figures.mean_min),
            minutes(figures.p90_min),
            "missed" if priority in review.observed.missed else "met",
        ]
        for priority, figures in review.observed.kpi.by_priority.items()
    ]
    print_table(["Priority", "Target", "Calls", "On time", "Mean", "90th", ""], rows, text=2)
    say()
    shares = [review.late_shares(priority) for priority in review.targets]
    rows = [
        [CAUSES[cause], f"{calls:,}", *(f"{100 * share[cause]:.1f}" for share in shares)]
        for cause, calls in sorted(review.late_by_cause.items(), key=lambda item: -item[1])
    ]
    print_table(
        ["Why late", "Calls", *(f"P{priority} points" for priority in review.targets)], rows
    )
    areas = {review.area_names[area]: each for area, each in review.by_area.items()}
    for title, groups in (("area", areas), ("hour", review.by_hour), ("month", review.by_month)):
        ranked = rank_groups(groups, review.priority)
        lines = [f"{name}: {percent(share)}" for name, share in ranked.items()]
        worst = lines[: min(_MOST_LISTED, len(lines) // 2)]
        print_notes(f"Worst for priority {review.priority}, by {title}", worst)
    print_notes("Notes", review.notes)
