"""`emsplan solve` solves one model on a request table or a scenario table."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emsplan.cli import arguments
from emsplan.cli.output import emit, print_table, say
from emsplan.errors import InfeasibleError, InputError
from emsplan.wording import percent

if TYPE_CHECKING:
    from emsplan.models.problem import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from emsplan.models.registry import METHODS, TWO_TYPE_METHODS

    add = parser.add_argument
    add("table", type=Path, help="a request table, or a scenario table for two vehicle types")
    add("--method", required=True, metavar="M", help=", ".join((*METHODS, *TWO_TYPE_METHODS)))
    add("--fleet", type=arguments.count, metavar="N", help="units to place")
    add("--capacity", type=arguments.count, metavar="N", help="most units at one station")
    arguments.add_targets(parser, required=False)
    add(
        "--alpha",
        type=arguments.several(arguments.share),
        default=(0.1,),
        metavar="A,...",
        help="share that may miss each --bound, or the α of risk (default 0.1)",
    )
    add("--reserved", type=arguments.whole, metavar="N", help="units held back for priority 1")
    add("--max-stations", type=arguments.count, metavar="K", help="most stations to open")
    add("--current", type=Path, metavar="F", help="today's allocation")
    add("--max-moves", type=arguments.whole, metavar="N", help="most units moved from --current")
    add("--bls", type=arguments.whole, metavar="N", help="basic units")
    add("--als", type=arguments.whole, metavar="N", help="advanced units")
    add("--limit", type=arguments.positive, metavar="MIN", help="latest arrival that still counts")
    add(
        "--weights",
        type=arguments.several(arguments.not_negative),
        metavar="A,B,C,D",
        help="of total, total-late, partial and partial-late coverage; sabc takes two",
    )
    add("--penalty", type=arguments.not_negative, help="for an incident with no unit")
    add("--time-limit", type=arguments.positive, default=600.0, metavar="S", help="default 600")
    add("--gap", type=arguments.not_negative, default=0.0, help="relative gap (default 0)")
    add("--seed", type=arguments.whole, default=0, help="for search (default 0)")
    add(
        "--start-from-search",
        action="store_true",
        default=None,
        help="start a paper's method from the allocation that search finds",
    )
    add(
        "--no-tie-break",
        action="store_true",
        default=None,
        help="ptbo, ptbo-re: do not choose among equal optima by replay",
    )


def run(args: argparse.Namespace) -> int:
    from emsplan.models.registry import METHODS, TWO_TYPE_METHODS, check_name

    check_name(args.method, (*METHODS, *TWO_TYPE_METHODS))
    result = _two_types(args) if args.method in TWO_TYPE_METHODS else _one_type(args)
    emit(args, {"method": args.method, **result.to_json()}, _show)
    return InfeasibleError.exit_code if result.status == "infeasible" else 0


def _one_type(args: argparse.Namespace) -> "Result":
    from emsplan.api import solve
    from emsplan.models.registry import METHODS

    _require(args, "fleet", *([] if args.method == "risk" else ["within"]))
    unused = ["bls", "als", "limit", "weights", "penalty"]
    unused += ["max_stations"] if METHODS[args.method].daily else []
    unused += [] if args.method in ("ptbo-re", "search") else ["reserved"]
    unused += [] if METHODS[args.method].from_search else ["start_from_search"]
    unused += [] if args.method in ("ptbo", "ptbo-re") else ["no_tie_break"]
    _refuse(args, *unused)
    passed = "fleet within capacity bound alpha reserved max_stations current max_moves"
    flags = {name: getattr(args, name) for name in [*passed.split(), "time_limit", "gap", "seed"]}
    flags |= {"start_from_search": bool(args.start_from_search), "tie_break": not args.no_tie_break}
    return solve(args.table, args.method, **flags)


def _two_types(args: argparse.Namespace) -> "Result":
    from emsplan.ingest.files.formats import read_columns
    from emsplan.models.problem import SolverLimits
    from emsplan.models.two_types.methods import solve_table
    from emsplan.models.two_types.scenarios import COLUMNS, NUMBERS

    _require(args, "bls", "als", "within", "limit")
    _refuse(args, "reserved", "max_stations", "current", "max_moves")
    _refuse(args, "start_from_search", "no_tie_break")
    if args.fleet not in (None, args.bls + args.als):
        raise InputError("--fleet differs from --bls plus --als. Leave --fleet out.")
    return solve_table(
        read_columns(args.table, COLUMNS, numbers=NUMBERS),
        args.method,
        bls=args.bls,
        als=args.als,
        within_min=args.within,
        limit_min=args.limit,
        capacity=args.capacity,
        weights=args.weights,
        penalty=args.penalty,
        limits=SolverLimits(args.time_limit, args.gap, args.seed),
    )


def _require(args: argparse.Namespace, *flags: str) -> None:
    if missing := [f"--{flag}" for flag in flags if getattr(args, flag) is None]:
        raise InputError(f"{args.method} needs {' and '.join(missing)}. Add it and run again.")


def _refuse(args: argparse.Namespace, *flags: str) -> None:
    for flag in flags:
        if getattr(args, flag) is not None:
            raise InputError(f"{args.method} has no use for --{flag.replace('_', '-')}. Drop it.")


def _show(result: Mapping[str, Any]) -> None:
    figures = [
        f"{key} {result[key]:g}" for key in ("objective", "bound") if result[key] is not None
    ]
    say(", ".join([f"{result['method']}: {result['status']}", *figures]), bold=True)
    if result.get("message"):
        say(result["message"])
    if placed := result["allocation"]:
        keys = list(next(iter(placed.values())))
        print_table(["station", *keys], [[name, *entry.values()] for name, entry in placed.items()])
    if classes := result.get("classes"):
        say(", ".join(f"{name} {percent(share)}" for name, share in classes.items()))
    finder = f" Found by: {result['found_by']}." if result["found_by"] else ""
    say(f"Solved in {result['seconds']:.1f} s.{finder}")
