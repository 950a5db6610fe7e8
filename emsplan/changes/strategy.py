"""The change "use this strategy", and reading one from any file that holds a strategy."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from emsplan.changes.levers import UNTUNED, Lever, TacticsJson, find_levers
from emsplan.changes.stations import Site, place_stations
from emsplan.core.change import Change, Scenario
from emsplan.core.roster import Roster
from emsplan.core.strategy import Cover, Strategy
from emsplan.errors import InputError
from emsplan.ingest.files.formats import read_allocation, require_known_format
from emsplan.ingest.files.opening import open_sheets, read_json
from emsplan.ingest.files.rosters import (
    ROSTER_COLUMNS,
    StationLookup,
    format_roster_rows,
    read_roster,
)
from emsplan.ingest.files.strategies import Json, protection_from, roster_of, tactics_from

# The tables that are published beside a study's JSON file, and share its history.
_PUBLISHED_WITH = {
    "plan.csv": "plan.json",
    "roster.csv": "plan.json",  # or roster.json, in the roster study's folder
    "site.csv": "site.json",
    "policy.json": "relocation.json",
}
RosterJson = Annotated[
    Roster,
    PlainValidator(lambda data: roster_of({"roster": data["crews"], "vehicles": data["vehicles"]})),
    PlainSerializer(lambda r: r and {"crews": format_roster_rows(r), "vehicles": r.vehicles}),
]


@dataclass(frozen=True)
class RelocationPolicy:
    name: str
    parameters: Mapping[str, float]
    max_moves: int | None = None


@dataclass(frozen=True)
class UseStrategy(Change):
    """It holds the whole strategy, so a saved scenario outlasts the file that it started from."""

    kind = "use-strategy"
    origin: str = ""  # names that file
    roster: RosterJson | None = None  # None keeps the crews as they are
    protection: Json | None = None  # the dispatch rule of `ptbo`, as plan.json holds it
    tactics: TacticsJson | None = None
    policy: RelocationPolicy | None = None
    sites: Mapping[str, Site] = field(default_factory=dict)  # the stations that it adds or moves
    fitted_on: tuple[date, ...] = ()
    warnings: tuple[str, ...] = ()
    # A scenario of format 1 has its edits only as words, and may have levers that were not tuned.
    edits: tuple[str, ...] = ()
    untuned: tuple[Lever, ...] = ()

    def __post_init__(self) -> None:
        protection_from(self.protection, ())  # to refuse a damaged rule while the file is read
        if self.policy and self.tactics:
            raise InputError("A strategy has tactics or a relocation policy, but not both.")

    def describe(self) -> str:
        return self.origin or "the saved strategy"

    def apply(self, scenario: Scenario) -> Scenario:
        roster = self.roster or scenario.planned.roster
        scenario = replace(scenario, planned=Strategy(roster))
        if self.sites:
            scenario = place_stations(scenario, self.sites)
        if self.roster:
            scenario = scenario.with_crews(roster.crews)
        world, cover = scenario.world, None
        if gone := sorted(set(roster.stations) - set(world.names)):
            raise InputError(
                f"it needs station {gone[0]!r}, which the stations file no longer lists. Put it "
                "back there, or build the scenario again."
            )
        if policy := self.policy:
            # What the policy knows is fitted anew, so that it has not seen the days compared.
            region = scenario.context.fit_region(world.stations)
            cover = Cover(policy.name, policy.parameters, region, policy.max_moves)
        rule = protection_from(self.protection, world.names)
        planned = Strategy(scenario.planned.roster, rule, cover, self.tactics)
        fitted_on = scenario.fitted_on.union(self.fitted_on)
        return replace(scenario, planned=planned, origin=self.origin, fitted_on=fitted_on)

    def warn(self, scenario: Scenario) -> Iterator[str]:
        yield from self.warnings
        if any(find_levers(scenario)[lever] for lever in self.untuned):
            yield UNTUNED


def read_strategy(path: Path, stations: StationLookup | None = None) -> UseStrategy:
    """Read a roster table, an allocation, or a published JSON file.

    A table may name only `stations`, if those are given. A published file may bring its own.
    """
    data = read_json(path)
    if isinstance(data, dict) and "format" in data and not isinstance(data["format"], dict):
        found = _read_published(path, data)
    elif not isinstance(data, dict) and _is_roster(path):
        found = UseStrategy(roster=read_roster(path, stations))
    else:
        allocation = read_allocation(path, find=stations.find if stations else str)
        found = UseStrategy(roster=Roster.flat(allocation))
    if path.name in _PUBLISHED_WITH:
        with suppress(InputError, OSError):
            beside = path.with_name(_PUBLISHED_WITH[path.name])
            if path.name == "roster.csv" and not beside.exists():
                beside = path.with_suffix(".json")
            whole = read_strategy(beside)
            found = replace(found, fitted_on=whole.fitted_on)
            if (whole.protection or whole.tactics) and not found.policy:
                text = (
                    f"{path.name} lacks the plan's dispatch rule. Give {beside.name} to apply it."
                )
                found = replace(found, warnings=(text,))
    return replace(found, origin=str(path))


def _is_roster(path: Path) -> bool:
    """An allocation has `units`. Any other table with a roster's own column is meant as one."""
    with open_sheets(path, [*ROSTER_COLUMNS, "units"]) as sheets:
        for sheet in sheets:
            found = {name for name in ("crew", "start", "hours", "units") if sheet.find(name)}
            if found:
                return "units" not in found or {"start", "hours"} <= found
    return False


def _read_published(path: Path, data: Json) -> UseStrategy:
    if "scenario" in data:
        raise InputError(f"{path} is a saved scenario. Download its roster table, and give that.")
    require_known_format(path, data)
    if "allocation" not in data and "region" not in data:
        raise InputError(
            f"{path} holds no allocation. Give a plan.json, site.json or relocation.json."
        )
    try:
        if "region" in data:  # policy.json
            parameters = data["parameters"].get(data["method"], {})
            return UseStrategy(policy=_make_policy(data["method"], parameters, None))
        policy = None
        if "sweeps" in data:  # relocation.json
            policy = _make_policy(data["method"], data["parameters"], data["max_moves"])
        return UseStrategy(
            roster=roster_of(data),
            protection=data.get("protection") or None,
            tactics=tactics_from(data["tactics"]) if data.get("tactics") else None,
            policy=policy,
            sites={
                station: Site(str(site["name"]), float(site["lat"]), float(site["lon"]))
                for station, site in data.get("stations", {}).items()
            },
            fitted_on=_list_fitted_days(data),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"{path} is damaged. Restore it, or run its study again.") from None


def _make_policy(name: Any, parameters: Json, max_moves: Any) -> RelocationPolicy | None:
    numbers = {key: float(value) for key, value in parameters.items()}
    policy = RelocationPolicy(str(name), numbers, None if max_moves is None else int(max_moves))
    return None if name == "none" else policy


def _list_fitted_days(data: Json) -> tuple[date, ...]:
    """A daily plan is refitted on its test days too. The other studies leave theirs unseen."""
    if data.get("method") == "current":
        return ()
    days = data.get("days", {})
    parts = [*data.get("all_weekdays", {}).values(), days.get("train"), days.get("validation")]
    return tuple(sorted({date.fromisoformat(day) for part in parts for day in part or ()}))
