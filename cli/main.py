"""The `emsplan` command.

Each command is a module with `add_arguments(parser)` and `run(args)`. Only the module of the
command given is imported, so `--help` starts at once.
"""

import argparse
import io
import json
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from emsplan.errors import EmsplanError
from emsplan.progress import STEP_THREAD

COMMANDS = {
    "demo": "write a synthetic city and plan for it",
    "init": "recognise a dispatch export and write emsplan.toml",
    "check": "show what was read, what was dropped and what looks wrong",
    "plan": "the daily job: compare methods, choose one, publish a plan",
    "review": "how the service did, and why calls were late, from the log alone",
    "validate": "set simulated response times beside the log's own",
    "compare": "what if? Try other crews, more demand, or a published plan",
    "explore": "the workbench: try what-ifs on a map, in your browser",
    "roster": "which shifts to work and where, for the hours paid",
    "site": "which stations to open, and what another unit buys",
    "relocation": "tune and back-test relocation policies",
    "advise": "the best move now, given where the units are",
    "serve": "plan on a schedule and on new data, with both web UIs",
    "ui": "open the runs in the MLflow UI",
    "requests": "write the request table",
    "solve": "solve one model on a request table",
    "replay": "replay an allocation on a request table",
}


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("emsplan", version("emsplan"))
        parser.exit()


def build_parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="emsplan",
        description="Plans where ambulances should stand, and proves each plan by simulation.",
        epilog="Start with: emsplan demo",
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv and argv[0] == name:
            module = import_module(f"emsplan.cli.{name}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # Polars hands memory back after half a second, and would map it anew for each block of a log.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:5000")
    code = _run(sys.argv[1:] if argv is None else argv)
    if argv is None and any(thread.name == STEP_THREAD for thread in threading.enumerate()):
        # An abandoned solve is still running compiled code, and a normal exit would abort.
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with suppress(OSError):
                stream.flush()
        os._exit(code)
    return code


def _run(argv: Sequence[str]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows pipes take only the local code page
            stream.reconfigure(errors="backslashreplace")
    args = build_parser(argv).parse_args(argv)
    from emsplan.cli.output import show_progress

    show_progress()
    try:
        return int(args.run(args) or 0)
    except EmsplanError as error:
        return _fail(args, str(error), error.exit_code)
    except BrokenPipeError:
        sys.stdout = None  # the reader has gone, so there is nowhere to flush to
        return 0
    except OSError as error:
        where = f" {error.filename}" if error.filename else " a file"
        cause = error.strerror or error
        return _fail(args, f"Cannot use{where}: {cause}. Put that right and run again.", 2)
    except KeyboardInterrupt:
        return _fail(args, "Interrupted. Earlier plans are untouched.", 130)


def _fail(args: argparse.Namespace, message: str, code: int) -> int:
    from emsplan.wording import printable

    print(f"emsplan: {printable(message)}", file=sys.stderr)
    if args.json:
        print(json.dumps({"error": message}))
    return code
