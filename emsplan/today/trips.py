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
from emsplan.features.logged import recent_calls
from emsplan.simulation.operations.inputs import make_jobs
from emsplan.simulation.operations.simulator import OperationsSimulator

FEWEST_TRIPS = 500  # in all, for any fit
_FEWEST_OF_A_KIND = 100  # a priority with fewer shares the fit of the nearest that has enough
LONGEST_MIN = 120
REPLAYS = 4
MOST_CALLS = 25_000  # the latest; more would not move a fit
_SAMPLE = 8000  # trips in a likelihood
_QUANTILES = (0.5, 0.75, 0.9)  # of each priority's drives, at which the replays should match


@dataclass(frozen=True, eq=False)
class Trips:
    call: Ints  # its row in the world
    kind: Ints  # its place among the priorities that are fitted
    zone: Ints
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
    def log_limits(self) -> Floats:
        """A few times for each trip, as [time, trip], by which its lateness is counted."""
        edges = [
            np.quantile(self.high_min[self.kind == k], _QUANTILES, method="nearest")
            for k in range(self.kind.max() + 1)
        ]
        return np.asarray(np.log(np.array(edges)[self.kind].T))

    @cached_property
    def late(self) -> Ints:
        """How many of its limits each trip passed."""
        return np.asarray((np.log(self.high_min) > self.log_limits + 1e-9).sum(axis=0))

    def sample(self) -> Ints:
        """Busy zones are thinned first, since it is the quiet ones that need every trip."""
        group = self.kind * (self.zone.max() + 1) + self.zone
        sizes, limit = np.bincount(group), float(_SAMPLE)
        while np.minimum(sizes, limit).sum() > _SAMPLE:
            limit *= 0.9
        return np.flatnonzero(np.random.default_rng(0).random(len(self)) * sizes[group] < limit)

    def take(self, rows: Ints) -> "Trips":
        return Trips(*(getattr(self, field.name)[rows] for field in fields(self)))


def latest(world: World) -> World:
    return world.take(np.arange(len(world.requests)) >= len(world.requests) - MOST_CALLS)


def logged_trips(world: World, roster: Roster) -> tuple[Trips, Ints]:
    """And for each priority from 1, the kind whose fit it takes. There may be no trips."""
    calls, model = world.calls, world.model
    lead = pl.coalesce("dispatch_min", "job_handling_min") + pl.col("job_turnout_min")
    if calls["dispatch_min"].is_null().all():  # a drawn stage would only add noise
        lead = pl.lit(pl.Series(model.jobs.lead_min(world.requests.priority)))
    minutes = (
        calls.select(pl.coalesce("travel_min", pl.col("response_min") - lead))
        .to_series()
        .to_numpy()
    )
    usable = (calls["located"] & ~calls["cancelled"]).to_numpy() & (minutes < LONGEST_MIN)
    priority = world.requests.priority
    counts = np.bincount(priority[usable] - 1, minlength=priority.max(initial=1))
    fitted = np.flatnonzero(counts >= _FEWEST_OF_A_KIND)
    kinds = (
        np.abs(np.arange(len(counts))[:, None] - fitted).argmin(axis=1)
        if len(fitted)
        else counts * 0
    )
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
        recent_calls(calls)[call],
        np.maximum(middle - step_min / 2, 1e-3),
        middle + step_min / 2,
        _home_km(rows, world, roster),
    )
    return trips, kinds


def simulated_km(world: World, roster: Roster) -> tuple[Floats, float]:
    """Each call's distance as [call, replay], and the share of calls that wait for a unit."""
    rng, luck, found, waits = np.random.default_rng(0), world.calls["job_travel_factor"], [], []
    for number in range(REPLAYS):
        # Other luck on the road, and other names, so that crews take other breaks.
        calls = world.calls.with_columns(luck[rng.permutation(len(luck))])
        crews = tuple(replace(crew, name=f"{crew.name} {number}") for crew in roster.crews)
        strategy = Strategy(replace(roster, crews=crews))
        km, wait_min = OperationsSimulator(replace(world, calls=calls)).replay(strategy).drives()
        found.append(np.where(np.isnan(km), world.calls["zone_km"], km.clip(0)))
        waits.append(np.mean(wait_min > 1))
    return np.column_stack(found), float(np.mean(waits))


def station_km(world: World) -> Floats:
    """From each call's nearest stations, nearest first, in the simulator's kilometres."""
    if world.model.travel.router:
        return make_jobs(world)[2].clip(0)
    stations = world.requests.station.reshape(len(world.requests), -1)
    return km_between(points(world.stations)[stations], points(world.calls)[:, None])


def _home_km(rows: pl.DataFrame, world: World, roster: Roster) -> Floats:
    """With a router, distances are not straight lines, so the replays alone are used."""
    if world.model.travel.router:
        return np.full(rows.height, np.nan)
    index = home_stations(rows, world, roster)
    return np.where(index >= 0, km_between(points(world.stations)[index], points(rows)), np.nan)


def home_stations(calls: pl.DataFrame, world: World, roster: Roster | None) -> Ints:
    """For each call, its unit's station: the log's, or else its crew's. Unknown is -1."""
    homes = {crew.name: crew.station for crew in roster.crews} if roster else {}
    home = calls.select(pl.coalesce("station", pl.col("unit").replace_strict(homes, default=None)))
    return (
        home.to_series()
        .replace_strict(world.names, range(len(world.names)), default=-1, return_dtype=pl.Int64)
        .to_numpy()
    )
