"""emsplan relocation: tune and back-test the relocation policies."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emsplan.cli import output
from emsplan.wording import count, gain_text, percent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the service folder")
    output.add_details(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.flows.hosting.launch import run_flow
    from emsplan.service import Service

    result = run_flow(Service.open(args.folder), "relocation")
    output.emit(args, result, lambda found: _show(found, args))


def _show(result: Mapping[str, Any], args: argparse.Namespace) -> None:
    from emsplan.report.relocation import answer

    output.opening("Relocation", answer(result))
    output.notes("Before you decide", result["warnings"])
    if args.details:
        _show_details(result)
    output.published(args.folder / "relocation", {"report.html": "Report", "policy.json": "Policy"})


def _show_details(result: Mapping[str, Any]) -> None:
    days = count(len(result["days"]["test"]), "test day")
    header = ["risk", "moves/day", "mean", "P1 on time", "gain, points"]
    for sweep in result["sweeps"]:
        trials = [t for t in sweep["trials"] if t["method"] in ("none", "poisson-risk")]
        if len(trials) > 1:
            output.say(f"\npoisson-risk from the {sweep['start']} start, on {days}", bold=True)
            rows = ([*_setting(trial), *_figures(trial)] for trial in trials)
            output.table(["score", "γ", *header], rows, text=2)
    output.say(f"\nEach policy as tuned on validation days, on {days}", bold=True)
    rows = (
        [entry["method"] + " *" * (entry["method"] == result["method"]), *_figures(entry)]
        for entry in result["candidates"]
    )
    output.table(["policy", *header], rows)
    output.say(result["reason"])
    if result["parameters"]:
        values = ", ".join(f"{key} = {value:g}" for key, value in result["parameters"].items())
        output.say(f"Its parameters: {values}.")
    output.notes("Notes", result["notes"])


def _setting(trial: Mapping[str, Any]) -> list[str]:
    if not (values := trial["parameters"]):
        return ["", "∞"]
    return ["summed" if values["summed"] else "printed", f"{values['gamma']:g}"]


def _figures(trial: Mapping[str, Any]) -> list[str]:
    per_day, mean_min = trial["per_day"]["test"], trial["test"]["mean_min"]
    gained = trial["method"] != "none" and "1" in trial["gain"]
    return [
        f"{per_day['risk']:.1f}",
        f"{per_day['moves']:.1f}",
        "–" if mean_min is None else "{}:{:02}".format(*divmod(round(60 * mean_min), 60)),
        percent(trial["share"].get("1", {}).get("value")),
        gain_text(trial["gain"]["1"]) if gained else "",
    ]
