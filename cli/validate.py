"""emsplan validate: simulated response times beside the log's own."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emsplan.cli import output
from emsplan.wording import as_counted, count, minutes, percent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the service folder")
    parser.add_argument(
        "--trace", type=Path, metavar="FILE", help="write each call's unit, times and distance"
    )


def run(args: argparse.Namespace) -> None:
    from emsplan.calls.store.refresh import fresh_history
    from emsplan.evaluation.validation import validate, validation_trace
    from emsplan.files.writing import csv_bytes, write_whole
    from emsplan.report.fit import render_validation
    from emsplan.service import Service
    from emsplan.what_if.study import fit_for_unseen_days

    service = Service.open(args.folder)
    basis = fit_for_unseen_days(
        fresh_history(service), service.settings, service.resolve, service.state
    )
    found = validate(basis, basis.split.unseen)
    if args.trace:
        write_whole(args.trace, csv_bytes(validation_trace(basis, basis.split.unseen)))
    result = found.to_json()
    result["warnings"] += basis.world.model.warnings
    result["notes"] += basis.world.model.notes
    folder = Path(args.folder) / "validation"
    folder.mkdir(exist_ok=True)
    for name, content in render_validation(result, service.settings.name).items():
        write_whole(folder / name, content)
    output.emit(args, result, _show)
    if not args.json:
        output.say(f"\nThe charts are in {folder / 'report.html'}")


def _show(result: Mapping[str, Any]) -> None:
    days = result["days"]
    output.say(
        f"Responses on {count(len(days), 'day')} not used for fitting, {days[0]} to {days[-1]}",
        bold=True,
    )
    rows = []
    for priority, made in result["simulated"]["by_priority"].items():
        seen = result["observed"]["by_priority"][priority] if result["observed"] else {}
        row = [priority, f"{made['calls']:,}"]
        for key in ("mean_min", "p90_min"):
            row += [minutes(seen.get(key)), minutes(made[key]), _off(seen.get(key), made[key])]
        on_time = (percent(side.get("on_time"), made["calls"]) for side in (seen, made))
        rows.append([*row, *on_time])
    header = ["priority", "calls", "mean\nlog", "\nsim", "\noff", "90th\nlog", "\nsim", "\noff"]
    output.table([*header, "on time\nlog", "\nsim"], rows)
    for title, view in (
        ("area", "by_area"),
        ("from", "by_hour"),
        ("calls in the hour before", "by_load"),
    ):
        _show_matches(title, result[view], result["area_names"] if view == "by_area" else {})
    output.say(
        f"\nUnits are busy {result['utilisation']:.0%} of the time, and drive "
        f"{result['km_per_day']:,.0f} straight-line km a day."
    )
    output.notes("Warnings", result["warnings"])
    output.notes("Notes", result["notes"])


def _show_matches(title: str, matches: Mapping[str, Any], names: Mapping[str, str]) -> None:
    if not matches:
        return
    rows = [
        [
            names.get(key, key),
            f"{match['calls']:,}",
            percent(match["observed"]),
            percent(match["simulated"]),
            f"{100 * (match['simulated'] - match['observed']):+.1f}"
            + (" !" if match["poor"] else "  "),
        ]
        for key, match in sorted(matches.items(), key=lambda item: as_counted(item[0]))
    ]
    output.say()
    output.table([title, "P1 calls", "on time: log", "sim", "off, points"], rows)


def _off(observed: float | None, simulated: float | None) -> str:
    return f"{simulated / observed - 1:+.0%}" if observed and simulated is not None else "–"
