"""A strategy as published files hold it, and back again from any file that states one."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.roster import Roster, Shift
from emsplan.core.strategy import ProtectionRule, Strategy
from emsplan.core.tactics import Tactics
from emsplan.errors import InputError
from emsplan.files.formats import read_allocation, require_known_format
from emsplan.files.opening import open_sheets, read_json
from emsplan.files.rosters import (
    REQUIRED,
    Stations,
    minute_of_day,
    read_roster,
    roster_from,
    roster_rows,
)
from emsplan.files.tactics import tactics_from, tactics_json
from emsplan.wording import clock

Json = Mapping[str, Any]

# The tables that are published beside a study's JSON file, and share its history.
_PUBLISHED_WITH = {
    "plan.csv": "plan.json",
    "roster.csv": "plan.json",  # or roster.json, in the roster study's folder
    "site.csv": "site.json",
    "policy.json": "relocation.json",
}


@dataclass(frozen=True)
class Site:
    name: str
    lat: float
    lon: float


@dataclass(frozen=True)
class Stated:
    """What a file says. It becomes a strategy once the stations are known."""

    roster: Roster | None  # None for a policy alone
    protected: tuple[tuple[str | None, ...], ...] = ()  # as in `ProtectionRule`, by station id
    bound_min: tuple[float, ...] = ()
    policy: str | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    max_moves: int | None = None
    sites: Mapping[str, Site] = field(default_factory=dict)
    fitted_on: frozenset[date] = frozenset()
    notes: tuple[str, ...] = ()
    tactics: Tactics | None = None

    def rule(self, stations: Sequence[str]) -> ProtectionRule | None:
        index: dict[str | None, int] = {name: i for i, name in enumerate(stations)}
        protected = [[index.get(name, -1) for name in day] for day in self.protected]
        return ProtectionRule(np.array(protected), self.bound_min) if protected else None


def allocation_json(roster: Roster) -> dict[str, dict[str, Any]]:
    """A station's own keys are those of the largest shift, or of a roster's peak."""
    allocations = roster.by_shift()
    largest = max(allocations, key=lambda allocation: allocation.fleet)
    if not roster.shifts:
        return largest.to_json()
    by_shift = list(zip(roster.shifts, allocations, strict=True))
    return {
        name: largest.at(i) | {"shifts": {shift.name: a.at(i) for shift, a in by_shift}}
        for i, name in enumerate(largest.stations)
    }


def strategy_json(strategy: Strategy, stations: Sequence[str]) -> dict[str, Any]:
    """`allocation`, and as needed `shifts`, `roster`, `vehicles`, `protection`, `tactics`."""
    roster, rule = strategy.roster, strategy.rule
    entry: dict[str, Any] = {"allocation": allocation_json(roster)}
    if roster.shifts:
        entry["shifts"] = [{"name": s.name, "start": clock(s.start_min)} for s in roster.shifts]
    if roster.crews != Roster.in_shifts(roster.by_shift(), roster.shifts).crews:
        entry["roster"] = roster_rows(roster)
    if roster.vehicles:
        entry["vehicles"] = roster.vehicles
    if rule:
        named = [[stations[s] if s >= 0 else None for s in day] for day in rule.protected]
        entry["protection"] = {"stations": named, "bound_min": list(rule.bound_min)}
    if strategy.tactics:
        entry["tactics"] = tactics_json(strategy.tactics)
    return entry


def strategy_from(entry: Json, stations: Sequence[str]) -> Strategy:
    """The reverse of `strategy_json`, for a plan or one of its candidates."""
    roster = _roster(entry)
    stated = _with_rule(Stated(roster), entry)
    return Strategy(roster, stated.rule(stations), tactics=stated.tactics)


def stated_json(stated: Stated) -> dict[str, Any]:
    """Its crews, rules and policy. A part that it lacks is null."""
    roster, days = stated.roster, [list(day) for day in stated.protected]
    policy = {"parameters": dict(stated.parameters), "max_moves": stated.max_moves}
    return {
        "roster": roster_rows(roster) if roster else None,
        "vehicles": roster.vehicles if roster else None,
        "protection": {"stations": days, "bound_min": list(stated.bound_min)} if days else None,
        "tactics": tactics_json(stated.tactics) if stated.tactics else None,
        "policy": {"name": stated.policy, **policy} if stated.policy else None,
    }


def stated_from(entry: Json, fitted_on: frozenset[date]) -> Stated:
    """The reverse of `stated_json`."""
    roster = None if entry["roster"] is None else _roster(entry)
    stated = _with_rule(Stated(roster, fitted_on=fitted_on), entry)
    if policy := entry["policy"]:
        stated = _with_policy(stated, policy["name"], policy["parameters"], policy["max_moves"])
    return stated


def read_strategy(path: Path, stations: Stations | None = None) -> Stated:
    """From a roster table, an allocation, or a published JSON file.

    `stations` checks those of a table. A published file may bring sites of its own.
    """
    data = read_json(path)
    if isinstance(data, dict) and "format" in data and not isinstance(data["format"], dict):
        stated = _published(path, data)
    elif not isinstance(data, dict) and _is_roster(path):
        stated = Stated(read_roster(path, stations))
    else:
        stated = Stated(Roster.flat(read_allocation(path, find=stations.find if stations else str)))
    if path.name in _PUBLISHED_WITH:
        with suppress(InputError, OSError):
            beside = path.with_name(_PUBLISHED_WITH[path.name])
            if path.name == "roster.csv" and not beside.exists():
                beside = path.with_suffix(".json")
            whole = read_strategy(beside)
            note = f"{path.name} lacks the plan's dispatch rule. Give {beside.name} to apply it."
            notes = (note,) if (whole.protected or whole.tactics) and not stated.policy else ()
            stated = replace(stated, fitted_on=whole.fitted_on, notes=notes)
    return stated


def _is_roster(path: Path) -> bool:
    """An allocation has `units`. Any other table with a roster's own column is meant as one."""
    with open_sheets(path, [*REQUIRED, "units"]) as sheets:
        for sheet in sheets:
            found = {name for name in ("crew", "start", "hours", "units") if sheet.find(name)}
            if found:
                return "units" not in found or {"start", "hours"} <= found
    return False


