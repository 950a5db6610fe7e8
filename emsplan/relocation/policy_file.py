"""policy.json: the tuned policies and their region, which live advice loads."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.geometry import points
from emsplan.core.strategy import Region
from emsplan.errors import InputError
from emsplan.ingest.files.formats import FORMAT, require_known_format
from emsplan.relocation.status import FleetReader
from emsplan.settings import Settings
from emsplan.simulation.policies.relocation import POLICIES
from emsplan.wording import station_names

if TYPE_CHECKING:
    from emsplan.core.world import World

FOLDER = "relocation"
POLICY_FILE = "policy.json"
_WHOLE = ("capacity", "reach_first", "reach_station")


@dataclass(frozen=True, eq=False)
class TunedPolicies:
    method: str  # the one chosen on validation days
    parameters: Mapping[str, Mapping[str, float]]  # the best of each policy that was tried
    stations: tuple[str, ...]
    sites: Floats
    region: Region
    round_trip_min: float  # typical, from dispatch until back at a station
    names: Mapping[str, str]  # of the stations; a file from the first release has none

    def make_reader(self, call_signs: Collection[str]) -> FleetReader:
        xy, capacity = self.region.xy.tolist(), self.region.capacity.tolist()
        times = self.region.start_min, self.region.min_per_km, self.round_trip_min
        return FleetReader(self.stations, self.sites, xy, capacity, call_signs, *times)

    def to_json(self) -> dict[str, Any]:
        region = {key: np.asarray(value).tolist() for key, value in self.region._asdict().items()}
        return {
            "format": FORMAT,
            "method": self.method,
            "parameters": {name: dict(values) for name, values in self.parameters.items()},
            "stations": list(self.stations),
            "names": dict(self.names),
            "sites": self.sites.tolist(),
            "round_trip_min": self.round_trip_min,
            "region": region,
        }


def fit_tuned(
    world: "World",
    settings: Settings,
    days: Sequence[date],
    method: str,
    parameters: Mapping[str, Mapping[str, float]],
) -> TunedPolicies:
    from emsplan.fit.region import fit_region

    requests = world.requests
    return TunedPolicies(
        method,
        parameters,
        requests.stations,
        points(world.stations),
        fit_region(world, settings, days),
        float(requests.round_trip_min[requests.first[:-1]].mean()),
        station_names({row["station"]: row for row in world.stations.to_dicts()}),
    )


def read_tuned(path: Path) -> TunedPolicies:
    try:
        data = json.loads(path.read_bytes())
        require_known_format(path, {"format": int(data["format"])})
        tuned = TunedPolicies(
            data["method"],
            {k: {p: float(v) for p, v in given.items()} for k, given in data["parameters"].items()},
            tuple(map(str, data["stations"])),
            np.array(data["sites"], np.float64),
            Region(**{key: _read_value(key, value) for key, value in data["region"].items()}),
            float(data["round_trip_min"]),
            {station: str(name) for station, name in data.get("names", {}).items()},
        )
        if _is_sound(tuned):
            return tuned
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, OverflowError):
        pass
    raise InputError(f"{path} is damaged. Make it again with: emsplan relocation")


def _read_value(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return np.array(value, np.int64 if key in _WHOLE else np.float64)
    return float(value)


def _is_sound(tuned: TunedPolicies) -> bool:
    """Check every shape and index, since compiled code checks no bounds."""
    region, stations = tuned.region, len(tuned.stations)
    reach, steps = np.diff(region.reach_first), region.calls_until.shape[1]
    shapes = {
        "xy": (stations, 2),
        "capacity": (stations,),
        "drive_min": (stations, stations),
        "calls_until": (stations, steps),
        "horizon_min": (stations,),
        "demand": (len(reach),),
        "reach_first": (len(reach) + 1,),
        "reach_station": (reach.sum(),),
        "reach_chance": (reach.sum(),),
    }
    values = region._asdict()
    return bool(
        all(np.shape(value) == shapes.get(key, ()) for key, value in values.items())
        and all(np.all((v >= 0) & (v < 1e7)) for key, v in values.items() if key != "xy")
        and tuned.method in POLICIES
        and tuned.sites.shape == (stations, 2)
        and steps > 1
        and region.step_min >= 1
        and region.reach_first[0] == 0
        and np.all((reach >= 0) & (reach <= stations))
        and np.all(region.reach_station < stations)
    )
