"""The synthetic city's map, in km east and north of its centre."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from emsplan.core.arrays import Floats, Ints

MOST_UNITS = 3
HOMES, WORK, NIGHTLIFE = range(3)
_KM2_PER_STATION = 42.0
_FEWEST_AT_NIGHT = 4
_AT_NIGHT = 0.7  # of the crews, where there are shifts
_DAY_STARTS_MIN = (7 * 60, 10 * 60)
_RURAL_SHARE = 0.08
_NAME_STARTS = "Ash Elm Oak Mill Stone Fox Kings Marsh Salt Wind Black Fern Hazel Rook Wood Thorn"
_NAME_ENDS = "ford field gate wick bury ton mouth dale bridge haven"


@dataclass(frozen=True, eq=False)
class Districts:
    centre_km: Floats
    spread_km: Floats
    share: Floats  # of the calls
    kind: Ints  # HOMES, WORK or NIGHTLIFE
    half_size_km: Floats  # half the city's width and height

    def draw_scenes(self, district: Ints, rng: np.random.Generator) -> Floats:
        """Draw a place in each given district, or now and then anywhere in the country."""
        offset = rng.normal(size=(len(district), 2)) * self.spread_km[district, None]
        anywhere = rng.uniform(-1, 1, offset.shape) * self.half_size_km
        rural = rng.random(len(district)) < _RURAL_SHARE
        return np.where(rural[:, None], anywhere, self.centre_km[district] + offset)


@dataclass(frozen=True, eq=False)
class Crews:
    """The city's crews, each of which works every day."""

    home: Ints
    start_min: Floats
    length_min: Floats

    @property
    def names(self) -> list[str]:
        return [f"A{i + 1:02}" for i in range(len(self.home))]


@dataclass(frozen=True, eq=False)
class Layout:
    districts: Districts
    station_km: Floats
    station_names: list[str]
    crews: Crews
    hospital_km: Floats
    hospital_names: list[str]


def lay_out(stations: int, units: int, rng: np.random.Generator, shifts: bool = False) -> Layout:
    districts = _draw_districts(stations, rng)
    # Stations and units are placed for a past in which the districts were equally busy, so that a
    # plan has something to improve.
    past_calls = districts.draw_scenes(rng.integers(len(districts.share), size=200 * stations), rng)
    station_km = _k_means(past_calls, stations, rng) + rng.normal(0, 0.4, (stations, 2))
    station_km = station_km[np.argsort(-station_km[:, 1])]
    area = KDTree(station_km).query(past_calls)[1]
    weight = (np.bincount(area, minlength=stations) + 1) * rng.lognormal(0, 0.35, stations)
    present_calls = districts.draw_scenes(
        rng.choice(len(districts.share), len(past_calls), p=districts.share), rng
    )
    hospital_km = _k_means(present_calls, max(2, stations // 5), rng)
    calls = np.bincount(KDTree(station_km).query(present_calls)[1], minlength=stations) + 1
    return Layout(
        districts,
        station_km,
        _draw_names(stations, rng),
        _day_and_night_crews(units, calls) if shifts else _round_the_clock_crews(units, weight),
        hospital_km,
        [f"{name} Hospital" for name in _draw_names(len(hospital_km), rng)],
    )


def _draw_districts(stations: int, rng: np.random.Generator) -> Districts:
    count = max(3, round(stations * 0.75))
    half_size = np.sqrt(stations * _KM2_PER_STATION * np.array([1.3, 1 / 1.3])) / 2
    land = rng.uniform(-1, 1, (100 * count, 2)) * half_size
    centre = _k_means(land, count, rng) + rng.normal(0, 1.2, (count, 2))
    centre = centre[np.argsort(np.hypot(*centre.T))]
    # Calls thin out from the centre to the edge.
    weight = np.exp(-2.2 * np.linspace(0, 1, count)) * rng.lognormal(0, 0.3, count)
    kind = rng.choice(3, count, p=[0.7, 0.2, 0.1])
    kind[:3] = WORK, NIGHTLIFE, HOMES
    return Districts(centre, rng.uniform(1.2, 2.0, count), weight / weight.sum(), kind, half_size)


def _k_means(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Place `count` centres among the points."""
    centres = points[rng.choice(len(points), count, replace=False)]
    for _ in range(15):
        area = KDTree(centres).query(points)[1]
        np.add.at(centres, area, points)  # the old centre counts as a point, so none is empty
        centres /= np.bincount(area, minlength=count)[:, None] + 1
    return centres


def _round_the_clock_crews(units: int, weight: Floats) -> Crews:
    """Share out 24-hour crews in proportion to the weights, by Sainte-Laguë's rule."""
    quotients = weight[:, None] / (2 * np.arange(MOST_UNITS) + 1)
    winners = np.argsort(-quotients.ravel())[:units] // MOST_UNITS
    return Crews(np.sort(winners), np.zeros(units), np.full(units, 1440.0))


def _day_and_night_crews(units: int, calls: Ints) -> Crews:
    """Give each station a crew before any has two, with fewer crews at night."""
    home = np.tile(np.argsort(-calls, kind="stable"), MOST_UNITS)[:units]
    by_day = np.arange(units) >= max(_AT_NIGHT * units, _FEWEST_AT_NIGHT)
    start_min = np.where(by_day, np.resize(_DAY_STARTS_MIN, units), 0.0)
    return Crews(home, start_min, np.where(by_day, 720.0, 1440.0))


def _draw_names(count: int, rng: np.random.Generator) -> list[str]:
    pool = rng.permutation(["".join(p) for p in product(_NAME_STARTS.split(), _NAME_ENDS.split())])
    rounds = (divmod(i, len(pool)) for i in range(count))
    return [f"{pool[i]} {repeats + 1}" if repeats else str(pool[i]) for repeats, i in rounds]
