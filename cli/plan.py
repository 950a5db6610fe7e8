"""`emsplan plan` makes the daily plan, or back-tests a range of days."""

import argparse
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emsplan.cli import arguments
from emsplan.cli.output import add_details, emit, print_published, say
from emsplan.errors import InputError
from emsplan.wording import quote_for_shell

if TYPE_CHECKING:
    from emsplan.service import Service


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="the service folder")
    add(
        "--date",
        type=arguments.day,
        metavar="D",
        help="the day to plan for, from calls before it (default: the day after the last call)",
    )
    add("--until", type=arguments.day, metavar="D", help="back-test every day from --date to this")
    add_choices(parser)


def add_choices(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--methods", type=arguments.names, metavar="A,B", help="default: plan.methods")
    add("--simulator", choices=["loss", "operations"], help="default: plan.simulator")
    add("--levers", type=arguments.names, metavar="A,B", help="default: plan.levers")
    add("--ladder", action="store_true", help="show what each lever adds and costs")
    add_details(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.service import Service
    from emsplan.studies.splits import check_day, days_in_range

    service = Service.open(args.folder)
    if args.date:
        check_day(args.date)
    if args.until is None:
        run_once(args, service, args.date)
        if not args.json:
            say(f"Compare the runs with: emsplan ui {quote_for_shell(args.folder)}")
        return
    if args.date is None or args.until < args.date:
        raise InputError("--until needs a --date on or before it. Give the first day to plan for.")
    days_in_range(args.date, args.until)  # a wrong year should not start Prefect
    plans = _run(args, service, "backtest", first=str(args.date), last=str(args.until))
    from emsplan.cli.plan_view import show_backtest

    priority = service.settings.objective.priority
    emit(args, {"plans": plans}, lambda _: show_backtest(plans, priority))


def run_once(args: argparse.Namespace, service: "Service", on: date | None) -> None:
    plan = _run(args, service, "plan", date=on.isoformat() if on else None)
    from emsplan.cli.plan_view import show_plan  # a slow import, which the flow has now made

    emit(args, plan, lambda _: show_plan(plan.report, details=args.details))
    if not args.json:
        files = {"report.html": "Report", "day-sheet.html": "Day sheet", "plan.csv": "Stations"}
        print_published(args.folder / "plans" / plan["date"], files)


def _run(args: argparse.Namespace, service: "Service", flow: str, **dates: str | None) -> Any:
    from emsplan.flows.hosting.launch import run_flow
    from emsplan.studies.planning.methods import with_overrides

    # A typo should not start Prefect.
    with_overrides(service.settings, args.methods, args.simulator, args.levers)
    methods = list(args.methods) if args.methods else None
    levers = list(args.levers) if args.levers else None
    choices = {"methods": methods, "simulator": args.simulator, "levers": levers}
    return run_flow(service, flow, ladder=args.ladder, **choices, **dates)
