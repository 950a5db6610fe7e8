"""Changes to the crews: adding one, and altering or removing one."""

import re
from collections.abc import Container
from dataclasses import dataclass, replace
from itertools import count
from typing import Annotated, Self

from pydantic import PlainSerializer, PlainValidator

from emsplan.changes.formats import format_number
from emsplan.changes.stations import find_station
from emsplan.core.change import Change, Flag, Scenario
from emsplan.core.roster import Crew, Roster
from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_label
from emsplan.ingest.files.rosters import (
    MAX_CREWS,
    convert_shift_hours,
    format_roster_rows,
    parse_clock_time,
    parse_crew,
)
from emsplan.wording import clock

# In JSON, a crew is a row of the roster table.
CrewRow = Annotated[
    Crew,
    PlainValidator(lambda row: parse_crew(row, None)),
    PlainSerializer(lambda crew: crew and format_roster_rows(Roster((crew,)))[0]),
]


@dataclass(frozen=True)
class AddCrew(Change):
    """A further crew that works every day. In a roster with vehicle types it is basic."""

    kind = "add"
    flag = Flag("STATION@HH:MM+HOURS", "a further crew, every day; may be repeated", None, order=2)
    station: str
    start: str
    hours: float
    name: str = ""

    def __post_init__(self) -> None:
        """Refuse a bad time or length now, and not after the slow fit."""
        parse_clock_time(self.start)
        convert_shift_hours(self.hours)

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            if parts := re.fullmatch(r"(.+)@([^@+]+)\+\s*(\d+(?:\.\d+)?)\s*h?", text):
                return cls(parts[1].strip(), parts[2], float(parts[3]))
            raise InputError("give STATION@HH:MM+HOURS, as in S1@07:00+12.")
        except InputError as error:
            raise InputError(f"Cannot add {text!r}: {error}") from None

    @property
    def argument(self) -> str:
        return f"{self.station}@{self.start}+{format_number(self.hours)}"

    def describe(self) -> str:
        return f"a crew added at {self.argument}"

    def pin(self, scenario: Scenario) -> Self:
        taken = {crew.name for crew in scenario.planned.roster.crews}
        name = self.name or find_unused_name("added", taken)
        return replace(self, station=find_station(scenario, self.station), name=name)

    def apply(self, scenario: Scenario) -> Scenario:
        roster = scenario.planned.roster
        if len(roster.crews) >= MAX_CREWS:
            raise InputError(f"a roster holds at most {MAX_CREWS:,} crews. Remove one first.")
        shift = parse_clock_time(self.start), convert_shift_hours(self.hours)
        crew = Crew(self.name, self.station, *shift, als=False if roster.typed else None)
        _require_free(scenario, crew, None)
        return scenario.with_crews((*roster.crews, crew))


@dataclass(frozen=True)
class ReplaceCrew(Change):
    """One crew becomes another, or with no `new` it is removed.

    The roster must still hold `old`. Otherwise a saved scenario could quietly alter a crew that
    has the same name but another shift.
    """

    kind = "replace-crew"
    old: CrewRow
    new: CrewRow | None

    def describe(self) -> str:
        if self.new is None:
            return f"{self.old.name} removed"
        if self.new.station != self.old.station:
            return f"{self.old.name} moved to station {self.new.station}"
        return f"{self.old.name} changed"

    def apply(self, scenario: Scenario) -> Scenario:
        old, new, crews = self.old, self.new, list(scenario.planned.roster.crews)
        # Reserves and types are left out, since they come and go with levers and settings.
        found = [c for c in crews if replace(c, reserved=old.reserved, als=old.als) == old]
        if not found:
            raise InputError(
                f"the roster no longer has that crew as it was, at {old.station} from "
                f"{clock(old.start_min)} for {old.length_min / 60:g} hours. Build the scenario "
                "again, or take that change out of its file."
            )
        if new is None:
            if len(crews) == 1:
                raise InputError("that is the last crew. Add another before you remove it.")
            return scenario.with_crews(crew for crew in crews if crew is not found[0])
        _require_free(scenario, new, found[0])
        altered = {key: value for key, value in vars(new).items() if value != vars(old)[key]}
        return scenario.with_crews(replace(c, **altered) if c is found[0] else c for c in crews)


def find_unused_name(stem: str, taken: Container[str]) -> str:
    return next(name for n in count(1) if (name := f"{stem} {n}") not in taken)


def _require_free(scenario: Scenario, crew: Crew, replaced: Crew | None) -> None:
    """Refuse a crew that goes to a station that is not open, or takes another's name."""
    if replaced is None or crew.station != replaced.station:
        if (station := find_station(scenario, crew.station)) != crew.station:
            raise InputError(f"give station {crew.station!r} by its id, {station!r}.")
        if station in scenario.closed:
            raise InputError("that station is closed. Open it again, or choose another.")
    if replaced is None or crew.name != replaced.name:
        others = (other.name for other in scenario.planned.roster.crews if other is not replaced)
        if normalise_label(crew.name) in map(normalise_label, others):
            raise InputError(
                f"the roster has a crew {crew.name!r} already. Give each crew a name of its own."
            )
