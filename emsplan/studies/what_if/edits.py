"""Turning each action in the workbench into changes.

An action that needs a search, such as finding the best station for each crew, is resolved here
into plain changes. So a saved scenario holds the answer, and never searches again.
"""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from emsplan.changes.crews import AddCrew, ReplaceCrew, find_unused_name
from emsplan.changes.formats import parse_number
from emsplan.changes.levers import Lever, SetPosts, SwitchOff, SwitchOn, find_levers, find_posts
from emsplan.changes.stations import CloseStation, MoveStation, OpenStation, RemoveStation
from emsplan.core.change import KINDS, Change, Scenario, combine
from emsplan.core.geometry import km_table, points
from emsplan.core.roster import Crew, Roster
from emsplan.core.tactics import Post, Tactics
from emsplan.errors import InputError
from emsplan.ingest.files.rosters import (
    ROSTER_COLUMNS,
    StationLookup,
    format_roster_rows,
    parse_crew,
)
from emsplan.search.crew_moves import CrewMoves
from emsplan.studies.joint import untuned_tactics
from emsplan.studies.what_if.study import WhatIfStudy

_CREW_FIELDS = (*ROSTER_COLUMNS, "days", "type", "reserved", "break", "break_min")
_BREAK_MIN = 30  # of a new break
_BUSY_SHARE = 0.3
_LONGEST_NAME = 80


