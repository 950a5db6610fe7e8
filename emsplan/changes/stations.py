"""Changes to the stations: closing, opening, moving and removing them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
import polars as pl
from pydantic import Field

from emsplan.core.change import Change, Flag, Scenario
from emsplan.core.geometry import km_table, points
from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.ingest.files import limits
from emsplan.ingest.files.rosters import StationLookup
from emsplan.ingest.files.strategies import protection_from, protection_json

_FARTHEST_KM = 200  # from every listed station


@dataclass(frozen=True)
class Site:
    name: str
    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]


@dataclass(frozen=True)
class StationChange(Change):
    """The base of a change to a station that exists, given by its id or its name."""

    station: str

    def pin(self, scenario: Scenario) -> Self:
        return replace(self, station=find_station(scenario, self.station))


@dataclass(frozen=True)
class CloseStation(StationChange):
    kind = "close"
    flag = Flag("a,b", "stations whose crews go to the nearest open one", None, True, order=1)

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(text)

    @property
    def argument(self) -> str | None:
        return None if "," in self.station else self.station

    @property
    def subject(self) -> str:
        return self.station

    def describe(self) -> str:
        return f"station {self.station} closed"

    def apply(self, scenario: Scenario) -> Scenario:
        _require_another_open(scenario, self.station)
        return replace(scenario, closed=tuple(dict.fromkeys((*scenario.closed, self.station))))

    def warn(self, scenario: Scenario) -> Iterator[str]:
        moves_units = scenario.strategy.cover or scenario.strategy.tactics
        if self.station not in scenario.planned.roster.stations and not moves_units:
            yield f"No crew is based at station {self.station}, so closing it changes nothing."


@dataclass(frozen=True)
class MoveStation(StationChange):
    """The station takes its crews with it."""

    kind = "move-station"
    lat: float
    lon: float

    @property
    def subject(self) -> str:
        return self.station

    def describe(self) -> str:
        return f"station {self.station} moved"

    def apply(self, scenario: Scenario) -> Scenario:
        require_near(scenario, self.lat, self.lon)
        name = dict(scenario.world.stations["station", "name"].rows())[self.station]
        return place_stations(scenario, {self.station: Site(name, self.lat, self.lon)})


@dataclass(frozen=True)
class RemoveStation(StationChange):
    """Unlike a closed station it leaves the map, so its crews must have been moved already."""

    kind = "remove-station"

    def describe(self) -> str:
        return f"station {self.station} removed"

    def apply(self, scenario: Scenario) -> Scenario:
        _require_another_open(scenario, self.station)
        if self.station in scenario.planned.roster.stations:
            raise InputError("crews are based there. Move them first, or close it instead.")
        closed = tuple(station for station in scenario.closed if station != self.station)
        return place_stations(replace(scenario, closed=closed), {self.station: None})


@dataclass(frozen=True)
class OpenStation(Change):
    """A new station, which has no crew yet."""

    kind = "open-station"
    station: str
    lat: float
    lon: float

    def describe(self) -> str:
        return f"{self.station} opened"

    def apply(self, scenario: Scenario) -> Scenario:
        require_near(scenario, self.lat, self.lon)
        if self.station in scenario.world.names:
            raise InputError("a station has that id already. Give the new one another.")
        return place_stations(scenario, {self.station: Site(self.station, self.lat, self.lon)})


def find_station(scenario: Scenario, text: str) -> str:
    return StationLookup.of(scenario.world.stations).find(text)


def require_near(scenario: Scenario, lat: float, lon: float) -> None:
    km = km_table(np.array([(lat, lon)]), points(scenario.context.stations)).min()
    if not (km <= _FARTHEST_KM and abs(lat) <= 90):
        raise InputError(f"that is over {_FARTHEST_KM} km from every station. Put it nearer.")


def place_stations(scenario: Scenario, sites: Mapping[str, Site | None]) -> Scenario:
    """Move or add each of these stations, or remove it where its site is None."""
    old, planned, context = scenario.world, scenario.planned, scenario.context
    capacity = dict(old.stations["station", "capacity"].rows())
    rows = [
        pl.DataFrame(
            {"station": station, "capacity": capacity.get(station, context.capacity)} | vars(site)
        )
        for station, site in sites.items()
        if site
    ]
    kept = old.stations.filter(~pl.col("station").is_in(list(sites)))
    stations = pl.concat([kept, *rows], how="diagonal_relaxed")
    limits.require("the scenario", stations.height, limits.STATIONS, "stations")
    world = build_world(old.logged_calls(), stations, old.model)
    # The jobs stay as they were drawn, since the first depend on calls before the world's days.
    world = replace(world, calls=old.calls.with_columns(world.calls["nearest"]), days=old.days)
    # These two refer to stations by their position in the table, which may have changed.
    rule, cover = planned.rule, planned.cover
    rule = rule and protection_from(protection_json(rule, old.names), world.names)
    cover = cover and replace(cover, region=context.fit_region(world.stations))
    return replace(scenario, world=world, planned=replace(planned, rule=rule, cover=cover))


def _require_another_open(scenario: Scenario, station: str) -> None:
    if set(scenario.world.names) <= {station, *scenario.closed}:
        raise InputError("no station would be left. Leave at least one open.")
