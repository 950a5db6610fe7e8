"""Small towns on the equator, laid out in km, whose answers can be worked by hand.

By default a unit drives a km a minute, nothing is random, and no time passes before it sets off.
"""

import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.outcome import Outcome
from emsplan.core.roster import Crew, Roster
from emsplan.core.score import Cost, Score
from emsplan.core.strategy import Cover, Strategy
from emsplan.fit.build import build_world
from emsplan.fit.model import fit_service
from emsplan.ingest.history import CALLS, HOSPITALS, STATIONS, History
from emsplan.settings import Settings
from emsplan.simulation.operations.simulator import OperationsSimulator

MONDAY = datetime(2024, 1, 1, tzinfo=UTC)
DEGREES_PER_KM = 180 / math.pi / 6371.0088
PLAIN = {
    "travel": {"speed_kmh": 60, "routine_speed_kmh": 60, "start_min": 0, "spread": 0},
    "jobs": {"handling_min": 0, "turnout_min": 0, "transport_share": 0, "spread": 0},
    "fleet": {"units": 1},
    "targets": {1: {"within_min": 8}, 2: {"within_min": 15}},
}


def settings(timezone="UTC", **sections):
    merged = {name: PLAIN.get(name, {}) | sections.get(name, {}) for name in PLAIN | sections}
    calls = {"path": "calls.csv", "columns": {"time": "time", "lat": "lat", "lon": "lon"}}
    return Settings.model_validate({"timezone": timezone, "calls": calls, **merged})


def _placed(frame, schema):
    if "y" not in frame:
        frame = frame.with_columns(y=0)
    frame = frame.with_columns(lon=pl.col("x") * DEGREES_PER_KM, lat=pl.col("y") * DEGREES_PER_KM)
    columns = ((pl.col(name) if name in frame else pl.lit(None), name) for name in schema)
    return frame.select(column.alias(name) for column, name in columns).cast(schema)


def history(sites, hospitals=(), timezone="UTC", capacity=3, **calls):
    """`sites` are x or (x, y). `calls` are columns: `at` in minutes, x, y, and any of CALLS."""
    given = pl.DataFrame(calls, strict=False, nan_to_null=True)
    time = pl.lit(MONDAY) + pl.duration(microseconds=(pl.col("at") * 60e6).round().cast(pl.Int64))
    local = time.dt.convert_time_zone(timezone)
    usual = {"priority": 1, "cancelled": False, "ambulances": 1}
    usual["call"] = pl.format("c{}", pl.int_range(pl.len()))
    given = given.with_columns(
        time=time,
        day=local.dt.date(),
        clock_min=local.dt.time().cast(pl.Int64) / 60e9,
        **{name: value for name, value in usual.items() if name not in calls},
    )

    def places(spots, schema):
        xy = np.array([spot if np.ndim(spot) else (spot, 0) for spot in spots], float)
        frame = pl.DataFrame(xy.reshape(-1, 2), ["x", "y"], orient="row")
        names = pl.Series([chr(ord("A") + i) for i in range(len(xy))], dtype=pl.String)
        frame = frame.with_columns(station=names, name=names, capacity=capacity, proposed=False)
        return _placed(frame, schema).head(len(xy))

    frame = _placed(given, CALLS)
    days = tuple(frame["day"].unique().sort())
    return History(frame, places(sites, STATIONS), places(hospitals, HOSPITALS), days, "town")


def world(town, chosen=None):
    model = fit_service(town, chosen or settings(), town.days)
    return build_world(town.calls, town.stations, model)


def allocation(units, reserved=None, als=None):
    plain = Allocation.of([chr(ord("A") + i) for i in range(len(units))], units, reserved)
    return Allocation(plain.stations, plain.units, plain.reserved, als and np.array(als))


def fixed(units, reserved=None, als=None, rule=None):
    return Strategy.flat(allocation(units, reserved, als), rule)


