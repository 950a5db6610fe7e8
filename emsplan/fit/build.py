"""Building a world from calls: their feasible stations, response and round-trip times."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from emsplan import sql
from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import EARTH_KM, km_between, km_table, on_sphere, points
from emsplan.core.requests import DAY_MIN, Requests, weekday
from emsplan.core.travel import ROUTINE, TravelModel
from emsplan.core.world import ServiceModel, World
from emsplan.fit.areas import assign_areas
from emsplan.fit.jobs import add_job_times
from emsplan.fit.logged import add_missing_columns

_UNLOGGED = {"cancelled": False, "ambulances": 1}


@dataclass(frozen=True, eq=False)
class FeasibleStations:
    """The few stations that may serve each call. The arrays have a row a call, nearest first."""

    calls: pl.DataFrame  # in time order, with their job times
    stations: pl.DataFrame  # sorted by name
    model: ServiceModel
    station: Ints  # indices into `stations`
    travel_min: Floats  # before the time of day is allowed for


def build_world(
    calls: pl.DataFrame, stations: pl.DataFrame, model: ServiceModel, *, feasible: int | None = None
) -> World:
    """Turn calls into what the simulators replay. See `find_feasible` for the arguments."""
    return add_round_trips(find_feasible(calls, stations, model, feasible))


def find_feasible(
    calls: pl.DataFrame, stations: pl.DataFrame, model: ServiceModel, count: int | None = None
) -> FeasibleStations:
    """Find each call's `count` nearest stations, by default as many as the model says.

    `calls` needs call, time, day, clock_min, priority, lat and lon. Job times that it lacks are
    drawn from the model. `stations` needs station, lat and lon.
    """
    stations, calls = stations.sort("station"), add_job_times(_complete_columns(calls), model)
    count = min(count or model.feasible, stations.height)
    nearest = _nearest(calls, points(stations), model.travel, count)
    return FeasibleStations(calls, stations, model, *nearest)


def add_round_trips(feasible: FeasibleStations) -> World:
    """Time the response and the round trip from each feasible station, which completes a world."""
    calls, stations, model = feasible.calls, feasible.stations, feasible.model
    station, priority = feasible.station, calls["priority"].to_numpy()
    clock_min = calls["clock_min"].to_numpy()
    drive_min = feasible.travel_min * model.travel.factor(clock_min)[:, None]
    response_min = model.lead_min(priority)[:, None] + drive_min
    round_trip_min = _round_trips(calls, points(stations), station, drive_min, model)

    day = calls["day"].cast(pl.Int64).to_numpy(writable=True)
    week_min = weekday(day) * DAY_MIN + clock_min
    micros = calls["time"].dt.epoch("us").to_numpy()
    requests = Requests(
        tuple(stations["station"]),
        # From the Monday midnight before the first call.
        (micros - micros[:1]) / 60e6 + week_min[:1],
        priority.copy(),
        day,
        week_min,
        np.arange(calls.height + 1) * station.shape[1],
        station.ravel(),
        response_min.ravel(),
        round_trip_min.ravel(),
    )
    calls = calls.with_columns(nearest=station[:, 0], area=assign_areas(calls, model.areas))
    return World(calls, stations, model, requests, np.unique(day))


def with_model(world: World, model: ServiceModel) -> World:
    """Swap in a calibrated model. The request table stays, as the loss simulator ignores that."""
    drawn = add_job_times(world.logged_calls(), model).with_columns(
        world.calls.select("nearest", "area")
    )
    return replace(world, calls=drawn, model=model)


def _complete_columns(calls: pl.DataFrame) -> pl.DataFrame:
    return (
        add_missing_columns(calls)
        .with_columns(pl.col(name).fill_null(value) for name, value in _UNLOGGED.items())
        .with_columns(pl.col("priority").cast(pl.Int64), pl.col("clock_min").cast(pl.Float64))
        .sort("time", maintain_order=True)
    )


def _nearest(
    calls: pl.DataFrame, sites: Floats, travel: TravelModel, count: int
) -> tuple[Ints, Floats]:
    """Give each call's `count` nearest stations and the minutes from them, nearest first."""
    if calls.is_empty():
        return np.empty((0, count), np.int64), np.empty((0, count))
    # Many calls share an address, and sampled calls all do.
    positions = calls.select("lat", "lon").unique(maintain_order=True).with_row_index("position")
    row = calls.join(positions, on=["lat", "lon"], maintain_order="left")["position"].to_numpy()
    scenes, priority = points(positions), calls["priority"].to_numpy()[:, None]
    if travel.router is None:
        tables = {"positions": _sphere("position", scenes), "stations": _sphere("station", sites)}
        found = sql.query("feasible_stations", tables, feasible=count)["stations"]
        station = found.list.to_array(count).to_numpy().astype(np.int64)
        km = km_between(sites[station], scenes[:, None])
        station, minutes = station[row], travel.minutes(km[row], None, priority)
    else:
        km, routed = km_table(scenes, sites), travel.router.minutes(sites, scenes).T
        station = np.argsort(travel.minutes(km, routed, 1), axis=1, kind="stable")[:, :count]
        km, routed = (np.take_along_axis(table, station, 1)[row] for table in (km, routed))
        station, minutes = station[row], travel.minutes(km, routed, priority)
    unsorted = np.flatnonzero((np.diff(minutes, axis=1) <= 0).any(axis=1))
    order = np.lexsort((station[unsorted], minutes[unsorted]))
    for table in (station, minutes):
        table[unsorted] = np.take_along_axis(table[unsorted], order, 1)
    return station, minutes