class Editor:
    """Each action gives the next scenario. A site is a station's id or a post's name."""

    def __init__(self, study: WhatIfStudy, listed_posts: tuple[Post, ...] = ()) -> None:
        self._study, self._listed_posts = study, listed_posts

    @cached_property
    def untuned(self) -> Tactics:
        """A first guess at every lever's numbers, from the days before those compared."""
        return untuned_tactics(self._study.features, self._listed_posts)

    def type_flag(self, scenario: Scenario, kind: str, value: str) -> Scenario:
        """Replace all changes of one kind with those typed in its box, between semicolons."""
        typed = [KINDS[kind].parse(text.strip()) for text in value.split(";") if text.strip()]
        return self._study.build(combine((c for c in scenario.changes if c.kind != kind), typed))

    def close(self, scenario: Scenario, site: str) -> Scenario:
        """Close a listed station, which can open again. Remove a new station or a post."""
        if site in (posts := find_posts(scenario)):
            return self._add(scenario, SetPosts(tuple(p for p in posts.values() if p.name != site)))
        closing = CloseStation(site).pin(scenario)
        if (site := closing.station) in self._study.today.world.names:
            return self._add(scenario, closing)
        nearest = scenario.changed(closing).nearest_open[site]
        crews = (crew for crew in scenario.planned.roster.crews if crew.station == site)
        moves = (ReplaceCrew(crew, replace(crew, station=nearest)) for crew in crews)
        return self._add(scenario, *moves, RemoveStation(site))

    def restore(self, scenario: Scenario, site: str) -> Scenario:
        """Open a closed station, or else put a moved one back."""
        if site in scenario.closed:
            return self._drop(scenario, CloseStation, site)
        if site not in self._study.today.world.names:
            return scenario
        scenario = self._drop(scenario, MoveStation, site)
        if site in scenario.placed:  # by a scenario of format 1
            listed = scenario.context.stations.filter(station=site)
            return self._add(scenario, MoveStation(site, *listed["lat", "lon"].row(0)))
        return scenario

    def move(self, scenario: Scenario, site: str, lat: float, lon: float) -> Scenario:
        if site in (posts := find_posts(scenario)):
            posts[site] = replace(posts[site], lat=lat, lon=lon)
            return self._add(scenario, SetPosts(tuple(posts.values())))
        return self._add(scenario, MoveStation(site, lat, lon).pin(scenario))

    def add_station(self, scenario: Scenario, lat: float, lon: float) -> Scenario:
        name = find_unused_name("New station", list_sites(scenario))
        return self._add(scenario, OpenStation(name, lat, lon))

    def add_post(self, scenario: Scenario, lat: float, lon: float) -> Scenario:
        """Add a standby post, and switch on cover, which alone sends units there."""
        post = Post(find_unused_name("New post", list_sites(scenario)), lat, lon, proposed=False)
        posts = SetPosts((*find_posts(scenario).values(), post))
        return self._add(self.switch(scenario, "cover", "true"), posts)

    def add_crew(self, scenario: Scenario, site: str) -> Scenario:
        return self._add(scenario, AddCrew(site, "07:00", 12).pin(scenario))

    def bring_crew(self, scenario: Scenario, site: str, value: str) -> Scenario:
        return self.set_crew(scenario, value, "station", site)

    def remove_crew(self, scenario: Scenario, crew: str) -> Scenario:
        return self._add(scenario, ReplaceCrew(_find_crew(scenario, crew), None))

    def set_crew(self, scenario: Scenario, crew: str, field: str, value: str) -> Scenario:
        """Set one cell of the crew's row in the roster table."""
        if field not in _CREW_FIELDS:
            raise InputError(f"A crew has no {field!r}. Give one of {', '.join(_CREW_FIELDS)}.")
        old, value = _find_crew(scenario, crew), value.strip()
        row = format_roster_rows(Roster((old,)))[0] | {field: value}
        if field in ("hours", "break_min"):
            what = "hours" if field == "hours" else "break"
            row[field] = parse_number(value or "0", f"The {what} of {crew}")
        elif field == "break":  # its minutes come and go with it
            row["break_min"] = value and (old.break_min or _BREAK_MIN)
        elif field == "crew" and (len(value) > _LONGEST_NAME or not value.isprintable()):
            raise InputError(f"Give the crew a name of up to {_LONGEST_NAME} printable characters.")
        try:
            new = parse_crew(row, StationLookup.of(scenario.world.stations))
        except InputError as error:
            raise InputError(f"Cannot change {crew}: {error}") from None
        return self._replace_crews(scenario, [(old, new)])

    def rebase(self, scenario: Scenario) -> Scenario:
        """Move each crew in turn to the open station where it adds most coverage."""
        cells, stations, names = self.untuned.cells, scenario.world.stations, scenario.world.names
        room = stations["capacity"].to_numpy() * ~np.isin(names, scenario.closed)
        coverage = cells.weight * cells.chances(km_table(points(stations), cells.places))
        bases = CrewMoves(names, room, True, None, None)
        settled = bases.settled(scenario.strategy.roster, coverage, _BUSY_SHARE)
        pairs = zip(scenario.planned.roster.crews, settled.crews, strict=True)
        return self._replace_crews(scenario, ((c, replace(c, station=n.station)) for c, n in pairs))

    def switch(self, scenario: Scenario, field: str, value: str) -> Scenario:
        """Switch a lever. One that was on before comes back as it was; any other is guessed."""
        if field not in (levers := get_args(Lever)):
            raise InputError(f"There is no lever {field!r}. Choose from {', '.join(levers)}.")
        lever: Any = field
        on = value == "true"
        if lever == "posts" and on:
            scenario = self.switch(scenario, "cover", "true")
        if find_levers(scenario)[lever] == on:
            return scenario
        if lever == "divert" and scenario.world.model.practice.divert_gain_min < math.inf:
            raise InputError("The service diverts units already. See operations.divert.")
        if undone := self._undo_switch(scenario, lever, on):
            return undone
        if not on:
            return self._add(scenario, SwitchOff(lever))
        if lever == "reserve":
            return self._reserve_crew(scenario)
        if lever == "posts" and not self.untuned.posts:
            raise InputError("No place would cover more than a station. Add a post by hand.")
        return self._add(scenario, SwitchOn(lever, self.untuned))

    def _undo_switch(self, scenario: Scenario, lever: Lever, on: bool) -> Scenario | None:
        """Take out the lever's latest switch, if that is enough to put it on, or off."""
        changes = scenario.changes
        last = {c.lever: i for i, c in enumerate(changes) if isinstance(c, SwitchOn | SwitchOff)}
        if (at := last.get(lever)) is not None:
            with suppress(InputError):  # a later change may depend on that switch
                undone = self._study.build([*changes[:at], *changes[at + 1 :]])
                return undone if find_levers(undone)[lever] == on else None
        return None

    def _reserve_crew(self, scenario: Scenario) -> Scenario:
        """Hold for priority 1 the crew that works longest where those calls are most."""
        crews, features = scenario.planned.roster.crews, self._study.features
        if len(crews) < 2:
            raise InputError("The only crew cannot be held for priority 1. Add another first.")
        learned = features.world.on(features.split.fit)
        nearest = learned.calls["nearest"].to_numpy()[learned.requests.priority == 1]
        calls = Counter(learned.names[station] for station in nearest)
        crew = max(crews, key=lambda c: (calls[c.station], c.length_min * len(c.weekdays)))
        return self._add(scenario, ReplaceCrew(crew, replace(crew, reserved=True)))

    def _replace_crews(self, scenario: Scenario, pairs: Iterable[tuple[Crew, Crew]]) -> Scenario:
        return self._add(scenario, *(ReplaceCrew(old, new) for old, new in pairs if new != old))

    def _add(self, scenario: Scenario, *changes: Change) -> Scenario:
        return self._study.build(combine(scenario.changes, changes))

    def _drop(self, scenario: Scenario, kind: type[Change], subject: str) -> Scenario:
        kept = [c for c in scenario.changes if not (isinstance(c, kind) and c.subject == subject)]
        return self._study.build(kept)


def list_sites(scenario: Scenario) -> set[str]:
    return {*scenario.world.names, *find_posts(scenario)}


def _find_crew(scenario: Scenario, name: str) -> Crew:
    for crew in scenario.planned.roster.crews:
        if crew.name == name:
            return crew
    raise InputError(f"There is no crew {name!r} in this scenario.")
