"""Live advice by a published plan: its tactics, through the code that the simulator ran."""

import math
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.geometry import km_table, on_plane
from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_name
from emsplan.ingest.files.strategies import strategy_from
from emsplan.relocation.status import FARTHEST_KM, Advice, Fleet, FleetReader, Row
from emsplan.service import Service
from emsplan.simulation.policies import coverage
from emsplan.simulation.policies.decision import STAY
from emsplan.simulation.policies.nearest import TIE_KM
from emsplan.studies.publishing import list_plan_dates, read_plan
from emsplan.wording import count, station_names

POLICY = "plan"
_FLAGS = {"reserved": ("yes", "true", "1"), "type": ("als",)}
_NOT = ("", "no", "false", "0", "bls")
_SHIFT_MIN = 720


def plan_in_force(service: Service, day: date) -> "PlanAdvisor | None":
    """Load the latest plan up to that day or, with none, the first to come."""
    if not (days := list_plan_dates(service)):
        return None
    path = service.plans / max((d for d in days if d <= day), default=days[0]).isoformat()
    try:
        return PlanAdvisor(read_plan(path), service.settings.relocation.units)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError):
        raise InputError(f"The plan in {path} is damaged. Plan that date again.") from None


class PlanAdvisor:
    def __init__(self, plan: Mapping[str, Any], call_signs: Collection[str]) -> None:
        stations = tuple(sorted(plan["stations"]))
        self._strategy, self.date = strategy_from(plan, stations), plan["date"]
        # A plan from before there were levers says nothing about moves, not even to make none.
        self.has_levers, self.tactics = "levers" in plan, self._strategy.tactics
        posts, sites = self.tactics.posts if self.tactics else (), plan["stations"]
        self._places = np.array([(sites[s]["lat"], sites[s]["lon"]) for s in stations], float)
        self._sites = (*stations, *(post.name for post in posts))
        self._names = {post.name: post.name for post in posts} | station_names(sites)
        spots = np.vstack([self._places, *((post.lat, post.lon) for post in posts)])
        # A unit that finds every site full goes home all the same, so no count is refused.
        room, xy = [10_000] * len(spots), on_plane(spots, self._places).tolist()
        self._reader = FleetReader(self._sites, self._places, xy, room, call_signs)
        self._crews = {crew.name: crew for crew in self._strategy.roster.crews}
        self._coverage = coverage.NO_COVERAGE
        if self.tactics:
            self._coverage = coverage.make_coverage(self.tactics, stations, self._places, [])

    @property
    def posts_units(self) -> bool:
        return bool(self.tactics and self.tactics.posting)

    def move(self, rows: Sequence[Row]) -> Advice:
        fleet, warnings = self._read(rows)
        if not (self.tactics and (posting := self.tactics.posting)):
            reason = f"The plan for {self.date} keeps every unit at its own station."
            return Advice("stay", None, None, None, reason, POLICY, ())
        units, decision = fleet.units, STAY
        for u in fleet.freed:
            decision = coverage.post_freed(self._coverage, units, 0.0, u)
            if decision[0] >= 0:
                break
        if not fleet.freed:
            shift_min = [
                c.length_min if (c := self._crews.get(n)) else _SHIFT_MIN for n in fleet.names
            ]
            capped = self._coverage._replace(most_moves=coverage.allow_moves(posting, shift_min))
            decision = coverage.move_up(capped, units, 0.0)
        u, site, gain = decision
        if u < 0:
            why = (
                "a freed unit is best where it is bound" if fleet.freed else "no move gains enough"
            )
            reason = f"By the plan for {self.date}, {why}."
            return Advice("stay", None, None, None, reason, POLICY, warnings)
        origin, to = self._sites[units["post"][u]], self._sites[site]
        names = self._names[origin], self._names[to]
        reason = (
            f"By the plan for {self.date} it adds {100 * gain:.1f} points of priority 1 coverage "
            f"at {names[1]}, which is the best for the drive."
        )
        return Advice("move", fleet.names[u], origin, to, reason, POLICY, warnings, *names)

    def send(self, rows: Sequence[Row], place: Floats, priority: int, als: bool) -> Advice:
        """Advise whom to send. Distances are straight lines."""
        fleet, warnings = self._read(rows)
        units, away_km = fleet.units, _measure_km(fleet, place)
        barred = (units["ready_min"] > 0) | (units["reserved"] & (priority > 1))
        away_km[barred | (als & self._strategy.roster.typed & ~units["als"])] = math.inf
        if self._strategy.rule and priority > 1:
            warnings += (
                "The plan's protected station is not applied here. See its dispatch rule.",
            )
        if self.tactics and self.tactics.divert_gain_min < math.inf:
            warnings += (
                "The plan also diverts units from less urgent calls, which is not checked.",
            )
        u = int((away_km + TIE_KM * (units["als"] - 2.0 * units["reserved"])).argmin())
        if away_km[u] == math.inf:
            return Advice("wait", None, None, None, "No free unit may take it.", POLICY, warnings)
        reason = f"It is the nearest free unit that may take it, {away_km[u]:.1f} km off."
        if self.tactics and self.tactics.sending and priority > 1:
            parameters = self._coverage.parameters
            if coverage.is_short(parameters, units, 0.0):
                reason = (
                    f"With no more than {count(parameters.hold_at, 'unit')} free, the plan holds "
                    f"this call for up to {parameters.hold_min:.1f} min. Then send the nearest."
                )
                return Advice("wait", None, None, None, reason, POLICY, warnings)
            nearest = u
            u = coverage.find_least_missed(self._coverage, units, 0.0, away_km, nearest, priority)
            if u != nearest:
                reason = (
                    f"It is {away_km[u]:.1f} km off. {fleet.names[nearest]} is nearer, at "
                    f"{away_km[nearest]:.1f} km, but would be missed more for priority 1."
                )
        origin = self._sites[units["post"][u]]
        return Advice(
            "send", fleet.names[u], origin, None, reason, POLICY, warnings, self._names[origin]
        )

    def place(self, lat: float, lon: float) -> Floats:
        """Check a call's position, and put it on the plane."""
        call = np.array([[lat, lon]], float)
        on_earth = abs(lat) <= 90 and abs(lon) <= 180
        if not on_earth or km_table(self._places, call).min() > FARTHEST_KM:
            raise InputError(
                f"The call at {lat:g},{lon:g} is far from every station. Give LAT,LON."
            )
        return np.asarray(on_plane(call, self._places)[0])

    def _read(self, rows: Sequence[Row]) -> tuple[Fleet, tuple[str, ...]]:
        """Read the fleet, with any warnings. What a row leaves out is taken from its crew."""
        fleet, crews = self._reader.read(rows), self._strategy.roster.crews
        units = fleet.units
        given = {str(row["unit"]): row for row in rows}
        units["crew"] = np.arange(len(units))
        for u, name in enumerate(fleet.names):
            row, crew = given[name], self._crews.get(name)
            units["reserved"][u] = _read_flag(row, "reserved", bool(crew and crew.reserved))
            units["als"][u] = _read_flag(row, "type", bool(crew and crew.als))
            home = row.get("home") or (crew.station if crew else self._sites[units["post"][u]])
            if str(home) not in self._sites:
                raise InputError(f"unit {name!r} has the unknown home {home!r}. Give a station.")
            units["base"][u] = self._sites.index(str(home))
        units["als"] &= self._strategy.roster.typed
        marks = ("reserved", "reserved", "reserved"), ("advanced", "als", "type")
        warnings = tuple(
            f"The plan has {kind} units, and the state marks none. Add the column {column}."
            for kind, field, column in marks
            if any(getattr(crew, field) for crew in crews) and not units[field].any()
        )
        return fleet, warnings


def _read_flag(row: Row, column: str, default: bool) -> bool:
    if row.get(column) is None:
        return default
    if (word := normalise_name(str(row[column]))) not in (*_FLAGS[column], *_NOT):
        wanted = "yes or no" if column == "reserved" else "bls or als"
        raise InputError(f"unit {row['unit']!r} has {column} = {row[column]!r}. Give {wanted}.")
    return word in _FLAGS[column]


def _measure_km(fleet: Fleet, place: Floats) -> Floats:
    units = fleet.units
    east, north = (np.where(units["back_min"] <= 0, units[f"post_{a}"], units[a]) for a in "xy")
    return np.asarray(np.hypot(east - place[0], north - place[1]))
