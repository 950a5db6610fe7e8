"""What differs between two scenarios, in words. Changes that cancel out are not mentioned."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emsplan.changes import crews, levers, stations, strategy
from emsplan.changes.levers import find_levers, find_posts
from emsplan.core.change import Scenario
from emsplan.core.geometry import km_between
from emsplan.core.roster import Crew
from emsplan.ingest.files.strategies import strategy_json
from emsplan.wording import capitalise_first, count, natural_sort_key, station_names

_MOST_STATIONS = 4  # whose crews' changes are listed one by one
# The net effect of these is read from the stations and the strategy. Any other describes itself.
_NETTED = (
    *(strategy.UseStrategy, stations.StationChange, stations.OpenStation),
    *(crews.AddCrew, crews.ReplaceCrew, levers.SwitchOn, levers.SwitchOff, levers.SetPosts),
)


def name_stations(scenario: Scenario) -> dict[str, str]:
    return station_names({row["station"]: row for row in scenario.world.stations.to_dicts()})


def sum_weekly_hours(scenario: Scenario) -> dict[str, float]:
    """Add up the crew hours rostered at each station."""
    hours = dict.fromkeys(scenario.world.names, 0.0)
    for crew in scenario.strategy.roster.crews:
        hours[crew.station] += crew.length_min * len(crew.weekdays) / 60
    return hours


def list_differences(before: Scenario, after: Scenario) -> list[str]:
    names = name_stations(before) | name_stations(after)
    return [
        *_stations(before, after, names),
        *_crews(before, after, names),
        *_levers(before, after),
        *_others(before, after),
    ]


def _stations(before: Scenario, after: Scenario, names: dict[str, str]) -> Iterator[str]:
    old, new = (
        {
            station: np.array(place)
            for station, *place in scenario.world.stations["station", "lat", "lon"].rows()
            if station not in scenario.closed
        }
        for scenario in (before, after)
    )
    for station in sorted(old.keys() | new.keys(), key=natural_sort_key):
        if station not in new:
            yield f"{names[station]} is closed"
        elif station not in old:
            yield f"{names[station]} is opened"
        elif km := float(km_between(old[station], new[station])):
            yield f"{names[station]} moves {km:.1f} km"


def _crews(before: Scenario, after: Scenario, names: dict[str, str]) -> Iterator[str]:
    def count_shifts(scenario: Scenario) -> Counter[Crew]:
        return Counter(replace(c, name="", reserved=False) for c in scenario.strategy.roster.crews)

    old, new = count_shifts(before), count_shifts(after)
    changed = {crew.station for crew in (old - new) + (new - old)} - set(after.closed)
    if len(changed) > _MOST_STATIONS:
        yield f"Crews change at {len(changed)} stations"
        return
    was, now = sum_weekly_hours(before), sum_weekly_hours(after)
    for station in sorted(changed, key=natural_sort_key):
        hours = now.get(station, 0) - was.get(station, 0)
        more = f"{abs(hours):,.0f} {'more' if hours > 0 else 'fewer'} crew hours a week"
        yield f"{names[station]} has {more if round(hours) else 'other shifts'}"


def _levers(before: Scenario, after: Scenario) -> Iterator[str]:
    was, now = find_levers(before), find_levers(after)
    held, holds = ({c.name for c in s.strategy.roster.crews if c.reserved} for s in (before, after))
    if held != holds:
        yield f"{count(len(holds), 'crew')} held for priority 1" if holds else "No crew is held"
    for lever in ("dispatch", "cover", "divert"):
        if was[lever] != now[lever]:
            yield f"{lever.title()} is {'on' if now[lever] else 'off'}"
    if (old := find_posts(before)) != (new := find_posts(after)):
        yield count(len(new), "standby post") + (f", against {len(old)}" if old else "")
    elif was == now and _rules(before) != _rules(after):
        yield "The rules for sending or posting units differ"


def _rules(scenario: Scenario) -> object:
    entry, cover = strategy_json(scenario.strategy, scenario.world.names), scenario.strategy.cover
    tactics = entry.get("tactics", {}) | {"capacity": None}
    return entry.get("protection"), tactics, cover and (cover.policy, cover.parameters)


def _others(before: Scenario, after: Scenario) -> Iterator[str]:
    old, new = (
        Counter(c.describe() for c in scenario.changes if not isinstance(c, _NETTED))
        for scenario in (before, after)
    )
    yield from map(capitalise_first, (new - old).elements())
    yield from (f"No longer {text}" for text in (old - new).elements())
