"""Computes the on-time shares of an allocation quickly, for methods that try thousands.

A state is an array [kind, station] of units: row 0 serves any call, row 1 is reserved.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints, cores
from emsplan.core.outcome import Simulator
from emsplan.core.requests import Requests
from emsplan.core.strategy import Strategy
from emsplan.core.targets import Targets
from emsplan.simulation.loss import kernel

# This gives each call's weight from its day.
Weigh = Callable[[Ints], Floats]
# An operations replay takes about as long as this many loss replays.
_OPERATIONS_COST = 14
# Below this much work in a batch, threads cost more than they save.
_LEAST_THREADED_CALLS = 100_000


class Scorer(Protocol):
    cost: int  # of one replay, in calls of the loss simulator
    calls: Floats  # of each priority, weighted

    def shares(self, state: Ints) -> Floats:
        """Return the weighted on-time share of each priority; 1 where a priority has no calls."""


def state_of(allocation: Allocation) -> Ints:
    return np.stack((allocation.units - allocation.reserved, allocation.reserved))


def allocation_of(state: Ints, stations: tuple[str, ...]) -> Allocation:
    return Allocation(stations, state.sum(axis=0), state[1].copy())


def shares_of(scorer: Scorer, states: Sequence[Ints]) -> Floats:
    """Score the states on all cores, and return their shares as [state, priority - 1]."""
    threads = min(cores(), len(states))
    if threads < 2 or scorer.cost * len(states) < _LEAST_THREADED_CALLS:
        return np.array([scorer.shares(state) for state in states])
    chunks = np.array_split(np.array(states), threads)
    with ThreadPoolExecutor(threads) as pool:
        parts = pool.map(lambda chunk: [scorer.shares(state) for state in chunk], chunks)
        return np.concatenate(list(parts))


class LossScorer:
    """Replays each table separately on the loss simulator, and adds up their calls."""

    def __init__(
        self, tables: Sequence[Requests], targets: Targets, weigh: Weigh | None = None
    ) -> None:
        priorities = max(int(table.priority.max(initial=1)) for table in tables)
        self.cost = sum(map(len, tables))
        self.calls = np.zeros(priorities)
        self._tables = []
        for table in tables:
            weight = weigh(table.day) if weigh else np.ones(len(table))
            on_time = table.response_min <= targets.thresholds(table.priority)[table.call]
            self.calls += np.bincount(table.priority - 1, weight, priorities)
            arrays = table.first, table.station, table.release, table.priority
            self._tables.append((*arrays, on_time * weight[table.call]))

    def shares(self, state: Ints) -> Floats:
        earned = np.zeros(len(self.calls))
        for table in self._tables:
            kernel.earn(*table, state[0], state[1], earned)
        return _shares(earned, self.calls)


class SimulatorScorer:
    def __init__(
        self, simulators: Sequence[Simulator], sample: Allocation, targets: Targets, weigh: Weigh
    ) -> None:
        self._simulators, self._stations = simulators, sample.stations
        outcomes = [simulator.run(Strategy.flat(sample)) for simulator in simulators]
        priority = np.concatenate([outcome.priority for outcome in outcomes])
        self._column, self._within_min = priority - 1, targets.thresholds(priority)
        self._weight = weigh(np.concatenate([outcome.day for outcome in outcomes]))
        self.cost = _OPERATIONS_COST * len(priority)
        self.calls = np.bincount(self._column, self._weight, 1).astype(float)

    def shares(self, state: Ints) -> Floats:
        strategy = Strategy.flat(allocation_of(state, self._stations))
        response_min = np.concatenate([s.run(strategy).response_min for s in self._simulators])
        on_time = self._weight * (response_min <= self._within_min)
        return _shares(np.bincount(self._column, on_time, 1).astype(float), self.calls)


def _shares(earned: Floats, calls: Floats) -> Floats:
    return np.asarray(np.divide(earned, calls, out=np.ones_like(calls), where=calls > 0))
