"""`emsplan explore` serves the workbench for what-ifs."""

import argparse
import sys
from contextlib import suppress

from emsplan.cli import arguments
from emsplan.cli.output import emit, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the service folder")
    parser.add_argument("--port", type=arguments.port, default=0, help="default: a free one")


def run(args: argparse.Namespace) -> None:
    from emsplan.api import explore

    with explore(args.folder, port=args.port) as workbench, suppress(KeyboardInterrupt):
        emit(args, {"url": workbench.url}, lambda found: say(f"Workbench: {found['url']}"))
        sys.stdout.flush()
        print("Open that address in a browser. Ctrl-C stops the server.", file=sys.stderr)
        workbench.wait()
