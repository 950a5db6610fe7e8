"""The reduced models against the papers' printed programs, and each model's time and gap."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from reference import printed

from benchmarks.cities import real_service
from benchmarks.harness import Table
from emsplan.core.requests import weekday
from emsplan.core.targets import Targets
from emsplan.demo import create_demo_service
from emsplan.errors import SolverError
from emsplan.fit.build import build_world
from emsplan.fit.model import fit_service
from emsplan.ingest.store.refresh import load_history
from emsplan.models import registry
from emsplan.models.priorities.model import Instance
from emsplan.models.priorities.start import schedule_calls
from emsplan.models.problem import Problem, SolverLimits
from emsplan.models.starts import starting_allocation
from emsplan.wording import percent

GAP = 0.005
RESERVED = 4
CAP_S, LIMIT_S = 80, 20
METHODS = ("tbo", "risk", "dispatch-ilp", "dispatch-cp", "relaxation", "two-stage", "ptbo")


def run(quick):
    city, problem = mondays(150 if quick else 2600)
    about = (
        f"{city}: {len(problem.requests):,} Monday calls, {len(problem.stations)} stations, "
        f"{problem.fleet} units. Priority 1 within 8 minutes; 90% of each other priority within 13."
    )
    return [
        against_printed(problem, about, cap_s=1 if quick else CAP_S),
        each_model(problem, limit_s=0.3 if quick else LIMIT_S),
    ]


def mondays(calls):
    with tempfile.TemporaryDirectory() as folder:
        city, service = "Montgomery", real_service(Path(folder), "montgomery")
        if service is None:
            city = "A synthetic city"
            service = create_demo_service(
                Path(folder), stations=39, units=30, calls_per_week=1300, weeks=16
            )
        history = load_history(service)
        model = fit_service(history, service.settings, history.days)
        requests = build_world(history.calls, history.stations, model).requests
    monday = weekday(requests.day) == 0
    requests = requests.take(monday & (np.cumsum(monday) <= calls))
    room = np.full(len(requests.stations), 3)
    return city, Problem(requests, 30, room, Targets((8, 13)), tie_break=False)


def against_printed(problem, about, cap_s):
    table = Table(
        "Priority models against their printed programs",
        f"{about} Both run on the same SCIP to a {percent(GAP)} gap, or for {cap_s} s. Both start "
        "from the same proportional allocation and its dispatch, and ours has no tie-break. Our "
        "time covers everything. The printed program has SCIP's defaults, and only its solve is "
        "timed. Objectives are priority 1 calls on time with foresight, with their proven bounds.",
        ["model", "start", "ours (s)", "objective", "printed (s)", "objective", "times faster"],
    )
    for method, reserved in (("ptbo", None), ("ptbo-re", RESERVED)):
        options = {"reserved": reserved} if reserved else {}
        ours = registry.run(method, problem.with_options(**options), SolverLimits(cap_s, GAP))
        start = schedule_calls(Instance(problem, reserved or 0), starting_allocation(problem), "")
        theirs = printed.ptbo(problem, reserved, start=start, time_s=cap_s, gap=GAP)
        if theirs.objective is not None and theirs.objective > ours.bound + 1e-6:
            raise AssertionError(f"The printed {method} beats our bound.")
        if ours.objective > theirs.bound + 1e-6:
            raise AssertionError(f"Our {method} beats the printed bound.")
        more = "more than " if theirs.status == "timelimit" else ""
        table.rows.append(
            [
                f"`{method}`" + (f", {reserved} reserved" if reserved else ""),
                f"{start.objective:g}",
                f"{ours.seconds:.1f}",
                with_bound(ours),
                f"{more}{theirs.seconds:.0f}",
                with_bound(theirs),
                f"{more}{theirs.seconds / ours.seconds:.0f}" if ours.gap <= GAP else "gap missed",
            ]
        )
    return table


def each_model(problem, limit_s, fleets=(30, 24)):
    table = Table(
        "Each model within a time limit",
        f"The same calls, from the proportional allocation, for at most {limit_s:g} s or to a "
        f"{percent(GAP)} gap. The objective is the model's own: minutes for `risk`, else calls. "
        "With 24 units the other priorities' target costs urgent calls, which is the hard case.",
        ["model", "units", "seconds", "start", "objective", "gap", "found by"],
    )
    for fleet in fleets:
        sized = replace(problem, fleet=fleet)
        cases = [(f"`{method}`", method, sized) for method in METHODS]
        for reserved in (RESERVED,) if fleet == problem.fleet else (2, RESERVED):
            case = sized.with_options(reserved=reserved)
            cases.append((f"`ptbo-re`, {reserved} reserved", "ptbo-re", case))
        for label, method, case in cases:
            try:
                result = registry.run(method, case, SolverLimits(limit_s, GAP))
            except SolverError:
                table.rows.append([label, fleet, limit_s, "–", "none found", "–", "–"])
                continue
            start, objective = result.details.get("start_objective"), with_bound(result)
            if replayed := result.details.get("replayed_on_time"):
                objective += f", replays {replayed:,}"
            start = "misses a target" if start is None else f"{start:,.5g}"
            figures = [f"{result.seconds:.1f}", start, objective, percent(result.gap)]
            table.rows.append([label, fleet, *figures, result.found_by])
    return table


def with_bound(answer):
    if answer.objective is None:
        return "infeasible" if answer.status == "infeasible" else "none found"
    known = answer.bound is not None and abs(answer.bound) < 1e19
    return f"{answer.objective:,.5g} (bound {f'{answer.bound:,.5g}' if known else 'none'})"