def _published(path: Path, data: Json) -> Stated:
    require_known_format(path, data)
    if "scenario" in data:
        raise InputError(f"{path} is a saved scenario. Download its roster table, and give that.")
    if "allocation" not in data and "region" not in data:
        raise InputError(
            f"{path} holds no allocation. Give a plan.json, site.json or relocation.json."
        )
    try:
        if "region" in data:  # policy.json
            parameters = data["parameters"].get(data["method"], {})
            return _with_policy(Stated(None), data["method"], parameters, None)
        sites = {
            station: Site(str(site["name"]), float(site["lat"]), float(site["lon"]))
            for station, site in data.get("stations", {}).items()
        }
        stated = _with_rule(Stated(_roster(data), sites=sites, fitted_on=_fitted_on(data)), data)
        if "sweeps" in data:  # relocation.json
            stated = _with_policy(stated, data["method"], data["parameters"], data["max_moves"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"{path} is damaged. Restore it, or run its study again.") from None
    return stated


def _roster(entry: Json) -> Roster:
    if "roster" in entry:
        roster = roster_from(entry["roster"], "its roster")
    else:
        placed = entry["allocation"]
        shifts = [Shift(s["name"], minute_of_day(s["start"])) for s in entry.get("shifts", ())]
        shifts.sort(key=lambda shift: shift.start_min)
        units = [{name: at["shifts"][s.name] for name, at in placed.items()} for s in shifts]
        roster = Roster.in_shifts(
            [Allocation.from_json(each) for each in units or [placed]], shifts
        )
    return replace(roster, vehicles=max(int(entry.get("vehicles") or 0), 0) or None)


def _with_rule(stated: Stated, entry: Json) -> Stated:
    if entry.get("tactics"):
        stated = replace(stated, tactics=tactics_from(entry["tactics"]))
    if not (protection := entry.get("protection")):
        return stated
    protected = tuple(tuple(at and str(at) for at in day) for day in protection["stations"])
    bound_min = tuple(map(float, protection["bound_min"]))
    if (
        len(protected) != 7
        or len({len(day) for day in protected}) > 1
        or not (protected[0] and bound_min)
    ):
        raise ValueError("A rule has the same slots on each weekday, and a bound.")
    return replace(stated, protected=protected, bound_min=bound_min)


def _with_policy(stated: Stated, policy: Any, parameters: Json, max_moves: Any) -> Stated:
    return replace(
        stated,
        policy=None if policy == "none" else str(policy),
        parameters={name: float(value) for name, value in parameters.items()},
        max_moves=None if max_moves is None else int(max_moves),
    )


def _fitted_on(data: Json) -> frozenset[date]:
    """A daily plan is refitted on its test days too. The other studies leave theirs unseen."""
    if data.get("method") == "current":
        return frozenset()
    days = data.get("days", {})
    parts = [*data.get("all_weekdays", {}).values(), days.get("train"), days.get("validation")]
    return frozenset(date.fromisoformat(day) for part in parts for day in part or ())
