"""How many units stand at each station: what the papers' models decide."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emsplan.core.arrays import Ints
from emsplan.errors import InputError


@dataclass(frozen=True, eq=False)
class Allocation:
    """Units per station. `units` includes the reserved ones, and the advanced (`als`) ones."""

    stations: tuple[str, ...]
    units: Ints
    reserved: Ints
    als: Ints | None = None  # None where the fleet has one vehicle type

    @classmethod
    def of(cls, stations: Sequence[str], units: Any, reserved: Any = None) -> "Allocation":
        counts = np.array(units, np.int64)
        held = np.zeros_like(counts) if reserved is None else np.array(reserved, np.int64)
        return cls(tuple(stations), counts, held)

    @classmethod
    def from_json(
        cls, data: Mapping[str, Mapping[str, Any]], stations: Sequence[str] = ()
    ) -> "Allocation":
        """Read `{"S1": {"units": 2, "reserved": 1}}`. Any further `stations` get no units."""
        names = tuple(sorted({*data, *stations}))

        def column(key: str) -> Ints:
            for name, entry in data.items():
                value = entry.get(key, 0)
                if type(value) is not int or not 0 <= value <= min(entry.get("units", 0), 10_000):
                    raise InputError(
                        f"Station {name!r} has {key} = {value!r}. Give a whole number from 0, "
                        "with no more reserved or advanced units than units."
                    )
            return np.array([data.get(name, {}).get(key, 0) for name in names], np.int64)

        for name, entry in data.items():
            if not isinstance(entry, Mapping) or type(entry.get("units")) is not int:
                raise InputError(f'Station {name!r} needs a whole number, as in {{"units": 2}}.')
        typed = any("als" in entry for entry in data.values())
        return cls(names, column("units"), column("reserved"), column("als") if typed else None)

    def to_json(self) -> dict[str, dict[str, Any]]:
        """List the stations that hold a unit."""
        return {self.stations[i]: self.at(int(i)) for i in np.flatnonzero(self.units)}

    def at(self, station: int) -> dict[str, Any]:
        entry = {"units": int(self.units[station]), "reserved": int(self.reserved[station])}
        if self.als is not None:
            entry |= {"bls": entry["units"] - int(self.als[station]), "als": int(self.als[station])}
        return entry

    @property
    def fleet(self) -> int:
        return int(self.units.sum())

    def moves_from(self, other: "Allocation") -> int:
        """Count the units that change station. Those added to the fleet or cut do not count."""
        change = self.units - other.units
        return int(min(change[change > 0].sum(), -change[change < 0].sum()))
