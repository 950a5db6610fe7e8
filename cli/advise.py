"""`emsplan advise` gives the best move now, or whom to send to a call."""

import argparse
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from emsplan.cli import arguments, output
from emsplan.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the service folder")
    parser.add_argument(
        "--state",
        required=True,
        type=Path,
        metavar="FILE",
        help="a row per unit: unit, status (free, moving, clear, busy or off), station, "
        "and as needed lat, lon, back_in_min, moves, home, reserved, type",
    )
    parser.add_argument("--at", type=_moment, metavar="TIME", help="local time (default: now)")
    parser.add_argument("--policy", help="a relocation policy (default: follow the plan)")
    parser.add_argument(
        "--call", type=_place, metavar="LAT,LON", help="say whom to send to a new call there"
    )
    parser.add_argument("--priority", type=arguments.count, metavar="N", help="its priority (1)")
    parser.add_argument("--als", action="store_true", help="it needs an advanced unit")


def run(args: argparse.Namespace) -> None:
    from emsplan.relocation.advice import Advisor

    if args.call is None and (args.priority or args.als):
        raise InputError("--priority and --als describe a call. Give its place with --call.")
    advisor = Advisor(args.folder, args.policy, on=args.at and args.at.date())
    if args.call:
        advice = advisor.send(
            args.state, args.call[0], args.call[1], args.priority or 1, als=args.als
        )
    else:
        advice = advisor.advise(args.state, args.at)
    output.emit(args, advice.to_json(), _show)


def _place(text: str) -> tuple[float, ...]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(f"give a place as LAT,LON, not {text!r}")
    return arguments.several(arguments.number)(text)


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a time as YYYY-MM-DDTHH:MM, not {text!r}") from None


def _show(advice: Mapping[str, Any]) -> None:
    unit = f"{advice['unit']} from {advice['origin_name']}"
    action = {
        "stay": "Stay.",
        "move": f"Move {unit} to {advice['destination_name']}.",
        "send": f"Send {unit}.",
        "wait": "Wait.",
    }[advice["action"]]
    output.say(f"{action} {advice['reason']}")
    output.print_notes("Warnings", advice["warnings"])
