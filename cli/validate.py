"""`emsplan validate` sets simulated response times beside the log's own."""

import argparse
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from emsplan.cli import output
from emsplan.wording import count, minutes, natural_sort_key, percent

if TYPE_CHECKING:
    from emsplan.studies.validation import LoggedAndSimulated, Validation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the service folder")
    parser.add_argument(
        "--trace", type=Path, metavar="FILE", help="write each call's unit, times and distance"
    )


def run(args: argparse.Namespace) -> None:
    from emsplan.ingest.files.writing import encode_csv, write_atomically
    from emsplan.ingest.store.refresh import refresh_and_load_history
    from emsplan.report.fit import render_validation
    from emsplan.service import Service
    from emsplan.studies.validation import validate, validation_trace
    from emsplan.studies.what_if.study import fit_for_unseen_days

    service = Service.open(args.folder)
    features = fit_for_unseen_days(
        refresh_and_load_history(service), service.settings, service.resolve, service.state
    )
    found = validate(features, features.split.unseen)
    if args.trace:
        write_atomically(args.trace, encode_csv(validation_trace(features, features.split.unseen)))
    model = features.world.model
    warnings, notes = (*found.other_warnings, *model.warnings), (*found.notes, *model.notes)
    found = replace(found, other_warnings=warnings, notes=notes)
    folder = Path(args.folder) / "validation"
    folder.mkdir(exist_ok=True)
    for name, content in render_validation(found, service.settings.name).items():
        write_atomically(folder / name, content)
    output.emit(args, found.to_json(), lambda _: _show(found))
    if not args.json:
        output.say(f"\nThe charts are in {folder / 'report.html'}")


def _show(fit: "Validation") -> None:
    days = count(len(fit.days), "day")
    title = f"Responses on {days} not used for fitting, {fit.days[0]} to {fit.days[-1]}"
    output.say(title, bold=True)
    rows = []
    for priority, made in fit.simulated.by_priority.items():
        seen = fit.observed.by_priority[priority] if fit.observed else None
        rows.append(
            [
                priority,
                f"{made.calls:,}",
                *_compare_minutes(seen.mean_min if seen else None, made.mean_min),
                *_compare_minutes(seen.p90_min if seen else None, made.p90_min),
                percent(seen.on_time, seen.calls) if seen else "–",
                percent(made.on_time, made.calls),
            ]
        )
    header = ["priority", "calls", "mean\nlog", "\nsim", "\noff", "90th\nlog", "\nsim", "\noff"]
    output.print_table([*header, "on time\nlog", "\nsim"], rows)
    _show_matches("area", fit.by_area, fit.priority, fit.area_names)
    _show_matches("from", fit.by_hour, fit.priority, {})
    _show_matches("calls in the hour before", fit.by_load, fit.priority, {})
    output.say(
        f"\nUnits are busy {fit.cost.utilisation:.0%} of the time, and drive "
        f"{fit.cost.km:,.0f} straight-line km a day."
    )
    output.print_notes("Warnings", fit.warnings)
    output.print_notes("Notes", fit.all_notes)


def _show_matches(
    title: str, matches: Mapping[str, "LoggedAndSimulated"], priority: int, names: Mapping[str, str]
) -> None:
    rows = [
        [
            names.get(key, key),
            f"{match.calls:,}",
            percent(match.observed),
            percent(match.simulated),
            f"{100 * (match.simulated - match.observed):+.1f}" + (" !" if match.poor else "  "),
        ]
        for key, match in sorted(matches.items(), key=lambda item: natural_sort_key(item[0]))
    ]
    if rows:
        output.say()
        output.print_table(
            [title, f"P{priority} calls", "on time: log", "sim", "off, points"], rows
        )


def _compare_minutes(observed: float | None, simulated: float | None) -> list[str]:
    off = f"{simulated / observed - 1:+.0%}" if observed and simulated is not None else "–"
    return [minutes(observed), minutes(simulated), off]
