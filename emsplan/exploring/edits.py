"""Each edit that the workbench offers, from one scenario to the next."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any, cast, get_args

import numpy as np

from emsplan.core.geometry import km_table, points
from emsplan.core.roster import Crew, Roster
from emsplan.core.tactics import Post, Tactics
from emsplan.errors import InputError
from emsplan.evaluation import changes
from emsplan.evaluation.what_if import Side, WhatIfs
from emsplan.files import limits
from emsplan.files.names import label
from emsplan.files.rosters import MOST_CREWS, Stations, crew_from, roster_rows
from emsplan.files.scenarios import Scenario, Switch
from emsplan.files.strategies import Site
from emsplan.joint.bases import Bases
from emsplan.joint.method import untuned_tactics

SWITCHES: tuple[Switch, ...] = get_args(Switch)
_CREW_FIELDS = (
    "crew",
    "station",
    "start",
    "hours",
    "days",
    "type",
    "reserved",
    "break",
    "break_min",
)
_BREAK_MIN = 30  # of a new break
_BUSY_SHARE = 0.3
_FARTHEST_KM = 200  # from every listed station
_LONGEST_NAME = 80


def switched_on(side: Side) -> dict[Switch, bool]:
    """The levers that its strategy uses. The settings may divert units whatever the strategy."""
    strategy, tactics = side.strategy, side.strategy.tactics
    diverts = side.world.model.practice.divert_gain_min < math.inf
    return {
        "reserve": any(crew.reserved for crew in strategy.roster.crews),
        "dispatch": bool(strategy.rule or (tactics and tactics.sending)),
        "cover": bool(strategy.cover or (tactics and tactics.posting)),
        "divert": diverts or bool(tactics and tactics.divert_gain_min < math.inf),
        "posts": bool(tactics and tactics.posts),
    }


def number(text: object, what: str) -> float:
    """As a person types it: with a decimal comma, a minus sign or a unit. Empty is 0."""
    plain = re.sub(r"\s*(%|min|h)$", "", str(text).strip()).replace("−", "-")
    if not re.fullmatch(r"([+-]?(\d{1,9}(\.\d*|,\d{1,2})?|\.\d+))?", plain):
        raise InputError(f"{what} must be a number, and {str(text)[:40]!r} is not.")
    return float(plain.replace(",", ".") or 0)


class Editor:
    """A site is a station's id or a post's name."""

    def __init__(self, what_ifs: WhatIfs, listed_posts: tuple[Post, ...] = ()) -> None:
        self._what_ifs, self._listed_posts = what_ifs, listed_posts
        self._world = what_ifs.basis.world

    @cached_property
    def untuned(self) -> Tactics:
        """Fitted on the days before those compared."""
        return untuned_tactics(self._what_ifs.basis, self._listed_posts)

    def demand(self, scenario: Scenario, value: str) -> Scenario:
        return replace(scenario, demand_percent=number(value, "The change in calls"))

    def handover(self, scenario: Scenario, value: str) -> Scenario:
        return replace(scenario, handover_min=number(value, "The change in handover"))

    def close(self, scenario: Scenario, site: str) -> Scenario:
        """A listed station can open again. A new one, or a post, is gone."""
        if site in (posts := self._posts(scenario)):
            return self._with_posts(
                scenario, (post for post in posts.values() if post.name != site)
            )
        site = self._station(scenario, site)
        closed = replace(scenario, closed=tuple(dict.fromkeys((*scenario.closed, site))))
        if site in self._world.names:
            return closed
        taker = changes.nearest_open(self._what_ifs.side(scenario).world.stations, closed.closed)
        roster = changes.with_stations_closed(self._what_ifs.roster(scenario), {site: taker[site]})
        placed = {name: at for name, at in scenario.placed.items() if name != site}
        return replace(self._with_crews(scenario, roster.crews), placed=placed)

    def restore(self, scenario: Scenario, site: str) -> Scenario:
        """Open a closed station, or else put a moved one back."""
        if site in scenario.closed:
            return replace(scenario, closed=tuple(s for s in scenario.closed if s != site))
        placed = {s: at for s, at in scenario.placed.items() if s != site}
        return replace(scenario, placed=placed) if site in self._world.names else scenario

    def move(self, scenario: Scenario, site: str, lat: float, lon: float) -> Scenario:
        self._require_near(lat, lon)
        if site in (posts := self._posts(scenario)):
            moved = posts | {site: replace(posts[site], lat=lat, lon=lon)}
            return self._with_posts(scenario, moved.values())
        site = self._station(scenario, site)
        names = dict(self._what_ifs.side(scenario).world.stations.select("station", "name").rows())
        return replace(scenario, placed={**scenario.placed, site: Site(names[site], lat, lon)})

    def add_station(self, scenario: Scenario, lat: float, lon: float) -> Scenario:
        """It has no crew yet."""
        self._require_near(lat, lon)
        name = _unused("New station", self._sites(scenario))
        return replace(scenario, placed={**scenario.placed, name: Site(name, lat, lon)})

    def add_post(self, scenario: Scenario, lat: float, lon: float) -> Scenario:
        """Units reach a post only by cover, so that is switched on."""
        self._require_near(lat, lon)
        post = Post(_unused("New post", self._sites(scenario)), lat, lon, proposed=False)
        posts = [*self._posts(scenario).values(), post]
        return self._with_posts(self._with_tactic(scenario, "cover"), posts)

    def add_crew(self, scenario: Scenario, site: str) -> Scenario:
        """From 07:00 to 19:00 every day, as a first draft."""
        text = f"{self._open_station(scenario, site)}@07:00+12"
        stations, roster = self._stations(scenario), self._what_ifs.roster(scenario)
        if len(roster.crews) >= MOST_CREWS:
            raise InputError(f"A roster holds at most {MOST_CREWS:,} crews. Remove one first.")
        return self._with_crews(scenario, changes.with_crew(roster, text, stations).crews)

    def bring_crew(self, scenario: Scenario, site: str, value: str) -> Scenario:
        return self.set_crew(scenario, value, "station", site)

    def remove_crew(self, scenario: Scenario, crew: str) -> Scenario:
        crews = list(self._what_ifs.roster(scenario).crews)
        del crews[_place_of(crew, crews)]
        if not crews:
            raise InputError("That is the last crew. Add another before you remove it.")
        return self._with_crews(scenario, crews)

    def set_crew(self, scenario: Scenario, crew: str, field: str, value: str) -> Scenario:
        """`field` is a column of the roster table, and `value` is read as its cell would be."""
        if field not in _CREW_FIELDS:
            raise InputError(f"A crew has no {field!r}. Give one of {', '.join(_CREW_FIELDS)}.")
        if field == "reserved":
            scenario = self._as_switched(scenario)
        crews = list(self._what_ifs.roster(scenario).crews)
        at, cell = _place_of(crew, crews), cast(Any, value.strip())
        if field == "station":
            cell = self._open_station(scenario, cell)
        elif field in ("hours", "break_min"):
            cell = number(cell, f"The {'hours' if field == 'hours' else 'break'} of {crew}")
        elif field == "crew":
            others = {label(other.name) for other in crews if other.name != crew}
            if label(cell) in others or len(cell) > _LONGEST_NAME or not cell.isprintable():
                raise InputError(
                    f"Give each crew a name of its own, of up to {_LONGEST_NAME} characters."
                )
        row = roster_rows(Roster((crews[at],)))[0] | {field: cell}
        if field == "break":  # its minutes come and go with it
            row["break_min"] = cell and (crews[at].break_min or _BREAK_MIN)
        try:
            crews[at] = crew_from(row, None)
        except InputError as error:
            raise InputError(f"Cannot change {crew}: {error}") from None
        return self._with_crews(scenario, crews)

    def rebase(self, scenario: Scenario) -> Scenario:
        """The lever `stations`: each crew in turn goes to the open station where it covers most."""
        side, cells = self._what_ifs.side(scenario), self.untuned.cells
        stations, names = side.world.stations, side.world.names
        room = stations["capacity"].to_numpy() * ~np.isin(names, scenario.closed)
        worth = cells.weight * cells.chances(km_table(points(stations), cells.places))
        bases = Bases(names, room, True, None, None)
        settled = bases.settled(side.strategy.roster, worth, _BUSY_SHARE)
        pairs = zip(self._what_ifs.roster(scenario).crews, settled.crews, strict=True)
        return self._with_crews(scenario, (replace(old, station=n.station) for old, n in pairs))

    def switch(self, scenario: Scenario, field: str, value: str) -> Scenario:
        """A lever that the scenario had comes back as it was. Any other gets a first guess."""
        if field not in SWITCHES:
            raise InputError(f"There is no lever {field!r}. Choose from {', '.join(SWITCHES)}.")
        lever = field
        if value != "true":
            if lever == "divert" and self._world.model.practice.divert_gain_min < math.inf:
                raise InputError("The service diverts units already. See operations.divert.")
            return replace(scenario, off=tuple(dict.fromkeys((*scenario.off, lever))))
        if lever == "reserve":
            return self._with_reserve(_not_off(scenario, lever))
        if lever == "posts":
            return self._with_tactic(self._with_tactic(scenario, "cover"), lever)
        stated = scenario.stated
        if (lever == "cover" and stated.policy) or (lever == "dispatch" and stated.protected):
            return _not_off(scenario, lever)
        return self._with_tactic(scenario, lever)

    def _with_tactic(self, scenario: Scenario, lever: Switch) -> Scenario:
        stated = scenario.stated
        if stated.policy and "cover" not in scenario.off:
            raise InputError(
                f"The relocation policy {stated.policy} cannot be combined with that. Switch "
                "cover off first, which takes the policy out."
            )
        own = stated.tactics or Tactics(self.untuned.cells, self.untuned.capacity)
        field = {"dispatch": "sending", "cover": "posting", "divert": "divert_gain_min"}.get(
            lever, "posts"
        )
        if getattr(own, field) in (None, math.inf, ()):
            if lever == "posts" and not self.untuned.posts:
                raise InputError("No place would cover more than a station. Add a post by hand.")
            own = replace(own, **{field: getattr(self.untuned, field)})
            scenario = replace(scenario, untuned=tuple(dict.fromkeys((*scenario.untuned, lever))))
        stated = replace(stated, tactics=own, policy=None)
        return replace(_not_off(scenario, lever), stated=stated)

    def _with_reserve(self, scenario: Scenario) -> Scenario:
        """With none reserved, it takes the crew that works longest where urgent calls are most."""
        crews = list(self._what_ifs.roster(scenario).crews)
        if any(crew.reserved for crew in crews):
            return scenario
        if len(crews) < 2:
            raise InputError("The only crew cannot be held for priority 1. Add another first.")
        learned = self._world.on(self._what_ifs.basis.split.fit)
        nearest = learned.calls["nearest"].to_numpy()[learned.requests.priority == 1]
        urgent = dict(
            zip(learned.names, np.bincount(nearest, None, len(learned.names)), strict=True)
        )
        chosen = max(
            crews, key=lambda c: (urgent.get(c.station, 0), c.length_min * len(c.weekdays))
        )
        return self._with_crews(scenario, (replace(c, reserved=c is chosen) for c in crews))

    def _as_switched(self, scenario: Scenario) -> Scenario:
        """With reserve off, the page shows no crew as reserved, so an edit starts from that."""
        if "reserve" not in scenario.off:
            return scenario
        crews = (replace(crew, reserved=False) for crew in self._what_ifs.roster(scenario).crews)
        return self._with_crews(_not_off(scenario, "reserve"), crews)

    def _with_crews(self, scenario: Scenario, crews: Iterable[Crew]) -> Scenario:
        before = self._what_ifs.roster(scenario)
        if (roster := replace(before, crews=tuple(crews))) == before:
            return scenario
        edited = replace(scenario, stated=replace(scenario.stated, roster=roster))
        return _noted(edited, "crews changed")

    def _with_posts(self, scenario: Scenario, posts: Iterable[Post]) -> Scenario:
        assert scenario.stated.tactics
        tactics = replace(scenario.stated.tactics, posts=tuple(posts))
        edited = replace(scenario, stated=replace(scenario.stated, tactics=tactics))
        return _noted(_not_off(edited, "posts"), "posts changed")

    def _posts(self, scenario: Scenario) -> dict[str, Post]:
        tactics = self._what_ifs.side(scenario).strategy.tactics
        return {post.name: post for post in tactics.posts} if tactics else {}

    def _sites(self, scenario: Scenario) -> set[str]:
        sites = {*self._what_ifs.side(scenario).world.names, *self._posts(scenario)}
        if len(sites) >= limits.STATIONS:
            raise InputError(f"A scenario holds at most {limits.STATIONS:,} stations and posts.")
        return sites

    def _stations(self, scenario: Scenario) -> Stations:
        return Stations.of(self._what_ifs.side(scenario).world.stations)

    def _station(self, scenario: Scenario, text: str) -> str:
        try:
            return self._stations(scenario).find(text)
        except InputError as error:
            raise InputError(f"Cannot do that: {error}") from None

    def _open_station(self, scenario: Scenario, text: str) -> str:
        if (station := self._station(scenario, text)) in scenario.closed:
            raise InputError(f"Station {station} is closed. Open it again, or choose another.")
        return station

    def _require_near(self, lat: float, lon: float) -> None:
        if not km_table(np.array([(lat, lon)]), points(self._world.stations)).min() <= _FARTHEST_KM:
            raise InputError(f"That is over {_FARTHEST_KM} km from every station. Click nearer.")


def _place_of(name: str, crews: list[Crew]) -> int:
    for at, crew in enumerate(crews):
        if crew.name == name:
            return at
    raise InputError(f"There is no crew {name!r} in this scenario.")


def _not_off(scenario: Scenario, lever: Switch) -> Scenario:
    return replace(scenario, off=tuple(other for other in scenario.off if other != lever))


def _noted(scenario: Scenario, edit: str) -> Scenario:
    return replace(scenario, edits=tuple(dict.fromkeys((*scenario.edits, edit))))


def _unused(stem: str, taken: set[str]) -> str:
    return next(name for n in count(1) if (name := f"{stem} {n}") not in taken)
