"""The simulator of a real service: queues, shifts, vehicle types, and units sent from the road."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from emsplan.allocation import Deployment, Shift
from emsplan.arrays import Floats, Ints
from emsplan.features.build import Features
from emsplan.relocation.state import Policy, Records, Region
from emsplan.requests import DAY_MIN
from emsplan.settings import Settings
from emsplan.simulation import operations_kernel
from emsplan.simulation.operations_inputs import crews, make_jobs, shift_changes
from emsplan.simulation.operations_records import Dispatch, Roster, Rules
from emsplan.simulation.operations_trace import move_table, trace_table
from emsplan.simulation.outcome import Outcome
from emsplan.travel.geometry import on_plane, points
from emsplan.travel.model import ROUTINE


@dataclass(frozen=True, eq=False)
class Replay:
    """A run in full. Cancelled and unlocated calls take units, but are in neither outcome."""

    outcome: Outcome  # until the first unit is on scene
    complete: Outcome  # until the last unit that the call needs is
    utilisation: float  # time from dispatch to clear, over rostered time
    km_per_day: float  # in straight lines, by the whole fleet
    moves_per_day: float
    risk_per_day: float  # E[R] summed after each dispatch; 0 where no policy was given
    _features: Features
    _roster: Roster
    _jobs: Records
    _trips: Records
    _moves: Records

    def trace(self) -> pl.DataFrame:
        """A row per call and ambulance needed: the unit, its times and its distance."""
        return trace_table(self._features, self._roster, self._jobs, self._trips)

    def moves(self) -> pl.DataFrame:
        """A row per relocation."""
        return move_table(self._features, self._roster, self._moves)


class OperationsSimulator:
    """Every draw is made beforehand, per call, so all deployments meet the same luck."""

    def __init__(self, features: Features, settings: Settings) -> None:
        self._features, self._timezone = features, settings.timezone
        self._jobs, self._routed_station, self._routed_km = make_jobs(features, settings)
        sites, requests = points(features.stations), features.requests
        self._xy = np.ascontiguousarray(on_plane(sites, sites))
        self._changes: dict[tuple[Shift, ...], tuple[Floats, Ints]] = {}

        operations, lines = settings.operations, features.model.travel.by_distance
        self._rules = Rules(
            operations.queue,
            operations.dispatch_on_road,
            operations.divert_gain_min if operations.divert else math.inf,
            False,
            float(lines.start_min[ROUTINE]),
            float(lines.pace[ROUTINE]),
        )
        self._priorities = np.arange(requests.priority.max(initial=1)) + 1
        self._within_min = settings.response_targets.thresholds(self._priorities)
        self._turnout_min = features.model.jobs.turnout.mean(self._priorities)
        self._service_min = features.model.mean_service_min(self._priorities)

        scored = (features.calls["located"] & ~features.calls["cancelled"]).to_numpy()
        self._scored = (requests.priority[scored], requests.day[scored], np.flatnonzero(scored))

    def run(self, deployment: Deployment) -> Outcome:
        _, (trips, *_) = self._simulate(deployment, None)
        return self._outcomes(trips)[0]

    def replay(
        self, deployment: Deployment, relocation: tuple[Policy, Region] | None = None
    ) -> Replay:
        roster, (trips, units, moves, risk) = self._simulate(deployment, relocation)
        days = max(len(np.unique(self._features.requests.day)), 1)
        starts = [shift.start_min for shift in deployment.shifts] or [0]
        rostered_min = days * np.diff([*starts, starts[0] + DAY_MIN]) @ roster.on_duty.sum(axis=1)
        return Replay(
            *self._outcomes(trips),
            float(units["busy_min"].sum() / max(rostered_min, 1)),
            float(units["km"].sum() / days),
            len(moves) / days,
            risk / days,
            self._features,
            roster,
            self._jobs,
            trips,
            moves,
        )

    def _simulate(
        self, deployment: Deployment, relocation: tuple[Policy, Region] | None
    ) -> tuple[Roster, tuple[Records, Records, Records, float]]:
        requests, allocations = self._features.requests, deployment.allocations
        if any(allocation.stations != requests.stations for allocation in allocations):
            raise ValueError("The allocation and the requests must list the same stations.")
        if len(allocations) != max(len(deployment.shifts), 1):
            raise ValueError("A deployment needs one allocation per shift.")
        if relocation is not None and len(relocation[1].xy) != len(self._xy):
            raise ValueError("The region and the requests must list the same stations.")
        shifts, rule = deployment.shifts, deployment.rule
        if shifts not in self._changes:
            self._changes[shifts] = shift_changes(self._features, shifts, self._timezone)
        roster = Roster(*crews(allocations), *self._changes[shifts])
        dispatch = Dispatch(
            rule.bounds(self._priorities) if rule else self._within_min,
            self._turnout_min,
            self._service_min,
            rule.station_at(requests.week_min)[self._jobs["call"]] if rule else np.empty(0, int),
            self._routed_station,
            self._routed_km,
        )
        rules = self._rules._replace(typed=any(a.als is not None for a in allocations))
        return roster, operations_kernel.simulate(
            self._jobs, self._xy, roster, rules, dispatch, relocation
        )

    def _outcomes(self, trips: Records) -> tuple[Outcome, Outcome]:
        first, last = operations_kernel.responses(self._jobs, trips, len(self._features.requests))
        scored = self._scored[-1]
        return Outcome(first[scored], *self._scored), Outcome(last[scored], *self._scored)