def _sphere(name: str, positions: Floats) -> pl.DataFrame:
    return pl.DataFrame(on_sphere(positions), ["x", "y", "z"], orient="row").with_row_index(name)


def _round_trips(
    calls: pl.DataFrame, sites: Floats, station: Ints, drive_min: Floats, model: ServiceModel
) -> Floats:
    """Give the minutes from each call until a unit of each feasible station is back there."""
    jobs, lines, priority = model.jobs, model.travel.by_distance, calls["priority"].to_numpy()
    of_call = calls.select(
        "cancelled",
        "clear_lat",
        "clear_lon",
        lead_min=jobs.lead_min(priority),
        factor=model.travel.factor(calls["clock_min"].to_numpy()),
        service_min=pl.sum_horizontal("job_scene_min", "job_transport_min", "job_handover_min"),
        stood_down_min=pl.col("job_cancelled_min") + pl.Series(jobs.dispatch.mean(priority)),
    )
    pairs = of_call[np.repeat(np.arange(calls.height), station.shape[1])].with_columns(
        lat=sites[station.ravel(), 0], lon=sites[station.ravel(), 1], drive_min=drive_min.ravel()
    )
    arrived = pl.col("lead_min") + pl.col("drive_min")
    back_min = (lines.start_min[ROUTINE] + lines.pace[ROUTINE] * _km_back()) * pl.col("factor")
    # A round trip shorter than its response would let one unit arrive at two calls at once.
    stood_down = pl.max_horizontal("stood_down_min", arrived)
    minutes = (
        pl.when("cancelled").then(stood_down).otherwise(arrived + pl.col("service_min") + back_min)
    )
    return pairs.select(minutes).to_series().to_numpy(writable=True)


def _km_back() -> pl.Expr:
    """Give the great-circle distance from where a unit comes clear to its station."""
    start, end = pl.col("clear_lat").radians(), pl.col("lat").radians()
    east = ((pl.col("lon").radians() - pl.col("clear_lon").radians()) / 2).sin() ** 2
    chord = (((end - start) / 2).sin() ** 2 + start.cos() * end.cos() * east).sqrt()
    return 2 * EARTH_KM * chord.clip(upper_bound=1).arcsin()
