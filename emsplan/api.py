"""emsplan from a notebook or a program. Nothing here starts Prefect or MLflow.

These functions, their results, `emsplan.errors` and `emsplan.relocation.advice.advise` are the
Python interface that later releases keep. Other modules are the inside and may change.
"""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.requests import Requests
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.core.targets import Targets
from emsplan.errors import InfeasibleError, InputError
from emsplan.ingest.files.formats import read_allocation, read_requests
from emsplan.ingest.files.strategies import protection_from
from emsplan.models import registry
from emsplan.models.problem import Problem, Result, SolverLimits

if TYPE_CHECKING:
    from emsplan.changes.strategy import UseStrategy
    from emsplan.workbench.server import Workbench

__all__ = ["Result", "compare", "explore", "plan", "replay", "review", "roster", "solve"]

# A path, a Polars or pandas DataFrame, or a dict of columns.
Table: TypeAlias = Any
# A path, or `{"S1": {"units": 2, "reserved": 1}}`.
Units: TypeAlias = str | PathLike[str] | Mapping[str, Mapping[str, Any]] | Allocation

# Plain Python replays this many rows before Numba has loaded a kernel.
_SMALL_TABLE_ROWS = 20_000


def solve(
    table: Table,
    method: str,
    *,
    fleet: int,
    within: float | None = None,
    capacity: int | None = None,
    bound: Sequence[float] = (),
    alpha: Sequence[float] = (0.1,),
    reserved: int | None = None,
    max_stations: int | None = None,
    current: Units | None = None,
    max_moves: int | None = None,
    time_limit: float = 600.0,
    gap: float = 0.0,
    seed: int = 0,
    start_from_search: bool = False,
    tie_break: bool = True,
) -> Result:
    """Solve one model on a request table, exactly as stated. `emsplan solve` has the same flags.

    `within` is the priority 1 threshold in minutes. `bound` and `alpha` give the threshold and
    the share allowed to miss it for priorities 2, 3 and so on. An infeasible problem is a
    result with that status and a `message`, not an exception. Its `found_by` says whether the
    solver or a heuristic placed the units.
    """
    registry.check_name(method)
    today = None if current is None else _allocation(current)
    requests = _requests(table, today.stations if today else ())
    if within is None and method != "risk":
        raise InputError(f"{method} needs the on-time threshold. Give within, in minutes.")
    if max_moves is not None and today is None:
        raise InputError("A cap on moves needs the allocation to move from. Give current.")
    if not bound and method == "search":
        requests = requests.as_one_priority()  # there is no other priority's target to hold
    if not bound and registry.METHODS[method].by_priority and requests.priority.max() > 1:
        raise InputError(f"{method} needs the lower priorities' thresholds. Give bound.")
    if method == "ptbo-re" and reserved is None:
        raise InputError("ptbo-re needs the number of units to hold back. Give reserved.")
    if reserved is not None and not 0 <= reserved <= fleet:
        raise InputError(f"{reserved} reserved units do not fit a fleet of {fleet}. Give fewer.")
    options = {"reserved": reserved, "max_stations": max_stations}
    problem = Problem(
        requests,
        fleet,
        np.full(len(requests.stations), fleet if capacity is None else capacity),
        _targets(within or 8.0, bound, alpha),
        current=Allocation.from_json(today.to_json(), requests.stations) if today else None,
        max_moves=max_moves,
        start_from_search=start_from_search,
        tie_break=tie_break,
        options={name: value for name, value in options.items() if value is not None},
    )
    return registry.run(method, problem, SolverLimits(time_limit, gap, seed))


def replay(
    table: Table, allocation: Result | Units, *, within: float, bound: Sequence[float] = ()
) -> dict[str, Any]:
    """Give the KPI object of an allocation under the loss simulator.

    A result or a published plan keeps its dispatch rule, and a plan or a roster table its shifts.
    Every call is held to `within`, unless `bound` gives the lower priorities their own. What
    could not be applied is listed under `warnings`.
    """
    from emsplan.changes.strategy import UseStrategy, read_strategy
    from emsplan.simulation.loss.simulator import LossSimulator

    if isinstance(allocation, Result):
        if allocation.allocation is None:
            raise InfeasibleError(f"That result has no allocation to replay. {allocation.message}")
        requests, strategy = _requests(table, allocation.allocation.stations), allocation.strategy
        if strategy.rule and allocation.allocation.stations != requests.stations:
            raise InputError(
                "The table has stations that this result never saw. Solve on them too."
            )
        stored = UseStrategy(roster=strategy.roster)
    else:
        if isinstance(allocation, str | PathLike):
            stored = read_strategy(Path(allocation))
        else:
            stored = UseStrategy(roster=Roster.flat(_allocation(allocation)))
        if stored.roster is None:
            raise InputError(f"{allocation} holds no allocation. Give relocation.json instead.")
        requests = _requests(table, ())
        strategy = Strategy(stored.roster, protection_from(stored.protection, requests.stations))
    if unknown := sorted(set(strategy.roster.stations) - set(requests.stations)):
        raise InputError(
            f"The allocation has units at {unknown[0]!r}, which no row of the request table "
            "names. Spell it as the table does, or take it out."
        )
    simulator = LossSimulator(requests, compiled=len(requests.station) > _SMALL_TABLE_ROWS)
    kpi = simulator.run(strategy).kpi(_targets(within, bound)).to_json()
    warnings = [*stored.warnings, *_left_out(stored)]
    return kpi | ({"warnings": warnings} if warnings else {})


