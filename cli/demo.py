"""`emsplan demo` writes a synthetic city and plans for it."""

import argparse
from pathlib import Path

from emsplan.cli import arguments, plan
from emsplan.cli.output import say
from emsplan.progress import log
from emsplan.wording import quote_for_shell

_SIZE = {"stations": 12, "units": 14, "calls_per_week": 800, "weeks": 26}
_QUICK_METHODS = ("current", "proportional", "joint")  # `emsplan plan` runs them all
_NEXT = {
    "explore": "try your own changes on a map",
    "review": "why calls were late",
    "roster": "better shifts for the same hours",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, nargs="?", default=Path("emsplan-demo"), help="default emsplan-demo"
    )
    for name, default in _SIZE.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=arguments.count, metavar="N", help=f"default {default}")
    parser.add_argument("--seed", type=arguments.whole, metavar="N", help="default 0")
    plan.add_choices(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.demo import create_demo_service

    log.info("The demo city is synthetic: its map, stations and calls are invented.")
    log.info("The first run takes about a minute, since it compiles the simulator.")
    size = {name: value for name in [*_SIZE, "seed"] if (value := getattr(args, name)) is not None}
    service = create_demo_service(args.folder, lifelike=True, **size)
    if "methods" not in service.settings.plan.model_fields_set and args.simulator != "loss":
        args.methods = args.methods or _QUICK_METHODS
    plan.run_once(args, service, None)
    if not args.json:
        say("\nTry next", bold=True)
        commands = {
            f"emsplan {name} {quote_for_shell(args.folder)}": use for name, use in _NEXT.items()
        }
        for command, use in commands.items():
            say(f"{command:{max(map(len, commands))}}  # {use}")
