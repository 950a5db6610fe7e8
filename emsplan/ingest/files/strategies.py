"""A strategy as published JSON files hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.roster import Roster, Shift
from emsplan.core.strategy import ProtectionRule, Strategy
from emsplan.ingest.files.rosters import format_roster_rows, parse_clock_time, parse_roster
from emsplan.ingest.files.tactics import tactics_from, tactics_json
from emsplan.wording import clock

Json = Mapping[str, Any]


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


def lists_crews(roster: Roster) -> bool:
    """Whether it has crews of its own, which a count of units for each shift cannot describe."""
    return roster.crews != Roster.in_shifts(roster.by_shift(), roster.shifts).crews


def strategy_json(strategy: Strategy, stations: Sequence[str]) -> dict[str, Any]:
    """Give `allocation`, and as needed `shifts`, `roster`, `vehicles`, `protection`, `tactics`."""
    roster, rule = strategy.roster, strategy.rule
    entry: dict[str, Any] = {"allocation": allocation_json(roster)}
    if roster.shifts:
        entry["shifts"] = [{"name": s.name, "start": clock(s.start_min)} for s in roster.shifts]
    if lists_crews(roster):
        entry["roster"] = format_roster_rows(roster)
    if roster.vehicles:
        entry["vehicles"] = roster.vehicles
    if rule:
        entry["protection"] = protection_json(rule, stations)
    if strategy.tactics:
        entry["tactics"] = tactics_json(strategy.tactics)
    return entry


def strategy_from(entry: Json, stations: Sequence[str]) -> Strategy:
    """Reverse `strategy_json`, for a plan or one of its candidates."""
    tactics = tactics_from(entry["tactics"]) if entry.get("tactics") else None
    rule = protection_from(entry.get("protection"), stations)
    return Strategy(roster_of(entry), rule, tactics=tactics)


def roster_of(entry: Json) -> Roster:
    """Read the crews of a published strategy: its `roster`, or else its `allocation`."""
    if "roster" in entry:
        roster = parse_roster(entry["roster"], "its roster")
    else:
        placed = entry["allocation"]
        shifts = [Shift(s["name"], parse_clock_time(s["start"])) for s in entry.get("shifts", ())]
        shifts.sort(key=lambda shift: shift.start_min)
        units = [{name: at["shifts"][s.name] for name, at in placed.items()} for s in shifts]
        roster = Roster.in_shifts(
            [Allocation.from_json(each) for each in units or [placed]], shifts
        )
    return replace(roster, vehicles=max(int(entry.get("vehicles") or 0), 0) or None)


def protection_json(rule: ProtectionRule, stations: Sequence[str]) -> dict[str, Any]:
    named = [[stations[s] if s >= 0 else None for s in day] for day in rule.protected]
    return {"stations": named, "bound_min": list(rule.bound_min)}


def protection_from(data: Json | None, stations: Sequence[str]) -> ProtectionRule | None:
    """Reverse `protection_json`. A station that is not among `stations` is not protected."""
    if not data:
        return None
    index = {name: i for i, name in enumerate(stations)}
    days = [[index.get(at and str(at), -1) for at in day] for day in data["stations"]]
    bound_min = tuple(map(float, data["bound_min"]))
    if len(days) != 7 or len({len(day) for day in days}) > 1 or not (days[0] and bound_min):
        raise ValueError("A rule has the same slots on each weekday, and a bound.")
    return ProtectionRule(np.array(days), bound_min)
