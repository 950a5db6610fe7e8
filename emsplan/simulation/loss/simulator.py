"""The papers' simulator: a call takes the nearest free unit, or is lost."""

import inspect
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Ints
from emsplan.core.clock import Clock
from emsplan.core.outcome import Outcome
from emsplan.core.requests import DAY_MIN, Requests
from emsplan.core.score import Cost
from emsplan.core.strategy import ProtectionRule, Strategy
from emsplan.simulation.crews import make_crews, rostered_hours
from emsplan.simulation.loss import kernel

_MONDAY = 4  # 1970-01-05, the first one


@dataclass(frozen=True, eq=False)
class Assignment:
    """Who served each call: a complete feasible solution for the models to start from."""

    pair: Ints  # -1 for a lost call
    by_reserved: Bools


def assign(
    requests: Requests, allocation: Allocation, rule: ProtectionRule | None = None
) -> Assignment:
    pair, unit, _ = _dispatch(requests, allocation, rule)
    reserved_end = np.cumsum(allocation.units) - allocation.units + allocation.reserved
    return Assignment(pair, (pair >= 0) & (unit < reserved_end[requests.station[pair]]))


@dataclass(frozen=True, eq=False)
class Replay:
    outcome: Outcome
    cost: Cost


@dataclass(frozen=True)
class LossSimulator:
    """It knows no positions and no vehicle types, so it cannot run a cover policy."""

    requests: Requests
    clock: Clock | None = None  # None for a bare table, whose time 0 is the start of a Monday
    compiled: bool = True  # else the kernel's source runs as plain Python

    def run(self, strategy: Strategy) -> Outcome:
        return self._outcome(self._serve(strategy)[0])

    def replay(self, strategy: Strategy) -> Replay:
        pair, overrun_min = self._serve(strategy)
        clock, busy_min = self._clock, self.requests.round_trip_min[pair[pair >= 0]].sum()
        hours = rostered_hours(make_crews(strategy.roster, self.requests.stations, clock), clock)
        return Replay(self._outcome(pair), Cost.over(len(clock.days), hours, overrun_min, busy_min))

    @property
    def _clock(self) -> Clock:
        return self.clock or Clock(np.unique(self.requests.day) + _MONDAY, "UTC", _MONDAY * DAY_MIN)

    def _serve(self, strategy: Strategy) -> tuple[Ints, float]:
        if strategy.cover:
            raise ValueError("A cover policy needs the operations simulator.")
        requests, roster, rostered = self.requests, strategy.roster, None
        if not roster.is_flat or roster.vehicles:
            ordered = sorted(roster.crews, key=lambda crew: (crew.station, not crew.reserved))
            crews = make_crews(
                replace(roster, crews=tuple(ordered)), requests.stations, self._clock
            )
            rostered = kernel.Rostered(crews, requests.time_min, requests.round_trip_min)
        everyone = roster.counted(roster.crews, requests.stations)
        pair, _, overrun_min = _dispatch(requests, everyone, strategy.rule, rostered, self.compiled)
        return pair, overrun_min

    def _outcome(self, pair: Ints) -> Outcome:
        requests = self.requests
        response_min = np.where(pair >= 0, requests.response_min[pair], np.inf)
        return Outcome(response_min, requests.priority, requests.day, np.arange(len(requests)))


def _dispatch(
    requests: Requests,
    allocation: Allocation,
    rule: ProtectionRule | None,
    rostered: kernel.Rostered | None = None,
    compiled: bool = True,
) -> tuple[Ints, Ints, float]:
    if allocation.stations != requests.stations:
        raise ValueError("The allocation and the requests must list the same stations.")
    dispatch = kernel.dispatch if compiled else inspect.unwrap(kernel.dispatch)
    return dispatch(
        requests.first,
        requests.station,
        requests.release,
        requests.response_min,
        requests.priority,
        allocation.units,
        allocation.reserved,
        rule.station_at(requests.week_min) if rule else np.empty(0, np.int64),
        rule.bounds(requests.priority) if rule else np.empty(0),
        rostered,
    )
