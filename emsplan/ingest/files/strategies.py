"""Write and read a strategy as the published JSON files hold it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, replace
from typing import Any

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.outcome import finite
from emsplan.core.roster import Roster, Shift
from emsplan.core.strategy import ProtectionRule, Strategy
from emsplan.core.tactics import Cells, Post, Posting, Sending, Table, Tactics
from emsplan.ingest.files.rosters import format_roster_rows, parse_clock_time, parse_roster
from emsplan.wording import clock

Json = Mapping[str, Any]

_CELL_COLUMNS = ("lat", "lon", "weight", "start_min", "min_per_km", "min_per_root_km")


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
    """Tell whether it has crews of its own, which a count of units by shift cannot describe."""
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


def tactics_json(tactics: Tactics) -> dict[str, Any]:
    """Give all that is needed to replay tactics. No limit, and no diversion, are null."""
    cells, sending, posting, table = tactics.cells, tactics.sending, tactics.posting, tactics.table
    columns = np.column_stack([cells.places, cells.weight, cells.drive]).T.tolist()
    return {
        "busy_share": tactics.busy_share,
        "dispatch": sending and asdict(sending) | {"reach_km": list(sending.reach_km)},
        "cover": posting and {key: finite(value) for key, value in asdict(posting).items()},
        "divert_gain_min": finite(tactics.divert_gain_min),
        "posts": [asdict(post) for post in tactics.posts],
        "table": table and asdict(table) | {"order": list(table.order)},
        "capacity": dict(tactics.capacity),
        "cells": dict(zip(_CELL_COLUMNS, columns, strict=True)),
        "chance": {"step_min": cells.step_min, "on_time": cells.chance.tolist()},
    }


def tactics_from(data: Json) -> Tactics:
    """Reverse `tactics_json`. Anything else raises KeyError, TypeError or ValueError."""
    table = np.array([data["cells"][name] for name in _CELL_COLUMNS], float).T
    chance, step_min = np.array(data["chance"]["on_time"], float), float(data["chance"]["step_min"])
    sending = posting = printed = None
    numbers = [step_min, *chance, *table[:, 2:].ravel()]
    if given := data["dispatch"]:
        reach_km, slack_km, cost, hold_at, hold_min = astuple(Sending(**given))
        costs = float(slack_km), float(cost), int(hold_at), float(hold_min)
        sending = Sending(tuple(map(float, reach_km)), *costs)
        numbers += [*sending.reach_km, *costs]
    if given := data["cover"]:
        posting = Posting(**{key: _or_infinite(value) for key, value in given.items()})
        numbers += [*astuple(posting)[:-1], min(posting.moves_per_shift, 0)]
    if given := data.get("table"):
        reaches = float(given["freed_km"]), float(given["standing_km"])
        printed = Table(tuple(map(str, given["order"])), *reaches)
        numbers += reaches
    tactics = Tactics(
        Cells(table[:, :2], table[:, 2], table[:, 3:], chance, step_min),
        {str(station): int(units) for station, units in data["capacity"].items()},
        float(data["busy_share"]),
        sending,
        posting,
        _or_infinite(data["divert_gain_min"]),
        tuple(
            Post(str(post["name"]), float(post["lat"]), float(post["lon"]), bool(post["proposed"]))
            for post in data["posts"]
        ),
        printed,
    )
    places = np.vstack([table[:, :2], *((post.lat, post.lon) for post in tactics.posts)])
    if not (
        all(0 <= number < 1e6 for number in numbers)
        and (np.abs(places) <= (90, 180)).all()
        and min(step_min, len(table), tactics.busy_share) > 0
        and max(tactics.busy_share, chance.max()) <= 1
        and tactics.divert_gain_min >= 0
        and (sending is None or sending.reach_km)
    ):
        raise ValueError("The tactics hold an impossible number.")
    return tactics


def _or_infinite(value: Any) -> float:
    return math.inf if value is None else float(value)