def in_shifts(allocations, shifts, rule=None):
    return Strategy(Roster.in_shifts(allocations, shifts), rule)


def rostered(*crews, vehicles=None):
    """Each crew is (station, start hour, hours), and then any further fields of a crew."""
    made = (
        Crew(f"crew {n}", station, round(60 * start), round(60 * hours), *rest)
        for n, (station, start, hours, *rest) in enumerate(crews, 1)
    )
    return Strategy(Roster(tuple(made), vehicles=vehicles))


def covering(strategy, policy, region, max_moves=None):
    return replace(strategy, cover=Cover(policy, {}, region, max_moves))


def simulator(town, **sections):
    return OperationsSimulator(world(town, settings(**sections)))


def score_of(on_time, calls=100, moves=0, late_min=20.0):
    """`on_time` is [day, priority - 1]. Calls take turns between the areas East and West."""
    day, rank, call = np.indices((*np.shape(on_time), calls)).reshape(3, -1)
    response_min = np.where(call < np.array(on_time)[day, rank], 5.0, late_min)
    outcome = Outcome(response_min, rank + 1, day, np.arange(len(day)))
    cost = Cost(24, 0, 12, 100, moves, 0)
    return Score(np.unique(day), outcome, call % 2, ("East", "West"), settings().objective, cost)


def minutes(times):
    """A trace's times as minutes from the start."""
    return ((times - MONDAY).dt.total_microseconds() / 60e6).to_numpy()


def at(minute):
    return MONDAY + timedelta(minutes=minute)


def busy_town(seed, calls=300, stations=5, gap_min=14, **more):
    """A loaded town with a little of everything."""
    rng = np.random.default_rng(seed)
    ambulances = rng.choice([1, 2, 3], calls, p=[0.85, 0.1, 0.05])
    columns = {
        "at": rng.exponential(gap_min, calls).cumsum(),
        "x": np.where(rng.random(calls) < 0.03, np.nan, rng.uniform(0, 12, calls)),
        "y": rng.uniform(0, 12, calls),
        "priority": rng.integers(1, 4, calls),
        "cancelled": rng.random(calls) < 0.1,
        "ambulances": ambulances,
        "als": rng.binomial(ambulances, 0.3),
    }
    return history(rng.uniform(0, 12, (stations, 2)), [(3, 3), (9, 8)], **columns | more)


def weekend_town(seed, **more):
    """A busy town from a Saturday to a Monday on which New York's clocks go forward, or back."""
    saturday = (68, 306)[seed // 4 % 2] * 1440 + 600
    at = saturday + np.random.default_rng([seed, 1]).exponential(14, 200).cumsum()
    return busy_town(seed, calls=200, timezone="America/New_York", at=at, **more)


def random_roster(rng, typed):
    """Crews that cross midnight, the week's end and the clock change, and may lack a vehicle."""
    crews = []
    for _ in range(rng.integers(8, 18)):
        weekdays = [tuple(range(7)), (5, 6), (0, 1, 2, 3, 4), (6,)][
            rng.choice(4, p=[0.55, 0.15, 0.15, 0.15])
        ]
        start, hours = rng.choice([0, 1.5, 2.5, 7, 14, 19, 22]), rng.choice([3.5, 7, 12, 23.5, 24])
        als = bool(rng.random() < 0.4) if typed else None
        crews.append(
            (str(rng.choice(list("ABCDE"))), start, hours, weekdays, als, bool(rng.random() < 0.15))
        )
    return rostered(*crews, vehicles=[None, None, 5, 12][rng.integers(4)]).roster


# Job and travel times with a spread, for `busy_town`.
LIFELIKE = {
    "travel": {"start_min": 0.5, "routine_speed_kmh": 40, "spread": 0.3},
    "jobs": {"handling_min": 1, "turnout_min": 1, "transport_share": 0.6, "spread": 0.5},
}
