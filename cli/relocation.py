"""emsplan relocation: tune and back-test the relocation policies."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from emsplan.cli import output
from emsplan.wording import count, gain_text, percent

if TYPE_CHECKING:
    from emsplan.relocation.figures import PolicyTrial
    from emsplan.report.relocation import RelocationReport


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the service folder")
    output.add_details(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.flows.hosting.launch import run_flow
    from emsplan.service import Service

    result = run_flow(Service.open(args.folder), "relocation")
    output.emit(args, result, lambda _: _show(result.report, args))


def _show(report: "RelocationReport", args: argparse.Namespace) -> None:
    output.opening("Relocation", report.answer)
    output.notes("Before you decide", report.warnings)
    if args.details:
        _show_details(report)
    output.published(args.folder / "relocation", {"report.html": "Report", "policy.json": "Policy"})


def _show_details(report: "RelocationReport") -> None:
    days = count(len(report.split.test), "test day")
    header = ["risk", "moves/day", "mean", f"P{report.priority} on time", "gain, points"]
    for start, sweep in report.sweeps.items():
        shown = [policy for policy in sweep if policy.method in ("none", "poisson-risk")]
        if len(shown) > 1:
            output.say(f"\npoisson-risk from the {start} start, on {days}", bold=True)
            rows = [[*_list_setting(policy), *_list_figures(policy)] for policy in shown]
            output.table(["score", "γ", *header], rows, text=2)
    output.say(f"\nEach policy as tuned on validation days, on {days}", bold=True)
    rows = [[output.label_method(p.method, report.method), *_list_figures(p)] for p in report.best]
    output.table(["policy", *header], rows)
    output.say(report.findings.choice.reason)
    if parameters := report.chosen.candidate.parameters:
        values = ", ".join(f"{key} = {value:g}" for key, value in parameters.items())
        output.say(f"Its parameters: {values}.")
    output.notes("Notes", report.notes)


def _list_setting(policy: "PolicyTrial") -> list[str]:
    if not (values := policy.parameters):
        return ["", "∞"]
    return ["summed" if values["summed"] else "printed", f"{values['gamma']:g}"]


def _list_figures(policy: "PolicyTrial") -> list[str]:
    test = policy.score("test")
    mean_min = test.kpi.overall.mean_min
    return [
        f"{test.cost.risk:.1f}",
        f"{test.cost.moves:.1f}",
        "–" if mean_min is None else "{}:{:02}".format(*divmod(round(60 * mean_min), 60)),
        percent(test.objective.share(test.tally)),
        "" if policy.method == "none" else gain_text(policy.gain("test")),
    ]
