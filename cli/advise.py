"""emsplan advise: the best move now, given where the units are."""

import argparse
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from emsplan.cli import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the service folder")
    parser.add_argument(
        "--state",
        required=True,
        type=Path,
        metavar="FILE",
        help="a row per unit: unit, status (free, moving, clear, busy or off), station, "
        "and as needed lat, lon, back_in_min, moves",
    )
    parser.add_argument("--at", type=_moment, metavar="TIME", help="local time (default: now)")
    parser.add_argument("--policy", help="default: the one that `emsplan relocation` chose")


def run(args: argparse.Namespace) -> None:
    from emsplan.relocation.advice import advise

    advice = advise(args.folder, args.state, at=args.at, policy=args.policy)
    output.emit(args, advice.to_json(), _show)


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a time as YYYY-MM-DDTHH:MM, not {text!r}") from None


def _show(advice: Mapping[str, Any]) -> None:
    action = "Stay."
    if advice["action"] == "move":
        action = f"Move {advice['unit']} from {advice['origin']} to {advice['destination']}."
    output.say(f"{action} {advice['reason']}")
    output.notes("Warnings", advice["warnings"])
