"""What live advice reads and answers. The units' statuses are put as the policies see them."""

import math
import struct
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, Records
from emsplan.core.geometry import EARTH_KM, plane_axes
from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_name
from emsplan.simulation.units import UNIT

AT_STATION_KM = 0.3
FARTHEST_KM = 200.0
_WORDS = {
    "free": ("available", "idle", "standby", "atstation"),
    "moving": ("returning", "relocating"),
    "clear": ("cleared", "freed"),
    "busy": ("dispatched", "enroute", "onscene", "transporting", "athospital"),
    "off": ("offduty", "outofservice", "unavailable"),
}
_STATUS = {word: status for status, words in _WORDS.items() for word in (status, *words)}
# UNIT up to `moves`, the rest left at 0. Several times faster than NumPy from tuples.
_PACK = struct.Struct(f"8d2q{UNIT.itemsize - 80}x").pack
_NUMBERS = ("lat", "lon", "back_in_min", "moves")
_ALIASES = {"latitude": "lat", "longitude": "lon"}

# A row of the state file: unit, status, and as needed station, lat, lon, back_in_min, moves.
Row = Mapping[str, Any]


def read_state(path: Path) -> list[dict[str, Any]]:
    from emsplan.ingest.files.formats import read_columns

    numbers = (*_NUMBERS, *_ALIASES)
    table = read_columns(
        path, ("unit", "status"), ("station", "home", "reserved", "type", *numbers), numbers=numbers
    )
    renamed = {alias: name for alias, name in _ALIASES.items() if name not in table}
    return table.rename(renamed, strict=False).to_dicts()


@dataclass(frozen=True, eq=False)
class Fleet:
    """The units on duty, at time 0."""

    names: list[str]
    units: Records
    freed: list[int]


@dataclass(eq=False)
class FleetReader:
    """It knows where units can wait. The times matter only to policies that look ahead."""

    stations: tuple[str, ...]
    sites: Floats  # the (lat, lon) amid which the plane of `xy` lies
    xy: list[list[float]]
    capacity: list[int]
    call_signs: Collection[str]  # empty where any is allowed
    start_min: float = 1.0
    min_per_km: float = 1.5
    round_trip_min: float = 60.0

    def __post_init__(self) -> None:
        self._index = {name: i for i, name in enumerate(self.stations)}
        self._axes = plane_axes(self.sites).tolist()

    def read(self, rows: Iterable[Row]) -> Fleet:
        names, records, freed, seen = list[str](), bytearray(), [], set[str]()
        room = self.capacity.copy()
        for number, row in enumerate(rows, 1):
            if not isinstance(row, (dict, Mapping)):
                raise InputError(f"row {number}: give each unit as a dict with unit and status.")
            name = "" if (given := row.get("unit")) is None else str(given)
            try:
                self._check_name(name, seen)
                status = _status(row.get("status"))
                if status != "off":
                    records += self._record(row, status, room)
                    if status == "clear":
                        freed.append(len(names))
                    names.append(name)
            except InputError as error:
                where = f"line {row['line']}" if "line" in row else f"row {number}"
                raise InputError(f"{where}: unit {name!r} {error}") from None
        if not names:
            raise InputError("no unit is on duty. List each unit with its status.")
        return Fleet(names, np.frombuffer(records, UNIT), freed)

    def _check_name(self, name: str, seen: set[str]) -> None:
        if not name:
            raise InputError("has no name. Give its call sign under unit.")
        if name in seen:
            raise InputError("comes twice. Give each unit once.")
        if self.call_signs and name not in self.call_signs:
            hint = _hint(name, list(self.call_signs))
            raise InputError(f"is not among relocation.units in emsplan.toml. {hint}")
        seen.add(name)

    def _record(self, row: Row, status: str, room: list[int]) -> bytes:
        lat, lon = _number(row, "lat"), _number(row, "lon")
        back_in_min, moves = _number(row, "back_in_min"), _number(row, "moves") or 0
        if (lat is None) != (lon is None):
            raise InputError("has half a position. Give both lat and lon, or neither.")
        if (back_in_min or 0) < 0 or not 0 <= moves < 1e6 or moves % 1:
            raise InputError("needs back_in_min from 0, and a whole number of moves from 0.")
        here = None if lat is None or lon is None else self._on_plane(lat, lon)
        post = self._post(row.get("station"), here)
        there = self.xy[post]
        km = math.dist(here, there) if here else 0.0
        if km > FARTHEST_KM:
            raise InputError(f"is over {FARTHEST_KM:.0f} km from its station. Check lat and lon.")

        leave_min = back_min = 0.0
        if status == "busy":
            # A job of unknown age is taken to be half done. An overdue unit is still busy.
            due_min = self.round_trip_min / 2 if back_in_min is None else back_in_min
            leave_min = back_min = max(due_min, 1e-3)
        elif status != "free" or km > AT_STATION_KM:
            if here is None:
                raise InputError(f"is {status}, but has no position. Give its lat and lon.")
            due_min = back_min = max(back_in_min or self.start_min + self.min_per_km * km, 1e-3)
        else:
            due_min, room[post] = 0.0, room[post] - 1
            if room[post] < 0:
                raise InputError(
                    f"stands at {self.stations[post]!r}, which holds only "
                    f"{self.capacity[post]}. Correct the state, or raise that capacity."
                )
        x, y = here or there
        return _PACK(leave_min, leave_min, back_min, due_min, x, y, *there, post, int(moves))

    def _post(self, station: Any, here: Sequence[float] | None) -> int:
        if station is None:
            if here is None:
                raise InputError("has no station and no position. Give its station.")
            return min(range(len(self.xy)), key=lambda i: math.dist(here, self.xy[i]))
        if (post := self._index.get(str(station))) is None:
            hint = _hint(str(station), self.stations)
            raise InputError(f"has the unknown station {str(station)!r}. {hint}")
        return post

    def _on_plane(self, lat: float, lon: float) -> list[float]:
        """Do as `geometry.on_plane` does for one point, without NumPy's overhead."""
        if abs(lat) > 90 or abs(lon) > 180:
            raise InputError("has an impossible position. Give lat and lon in degrees.")
        lat, lon = math.radians(lat), math.radians(lon)
        x, y, z = math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
        east, north, up = (a * x + b * y + c * z for a, b, c in self._axes)
        if up < 0:
            raise InputError("is on the other side of the globe. Check lat and lon.")
        return [EARTH_KM * east, EARTH_KM * north]


def _status(given: Any) -> str:
    if given is None:
        raise InputError(f"has no status. Use {', '.join(_WORDS)}.")
    status = _STATUS.get(str(given)) or _STATUS.get(normalise_name(str(given)))
    if status is None:
        raise InputError(f"has the unknown status {given!r}. Use {', '.join(_WORDS)}.")
    return status


def _number(row: Row, name: str) -> float | None:
    if (value := row.get(name)) is None:
        return None
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"has {name} = {value!r}. Give a number.")


def _hint(name: str, known: Sequence[str]) -> str:
    if close := get_close_matches(name, known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Use one of {', '.join(known[:20])}{' and so on' if len(known) > 20 else ''}."


@dataclass(frozen=True)
class Advice:
    action: str  # "move" or "stay"; for a call, "send" or "wait"
    unit: str | None
    origin: str | None  # the station where it stands, or was bound
    destination: str | None
    reason: str
    policy: str
    warnings: tuple[str, ...]
    origin_name: str | None = None
    destination_name: str | None = None

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"warnings": list(self.warnings)}
