"""A world: the calls of some days with their travel and job times, for strategies to meet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.clock import Clock
from emsplan.core.jobs import JobModel
from emsplan.core.objective import Objective
from emsplan.core.operations import Driving, Hospitals, Responders
from emsplan.core.requests import Requests
from emsplan.core.targets import Targets, by_priority
from emsplan.core.travel import TravelModel


@dataclass(frozen=True)
class Practice:
    """What the settings say of how calls are handled and judged, whatever the strategy."""

    timezone: str
    objective: Objective
    simulator: str  # "operations" or "loss"
    queue: bool
    dispatch_on_road: bool
    multi_unit: bool
    divert_gain_min: float  # infinite where units are never diverted
    two_types: bool
    needs: tuple[tuple[int, int], ...]  # the basic and advanced units of each priority
    needs_from_log: bool
    # By priority: how many of handling and turnout pass before the clock starts, and whether a
    # first responder stops it. None leaves that to the log's own arrival times.
    stages_off_clock: tuple[int, ...]
    responders_count: tuple[bool | None, ...]

    @property
    def targets(self) -> Targets:
        return self.objective.targets

    def off_clock(self, priority: Ints | int) -> Ints:
        return np.asarray(np.take(self.stages_off_clock, priority - 1, mode="clip"))

    def on_clock(self, priority: Ints | int, handling_min: Floats, turnout_min: Floats) -> Floats:
        """Give the part of these stages that counts towards a response."""
        off = self.off_clock(priority)
        return np.asarray(handling_min * (off < 1) + turnout_min * (off < 2))


@dataclass(frozen=True, eq=False)
class Areas:
    """The parts of the service that a score lists.

    A call lies in the polygon that holds it, or in the area that the log gives it, or else in that
    of the nearest of `places`. With polygons, the last name is for the calls outside them all.
    """

    names: tuple[str, ...]
    places: Floats  # (lat, lon)
    area: Ints  # of each place
    polygons: tuple[bytes, ...] = ()  # as well-known binary
    districts: bool = False  # else they are the ground nearest to each of today's stations


@dataclass(frozen=True, eq=False)
class ServiceModel:
    """How the service works, as learned from the log or stated in the settings."""

    travel: TravelModel
    jobs: JobModel
    practice: Practice
    areas: Areas
    zones: Floats  # today's stations, as (lat, lon)
    hospitals: Hospitals
    positions: Floats  # of past calls, to stand in for a missing one
    feasible: int  # stations a call
    seed: int
    whole_minutes: bool  # whether the log's times are
    warnings: tuple[str, ...] = ()  # of settings that the log overrides
    # The operations simulator's own. With no `driving` it takes the lines of `travel`.
    driving: Driving | None = None
    responders: Responders | None = None
    out_of_service: float = 0.0
    findings: tuple[str, ...] = ()  # about those three and the hospitals, as sentences

    @property
    def notes(self) -> tuple[str, ...]:
        """What was fitted and what was assumed, as sentences."""
        lines = () if self.driving and not self.travel.router else self.travel.notes
        return lines + self.jobs.notes + self.findings

    def lead_min(self, priority: Ints | int) -> Floats:
        """Give the expected minutes on the clock before a unit is under way."""
        handling, turnout = self.jobs.dispatch.mean(priority), self.jobs.turnout.mean(priority)
        return self.practice.on_clock(priority, handling, turnout)

    def drive_min(self, km: Floats, zone: Ints, clock_min: Floats) -> Floats:
        """Give the expected minutes to a call of the objective's priority, by distance alone."""
        priority = np.full_like(zone, self.practice.objective.priority)
        if self.driving is None:
            return self.travel.by_distance.minutes(km, priority) * self.travel.factor(clock_min)
        return self.driving.minutes(km, priority) * self.driving.factor(zone, clock_min)

    def drive_spread(self, priority: Ints) -> Floats:
        """The standard deviation of a drive to a call, over its mean."""
        if self.driving is None:
            return self.travel.spread(priority)
        return by_priority(self.driving.spread, priority)

    def responders_count(self, priority: Ints) -> Bools:
        """Tell whether a first responder stops each call's clock."""
        as_logged = self.responders is not None and self.responders.in_arrivals
        counts = [
            as_logged if stated is None else stated for stated in self.practice.responders_count
        ]
        return np.asarray(np.take(counts, priority - 1, mode="clip"))

    def response_min(self, origins: Floats, destinations: Floats, priority: int = 1) -> Floats:
        """Give the expected minutes on the clock, as [origin, destination]."""
        return self.lead_min(priority) + self.travel.table(origins, destinations, priority)


@dataclass(frozen=True, eq=False)
class World:
    """Call i of `requests` is row i of `calls`.

    Beside the log's columns, `calls` has `located` (if false, `lat` and `lon` are drawn), `nearest`
    (the index of the nearest station), `area` (an index into the model's areas), `zone` and
    `zone_km` (the nearest of today's stations), `clear_lat`, `clear_lon`, and the job's stages,
    logged or drawn, as `job_*`.
    """

    calls: pl.DataFrame
    stations: pl.DataFrame
    model: ServiceModel
    requests: Requests
    days: Ints  # in order, as in `Requests.day`; one may have no call

    @property
    def names(self) -> tuple[str, ...]:
        """The stations' ids."""
        return self.requests.stations

    @property
    def clock(self) -> Clock:
        first_min = self.calls["time"].head(1).dt.epoch("us").to_numpy() / 60e6
        zero_min = float((first_min - self.requests.time_min[:1]).sum())
        return Clock(self.days, self.model.practice.timezone, zero_min)

    def take(self, keep: Bools) -> "World":
        """Keep the same days, and the calls where `keep` is true."""
        return replace(self, calls=self.calls.filter(keep), requests=self.requests.take(keep))

    def on(self, days: Sequence[date]) -> "World":
        numbers = day_numbers(days)
        return replace(self.take(np.isin(self.requests.day, numbers)), days=numbers)

    def logged_calls(self) -> pl.DataFrame:
        """Give the calls as the log has them, with nothing drawn."""
        position = (pl.when("located").then(pl.col(name)).alias(name) for name in ("lat", "lon"))
        added = pl.selectors.starts_with("job_", "clear_", "zone")
        return self.calls.with_columns(position).drop("located", "nearest", "area", added)

    def request_table(self) -> pl.DataFrame:
        """Give a row per call and feasible station, with the call's local `day`."""
        requests, call = self.requests, self.requests.call
        return pl.DataFrame(
            {
                "request": self.calls["call"].gather(call),
                "time_min": requests.time_min[call],
                "priority": requests.priority[call],
                "station": self.stations["station"].gather(requests.station),
                "response_min": requests.response_min,
                "round_trip_min": requests.round_trip_min,
                "day": self.calls["day"].gather(call),
            }
        )


def day_numbers(days: Sequence[date]) -> Ints:
    """Sort the days, and give them as days since 1970-01-01."""
    return np.unique(np.array(days, "datetime64[D]").astype(np.int64))
