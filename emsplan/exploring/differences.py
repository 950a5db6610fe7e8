"""What differs between the two sides of a what-if, in words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emsplan.core.geometry import km_between
from emsplan.core.roster import Crew
from emsplan.evaluation.what_if import Side
from emsplan.exploring.edits import switched_on
from emsplan.files.strategies import strategy_json
from emsplan.wording import as_counted, count, station_names

_MOST_STATIONS = 4  # whose crews' changes are listed one by one


def names_of(side: Side) -> dict[str, str]:
    return station_names({row["station"]: row for row in side.world.stations.to_dicts()})


def weekly_hours(side: Side) -> dict[str, float]:
    """Rostered at each station."""
    hours = dict.fromkeys(side.world.names, 0.0)
    for crew in side.strategy.roster.crews:
        hours[crew.station] += crew.length_min * len(crew.weekdays) / 60
    return hours


def most_on_duty(side: Side) -> dict[str, int]:
    """The most crews that each station has at one time."""
    roster = side.strategy.roster
    working, bases = roster.on_duty()[1], np.array([crew.station for crew in roster.crews])
    return {name: int(working[bases == name].sum(axis=0).max()) for name in side.world.names}


def differences(before: Side, after: Side) -> list[str]:
    names = names_of(before) | names_of(after)
    return [
        *_stations(before, after, names),
        *_crews(before, after, names),
        *_levers(before, after),
        *_world(before, after),
    ]


def _stations(before: Side, after: Side, names: dict[str, str]) -> Iterator[str]:
    old, new = (
        {
            station: np.array(place)
            for station, *place in side.world.stations.select("station", "lat", "lon").rows()
            if station not in side.scenario.closed
        }
        for side in (before, after)
    )
    for station in sorted(old.keys() | new.keys(), key=as_counted):
        if station not in new:
            yield f"{names[station]} is closed"
        elif station not in old:
            yield f"{names[station]} is opened"
        elif km := float(km_between(old[station], new[station])):
            yield f"{names[station]} moves {km:.1f} km"


def _crews(before: Side, after: Side, names: dict[str, str]) -> Iterator[str]:
    def crews(side: Side) -> Counter[Crew]:
        return Counter(replace(c, name="", reserved=False) for c in side.strategy.roster.crews)

    old, new, was, now = crews(before), crews(after), weekly_hours(before), weekly_hours(after)
    changed = {crew.station for crew in (old - new) + (new - old)} - set(after.scenario.closed)
    if len(changed) > _MOST_STATIONS:
        yield f"Crews change at {len(changed)} stations"
        return
    for station in sorted(changed, key=as_counted):
        hours = now.get(station, 0) - was.get(station, 0)
        more = f"{abs(hours):,.0f} {'more' if hours > 0 else 'fewer'} crew hours a week"
        yield f"{names[station]} has {more if round(hours) else 'other shifts'}"


def _levers(before: Side, after: Side) -> Iterator[str]:
    was, now = switched_on(before), switched_on(after)
    held, holds = ({c.name for c in s.strategy.roster.crews if c.reserved} for s in (before, after))
    if held != holds:
        yield f"{count(len(holds), 'crew')} held for priority 1" if holds else "No crew is held"
    for lever in ("dispatch", "cover", "divert"):
        if was[lever] != now[lever]:
            yield f"{lever.title()} is {'on' if now[lever] else 'off'}"
    old, new = (s.strategy.tactics.posts if s.strategy.tactics else () for s in (before, after))
    if old != new:
        yield count(len(new), "standby post") + (f", against {len(old)}" if old else "")
    elif was == now and _rules(before) != _rules(after):
        yield "The rules for sending or posting units differ"


def _rules(side: Side) -> object:
    entry, cover = strategy_json(side.strategy, side.world.names), side.strategy.cover
    tactics = entry.get("tactics", {}) | {"capacity": None}
    return entry.get("protection"), tactics, cover and (cover.policy, cover.parameters)


def _world(before: Side, after: Side) -> Iterator[str]:
    old, new = before.scenario, after.scenario
    for was, now, text in (
        (old.demand_percent, new.demand_percent, "{:+g}% calls"),
        (old.handover_min, new.handover_min, "{:+g} min at hospital"),
    ):
        if was != now:
            yield text.format(now) + (f", against {text.format(was)}" if was else "")
