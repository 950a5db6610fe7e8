"""A seeded synthetic city, written as the files that a service would export."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats
from emsplan.errors import InputError
from emsplan.ingest.files import limits
from emsplan.ingest.files.writing import write_atomically
from emsplan.synthetic.calls import TIMEZONE, draw_log
from emsplan.synthetic.layout import MOST_UNITS, Crews, Layout, lay_out
from emsplan.wording import clock

# Open sea, so that nobody takes the map for a real place.
_CENTRE_LAT, _CENTRE_LON = 54.8, 2.4
_KM_PER_DEGREE = 111.2
_COMPASS = "North North-east East South-east South South-west West North-west".split()  # noqa: SIM905


@dataclass(frozen=True)
class City:
    calls: Path
    stations: Path
    hospitals: Path
    timezone: str
    fleet: int
    within_min: float = 8.0  # the priority 1 threshold that the city's size is made for
    roster: Path | None = None
    districts: Path | None = None


def write_city(
    folder: str | Path,
    *,
    stations: int = 12,
    units: int = 14,
    calls_per_week: int = 800,
    weeks: int = 26,
    seed: int = 0,
    lifelike: bool = False,
) -> City:
    """Write calls.csv, stations.csv and hospitals.csv. The area grows with the stations.

    A `lifelike` city has day crews on top of its 24-hour ones, in crews.csv, and districts.geojson.
    """
    if min(stations, units, calls_per_week, weeks) < 1 or seed < 0:
        raise InputError("A city needs at least 1 station, unit, call and week, and a seed from 0.")
    if stations > limits.STATIONS:
        raise InputError(f"A city has at most {limits.STATIONS:,} stations. Ask for fewer.")
    if units > stations * MOST_UNITS:
        raise InputError(
            f"{stations} station(s) hold at most {stations * MOST_UNITS} units, not {units}. "
            "Ask for more stations or fewer units."
        )
    rng = np.random.default_rng(seed)
    layout = lay_out(stations, units, rng, shifts=lifelike)
    ids = [f"S{i + 1:0{max(len(str(stations)), 2)}}" for i in range(stations)]
    log, scene_km = draw_log(layout, ids, calls_per_week, weeks, rng)
    calls = log.select("call_id", "received", "priority", *_position(scene_km), *log.columns[3:])
    sites = pl.DataFrame({"station": ids, "name": layout.station_names})
    hospitals = pl.DataFrame({"name": layout.hospital_names})
    tables = {
        "calls": calls,
        "stations": sites.with_columns(_position(layout.station_km)),
        "hospitals": hospitals.with_columns(_position(layout.hospital_km)),
    }
    if lifelike:
        tables["crews"] = _tabulate_roster(layout.crews, ids)
    else:
        at_station = np.bincount(layout.crews.home, minlength=stations)
        tables["stations"] = tables["stations"].with_columns(units=at_station)
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = {name: Path(folder) / f"{name}.csv" for name in tables}
    for name, table in tables.items():
        write_atomically(paths[name], table.write_csv(datetime_format="%Y-%m-%d %H:%M:%S"))
    city = City(paths["calls"], paths["stations"], paths["hospitals"], TIMEZONE, units)
    if not lifelike:
        return city
    districts = Path(folder) / "districts.geojson"
    write_atomically(districts, json.dumps(_make_districts(layout, scene_km)))
    return replace(city, roster=paths["crews"], districts=districts)


def _tabulate_roster(crews: Crews, ids: list[str]) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "crew": crews.names,
            "station": [ids[station] for station in crews.home],
            "start": list(map(clock, crews.start_min)),
            "hours": (crews.length_min // 60).astype(int),
        }
    )


def _make_districts(layout: Layout, scene_km: Floats) -> dict[str, object]:
    """Make a GeoJSON Voronoi cell for each centre of demand, named by its compass point."""
    import shapely

    centres = layout.districts.centre_km
    land = shapely.convex_hull(shapely.multipoints(scene_km)).buffer(0.3, quad_segs=2)
    cells = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=land, ordered=True)
    sides = np.round(np.arctan2(*centres.T) / (np.pi / 4)).astype(int) % 8
    names = ["Centre", *(_COMPASS[side] for side in sides[1:])]  # the first is the most central
    features = []
    for i, cell in enumerate(cells.geoms):
        ring = pl.DataFrame(_position(shapely.get_coordinates(cell.intersection(land))))
        name = names[i]
        if repeats := names[:i].count(name):
            name = f"Outer {name.lower()}" if repeats == 1 else f"Outer {name.lower()} {repeats}"
        outline = {"type": "Polygon", "coordinates": [ring.select("longitude", "latitude").rows()]}
        if ring.height:
            features.append({"type": "Feature", "properties": {"name": name}, "geometry": outline})
    return {"type": "FeatureCollection", "features": features}


def _position(km: Floats) -> list[pl.Series]:
    lat = _CENTRE_LAT + km[:, 1] / _KM_PER_DEGREE
    lon = _CENTRE_LON + km[:, 0] / (_KM_PER_DEGREE * np.cos(np.radians(lat)))
    return [pl.Series("latitude", lat.round(5)), pl.Series("longitude", lon.round(5))]
