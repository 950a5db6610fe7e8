"""A change is one thing that a service could do or suffer. A scenario is the result of some."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl
from pydantic import ConfigDict, TypeAdapter

from emsplan.core.geometry import km_table, points
from emsplan.core.roster import Crew, Roster
from emsplan.core.strategy import Region, Strategy
from emsplan.core.world import World
from emsplan.errors import InputError

# Every kind of change, by its name. Importing `emsplan.changes` fills it.
KINDS: dict[str, type["Change"]] = {}


@dataclass(frozen=True)
class Flag:
    """How a kind of change is typed: on the command line, in the API and in the workbench."""

    metavar: str
    help: str
    label: str | None  # of its text box in the workbench; None if it has controls of its own there
    commas: bool = False  # whether "a,b" is two changes
    order: int = 9  # flags with a lower order are applied first


class Change(ABC):
    """A kind of change is a frozen dataclass in `emsplan.changes` that sets `kind`.

    Its fields are its JSON. With a `flag`, `parse` and `argument`, it can also be typed.
    """

    kind: ClassVar[str]
    flag: ClassVar[Flag | None] = None
    # An unknown field may narrow a change, so ignoring it would misread the file.
    __pydantic_config__ = ConfigDict(extra="forbid", allow_inf_nan=False)

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @abstractmethod
    def apply(self, scenario: "Scenario") -> "Scenario":
        """Alter the scenario's world or strategy, or raise an InputError that says why not.

        Alter job times through the world's model or its logged calls. A later change may build
        the world again from those, and would lose an edit to the `job_*` columns.
        """

    @abstractmethod
    def describe(self) -> str:
        """Give the words that complete "today's roster, with ..."."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read the value of the flag."""
        raise InputError(f"The change {cls.kind!r} has no flag. Give it in a saved scenario.")

    @property
    def argument(self) -> str | None:
        """The text that `parse` reads as this change, if there is one."""
        return None

    @property
    def subject(self) -> str | None:
        """A change replaces any earlier one of its kind and subject. With None, they add up."""
        return None

    @property
    def is_zero(self) -> bool:
        """Whether it changes nothing, like 0% more calls."""
        return False

    def pin(self, scenario: "Scenario") -> Self:
        """Settle what was left open, such as a station's id, so that saving keeps its meaning."""
        return self

    def cost(self, before: "Scenario", after: "Scenario") -> float:
        """Give the crew hours a week that this change added in turning `before` into `after`."""
        return after.planned.roster.hours_per_week - before.planned.roster.hours_per_week

    def warn(self, scenario: "Scenario") -> Iterable[str]:
        """Give any warnings about this change, now that all the scenario's changes are made."""
        return ()

    def to_flags(self) -> list[str] | None:
        """Give the arguments of `emsplan compare` for it, or None if only JSON can express it."""
        return None if self.argument is None else [f"--{self.kind}={self.argument}"]

    def to_json(self) -> dict[str, Any]:
        fields = _adapter(type(self)).dump_python(self, mode="json", exclude_defaults=True)
        return {"kind": self.kind, **fields}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "Change":
        fields = dict(data)
        if (kind := fields.pop("kind")) not in KINDS:
            raise InputError(
                f"there is no kind of change {kind!r}. Use one of {', '.join(sorted(KINDS))}, or "
                "upgrade emsplan."
            )
        return _adapter(KINDS[kind]).validate_python(fields)


@cache
def _adapter(kind: type) -> TypeAdapter[Change]:
    return TypeAdapter(kind)


def combine(earlier: Iterable[Change], later: Iterable[Change]) -> list[Change]:
    """Append the later changes, each in place of any that has its kind and subject."""
    changes = list(earlier)
    for new in later:
        if new.subject is not None:
            changes = [old for old in changes if (old.kind, old.subject) != (new.kind, new.subject)]
        changes.append(new)
    return [change for change in changes if not change.is_zero]


@dataclass(frozen=True, eq=False)
class Context:
    """What a change may need from the service's files and settings. No change alters it."""

    stations: pl.DataFrame  # as the stations file lists them
    capacity: int  # of a new station
    in_service: Callable[[Roster], Roster]  # fits a roster to the service's types of vehicle
    fit_region: Callable[[pl.DataFrame], Region]  # for a relocation policy over these stations


@dataclass(frozen=True, eq=False)
class Scenario:
    """A world and a strategy, as some changes have left them."""

    world: World
    planned: Strategy  # with every crew at its own station, even a closed one: see `strategy`
    context: Context
    closed: tuple[str, ...] = ()
    origin: str = ""  # names the file that the strategy came from; empty for today's
    fitted_on: frozenset[date] = frozenset()  # the days that shaped that strategy
    changes: tuple[Change, ...] = ()
    costs: tuple[float, ...] = ()  # of each change

    def changed(self, *changes: Change) -> "Scenario":
        """Apply the changes in order, and record them."""
        before = self
        for change in changes:
            try:
                change = change.pin(before)
                after = change.apply(before)
            except InputError as error:
                raise InputError(f"Cannot simulate {change.describe()}: {error}") from None
            costs = (*before.costs, change.cost(before, after))
            before = replace(after, changes=(*before.changes, change), costs=costs)
        return before

    def with_crews(self, crews: Iterable[Crew]) -> "Scenario":
        roster = replace(self.planned.roster, crews=tuple(crews))
        roster = replace(self.context.in_service(roster), vehicles=roster.vehicles)
        return replace(self, planned=replace(self.planned, roster=roster))

    @cached_property
    def placed(self) -> dict[str, tuple[float, float]]:
        """The position of each station that is new or has moved."""
        now, listed = (
            {station: (lat, lon) for station, lat, lon in table["station", "lat", "lon"].rows()}
            for table in (self.world.stations, self.context.stations)
        )
        return {station: at for station, at in now.items() if listed.get(station) != at}

    @cached_property
    def nearest_open(self) -> dict[str, str]:
        """For each closed station, the open one that is nearest in a straight line."""
        is_closed = pl.col("station").is_in(list(self.closed))
        gone, left = self.world.stations.filter(is_closed), self.world.stations.filter(~is_closed)
        nearest = km_table(points(gone), points(left)).argmin(axis=1)
        return dict(zip(gone["station"], left["station"].gather(nearest), strict=True))

    @cached_property
    def strategy(self) -> Strategy:
        """The strategy to simulate, in which no unit is based or waits at a closed station.

        Closures take effect last, so that their order does not decide where the crews go.
        """
        roster, cover, tactics = self.planned.roster, self.planned.cover, self.planned.tactics
        crews = (
            replace(crew, station=self.nearest_open.get(crew.station, crew.station))
            for crew in roster.crews
        )
        if cover:
            capacity = cover.region.capacity * ~np.isin(self.world.names, self.closed)
            cover = replace(cover, region=cover.region._replace(capacity=capacity))
        if tactics and (tactics.sending or tactics.posting or tactics.divert_gain_min < np.inf):
            added = dict.fromkeys(self.placed, self.context.capacity)
            rooms = {**added, **tactics.capacity, **dict.fromkeys(self.closed, 0)}
            tactics = replace(tactics, capacity=rooms)
        else:
            tactics = None
        roster = replace(roster, crews=tuple(crews))
        return replace(self.planned, roster=roster, cover=cover, tactics=tactics)
