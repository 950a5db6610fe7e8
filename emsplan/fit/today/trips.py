"""The log's drives to the scene, each with the distances from which it may have begun.

A log does not say where a unit was when it was sent. Replays of the same calls under today's
roster give likely distances, and the station that the log names gives another.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import km_between, points
from emsplan.core.operations import block_of, remoteness
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.fit.logged import count_recent_calls
from emsplan.fit.travel.fit import LONGEST_MIN
from emsplan.simulation.operations.inputs import make_jobs
from emsplan.simulation.operations.simulator import OperationsSimulator

FEWEST_TRIPS = 500  # in all, for any fit
_FEWEST_OF_A_KIND = 100  # a priority with fewer shares the fit of the nearest that has enough
_REPLAYS = 4
_MOST_CALLS = 25_000  # the latest; more would not move a fit
_SAMPLE = 8000  # trips in a likelihood
_QUANTILES = (0.5, 0.75, 0.9)  # of each priority's drives, at which the replays should match


@dataclass(frozen=True, eq=False)
class Trips:
    call: Ints  # its row in the world
    kind: Ints  # its priority's index among those that have enough trips to fit
    zone: Ints  # the station nearest to the call
    block: Ints
    remoteness: Floats
    recent: Ints  # calls in the hour before
    # The drive took between these minutes, which allows for a log that rounds its times.
    low_min: Floats
    high_min: Floats
    home_km: Floats  # from the logged unit's own station; NaN where that is unknown

    def __len__(self) -> int:
        return len(self.call)

    @cached_property
    def log_thresholds(self) -> Floats:
        """The log of a few quantiles of the drives of each trip's kind, as [time, trip]."""
        edges = [
            np.quantile(self.high_min[self.kind == k], _QUANTILES, method="nearest")
            for k in range(self.kind.max() + 1)
        ]
        return np.asarray(np.log(np.array(edges)[self.kind].T))

    @cached_property
    def late(self) -> Ints:
        """How many of its thresholds each trip exceeded."""
        return np.asarray((np.log(self.high_min) > self.log_thresholds + 1e-9).sum(axis=0))

    def sample(self) -> Ints:
        """Choose rows to fit. Busy zones are thinned first, as quiet ones need every trip."""
        group = self.kind * (self.zone.max() + 1) + self.zone
        sizes, limit = np.bincount(group), float(_SAMPLE)
        while np.minimum(sizes, limit).sum() > _SAMPLE:
            limit *= 0.9
        return np.flatnonzero(np.random.default_rng(0).random(len(self)) * sizes[group] < limit)

    def take(self, rows: Ints) -> "Trips":
        return Trips(*(getattr(self, field.name)[rows] for field in fields(self)))


def latest_calls(world: World) -> World:
    return world.take(np.arange(len(world.requests)) >= len(world.requests) - _MOST_CALLS)


def extract_trips(world: World, roster: Roster) -> tuple[Trips, Ints]:
    """Return the usable trips, perhaps none, and the kind that each priority is fitted as."""
    calls, model = world.calls, world.model
    lead = pl.coalesce("dispatch_min", "job_handling_min") + pl.col("job_turnout_min")
    if calls["dispatch_min"].is_null().all():  # a drawn stage would only add noise
        lead = pl.lit(pl.Series(model.jobs.lead_min(world.requests.priority)))
    drive = pl.coalesce("travel_min", pl.col("response_min") - lead)
    minutes = calls.select(drive).to_series().to_numpy()
    usable = (calls["located"] & ~calls["cancelled"]).to_numpy() & (minutes < LONGEST_MIN)
    priority = world.requests.priority
    counts = np.bincount(priority[usable] - 1, minlength=priority.max(initial=1))
    fitted = np.flatnonzero(counts >= _FEWEST_OF_A_KIND)
    kinds = np.zeros_like(counts)
    if len(fitted):
        kinds = np.abs(np.arange(len(counts))[:, None] - fitted).argmin(axis=1)
    call = np.flatnonzero(usable & np.isin(priority - 1, fitted))

    step_min = 1.0 if model.whole_minutes else 0.5
    middle = np.round(minutes[call].clip(0) / step_min) * step_min
    rows = calls[call]
    trips = Trips(
        call,
        kinds[priority[call] - 1],
        rows["zone"].to_numpy(),
        block_of(rows["clock_min"].to_numpy()),
        remoteness(rows["zone_km"].to_numpy()),
        count_recent_calls(calls)[call],
        np.maximum(middle - step_min / 2, 1e-3),
        middle + step_min / 2,
        _home_km(rows, world, roster),
    )
    return trips, kinds


def simulate_distances(world: World, roster: Roster) -> tuple[Floats, float]:
    """Return each call's distance as [call, replay], and the share that wait for a unit."""
    rng, travel_factor = np.random.default_rng(0), world.calls["job_travel_factor"]
    found, waits = [], []
    for number in range(_REPLAYS):
        # Each replay shuffles the travel noise, and renames the crews so that their breaks differ.
        calls = world.calls.with_columns(travel_factor[rng.permutation(len(travel_factor))])
        crews = tuple(replace(crew, name=f"{crew.name} {number}") for crew in roster.crews)
        strategy = Strategy(replace(roster, crews=crews))
        km, wait_min = OperationsSimulator(replace(world, calls=calls)).replay(strategy).drives()
        found.append(np.where(np.isnan(km), world.calls["zone_km"], km.clip(0)))
        waits.append(np.mean(wait_min > 1))
    return np.column_stack(found), float(np.mean(waits))


def station_km(world: World) -> Floats:
    """Return each call's distances from its stations, nearest first, as the simulator's km."""
    if world.model.travel.router:
        return make_jobs(world)[1].routed_km.clip(0)
    stations = world.requests.station.reshape(len(world.requests), -1)
    return km_between(points(world.stations)[stations], points(world.calls)[:, None])


def _home_km(rows: pl.DataFrame, world: World, roster: Roster) -> Floats:
    """Return NaN if there is a router, whose distances are not straight lines."""
    if world.model.travel.router:
        return np.full(rows.height, np.nan)
    index = home_stations(rows, world, roster)
    return np.where(index >= 0, km_between(points(world.stations)[index], points(rows)), np.nan)


def home_stations(calls: pl.DataFrame, world: World, roster: Roster | None) -> Ints:
    """Return each call's unit's station: the logged one, else its crew's, else -1."""
    homes = {crew.name: crew.station for crew in roster.crews} if roster else {}
    home = calls.select(pl.coalesce("station", pl.col("unit").replace_strict(homes, default=None)))
    index = {name: i for i, name in enumerate(world.names)}
    return home.to_series().replace_strict(index, default=-1, return_dtype=pl.Int64).to_numpy()
