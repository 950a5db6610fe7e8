"""`emsplan serve` plans on a schedule and on new data, on one machine, with both web UIs."""

import argparse
import sys

from emsplan.cli.arguments import port
from emsplan.cli.output import emit, say
from emsplan.flows.hosting.serving import serve
from emsplan.service import Service


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the service folder")
    for name, default in (("prefect", 4200), ("mlflow", 5000)):
        parser.add_argument(
            f"--{name}-port",
            type=port,
            default=default,
            metavar="PORT",
            help=f"default {default}; 0 takes a free one",
        )


def run(args: argparse.Namespace) -> int:
    service = Service.open(args.folder)

    def ready(links: dict[str, str]) -> None:
        emit(args, links, lambda _: _show(service, links))
        sys.stdout.flush()

    return serve(service, args.prefect_port, args.mlflow_port, ready)


def _show(service: Service, links: dict[str, str]) -> None:
    settings = service.settings
    say(f"Prefect: {links['prefect']}")
    say(f"MLflow:  {links['mlflow']}")
    say(
        f"Planning daily at {settings.run.daily_at} {settings.timezone}, and whenever the input "
        "files change. Ctrl-C stops."
    )