def compare(
    folder: str | PathLike[str],
    with_: str | PathLike[str] | None = None,
    *,
    against: str | PathLike[str] | None = None,
    demand: float = 0.0,
    handover: float = 0.0,
    close: str | Sequence[str] = (),
    add: str | Sequence[str] = (),
    trace: str | PathLike[str] | None = None,
    **changes: object,
) -> dict[str, Any]:
    """What if? Give the COMPARISON that `emsplan compare --json` prints, whose flags these are.

    `with_` and `against` are a roster table, an allocation, a published JSON file or a saved
    scenario, and default to today's practice. The rest change the `with_` side: `demand` in
    percent, `handover` in minutes, stations to `close`, and crews to `add` as
    STATION@HH:MM+HOURS. Any further flag of the command is an argument of the same name.
    """
    from emsplan.studies.what_if.study import run_what_if

    flags = {"demand": demand, "handover": handover, "close": close, "add": add, **changes}
    after, before, out = (None if path is None else Path(path) for path in (with_, against, trace))
    return run_what_if(Path(folder), flags, after, before, out).to_json()


def explore(folder: str | PathLike[str], *, port: int = 0) -> "Workbench":
    """Serve the page of `emsplan explore` from a thread, at the result's `url`.

    It runs until its `close()`, or the end of a `with` block. Port 0 takes a free one.
    """
    from emsplan.service import Service
    from emsplan.workbench.server import Workbench

    return Workbench(Service.open(Path(folder)), port)


def review(
    folder: str | PathLike[str],
    *,
    first: datetime.date | None = None,
    last: datetime.date | None = None,
) -> dict[str, Any]:
    """Give what `emsplan review --json` prints, for the days from `first` to `last`."""
    from emsplan.ingest.store.refresh import refresh_and_load_history
    from emsplan.service import Service
    from emsplan.studies.review import review as review_log

    service = Service.open(Path(folder))
    history = refresh_and_load_history(service)
    return review_log(history, service.settings, first, last, service.resolve).to_json()


def plan(
    folder: str | PathLike[str],
    *,
    date: datetime.date | None = None,
    methods: Sequence[str] | None = None,
    simulator: str | None = None,
    levers: Sequence[str] | None = None,
    ladder: bool = False,
) -> dict[str, Any]:
    """Run a service folder's daily job, and give the content of plan.json. Publish nothing."""
    from emsplan.daily import make_plan
    from emsplan.ingest.store.refresh import refresh_and_load_history
    from emsplan.report.plan_json import encode_plan
    from emsplan.service import Service
    from emsplan.studies.planning.methods import with_overrides

    service = Service.open(Path(folder))
    settings = with_overrides(service.settings, methods, simulator, levers, ladder)
    history = refresh_and_load_history(service)
    report = make_plan(history, settings, date, service.resolve, service=service, ladder=ladder)
    return encode_plan(report)


def roster(folder: str | PathLike[str], **options: Any) -> dict[str, Any]:
    """Give the content of roster.json, and publish nothing. `options` are keys of [roster]."""
    from emsplan.ingest.store.refresh import refresh_and_load_history
    from emsplan.report.roster import RosterReport
    from emsplan.report.roster_files import encode_roster
    from emsplan.service import Service
    from emsplan.studies.rostering.features import with_flags
    from emsplan.studies.rostering.study import find_roster, fit_roster_features

    service = Service.open(Path(folder))
    settings = with_flags(service.settings, options)
    history = refresh_and_load_history(service)
    findings = find_roster(fit_roster_features(history, settings, service.resolve))
    return encode_roster(RosterReport(findings, history.digest, history.notes))


def _left_out(stored: "UseStrategy") -> Iterator[str]:
    """Name what a request table cannot show, as it has no positions and no needs."""
    remedy = "`emsplan compare` applies the whole plan."
    if stored.tactics:
        yield f"The plan's tactics were left out, so the nearest unit is sent. {remedy}"
    if policy := stored.policy:
        yield f"The relocation policy {policy.name} was left out, so units stay put. {remedy}"
    if stored.roster and stored.roster.typed:
        yield f"Vehicle types were left out, so any unit takes any call. {remedy}"


def _targets(within: float, bound: Sequence[float], alpha: Sequence[float] = (0.1,)) -> Targets:
    alphas = tuple(map(float, np.atleast_1d(alpha)))
    return Targets((within, *map(float, np.atleast_1d(bound))), (*alphas[:1], *alphas))


def _requests(table: Table, stations: Sequence[str]) -> Requests:
    if isinstance(table, str | PathLike):
        return read_requests(Path(table), stations)
    return Requests.from_frame(pl.DataFrame(table), stations)


def _allocation(units: Units) -> Allocation:
    if isinstance(units, Allocation):
        return units
    if isinstance(units, Mapping):
        return Allocation.from_json(units)
    return read_allocation(Path(units))
