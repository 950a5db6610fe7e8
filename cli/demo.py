"""emsplan demo"""

import argparse
from pathlib import Path

from emsplan.cli import arguments, plan
from emsplan.progress import log

_SIZE = {"stations": 12, "units": 14, "calls_per_week": 800, "weeks": 26}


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
    from emsplan.demo import set_up

    log.info("The demo city is synthetic: its map, stations and calls are invented.")
    size = {name: value for name in [*_SIZE, "seed"] if (value := getattr(args, name)) is not None}
    plan.run_once(args, set_up(args.folder, **size), None)
