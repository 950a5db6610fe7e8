"""Estimating a strategy by replaying it, first on a third of the days and then on all."""

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.search.budget import Budget
from emsplan.search.penalised import Estimate
from emsplan.simulation.operations.simulator import OperationsSimulator

_PLAIN_WORK = 0.3  # of replaying a call with no tactics, against one with them
_REPLAY_WORK = 500  # of starting a replay, in calls

# These are sums by area, by priority, and over the fleet. Those of two sets of days add up.
Sums = list[Floats]


class Replayer:
    """Most neighbours are worse than the current solution, and the first days will show it."""

    def __init__(self, world: World, budget: Budget) -> None:
        days = world.days.astype("datetime64[D]")
        first = np.arange(len(days)) // (1 if len(days) < 42 else 7) % 3 == 0
        parts = [world.on(days[keep].tolist()) for keep in (first, ~first)]
        parts = parts if all(len(part.requests) for part in parts) else [world]
        self._simulators = [OperationsSimulator(part) for part in parts]
        self._areas = [part.calls["area"].to_numpy() for part in parts]
        self._model, self._priorities = world.model, int(world.requests.priority.max())
        self.budget, self.trials = budget, 0

    def replay_first(self, strategy: Strategy) -> Sums:
        self.trials += 1
        return self._replay(0, strategy)

    def replay_rest(self, strategy: Strategy, first: Sums) -> Sums:
        """Add the other days to the sums of the first."""
        if len(self._simulators) == 1:
            return first
        return [a + b for a, b in zip(first, self._replay(1, strategy), strict=True)]

    def estimate(self, strategy: Strategy, sums: Sums) -> Estimate:
        """The share on time is the low-noise one of `Score.expected`."""
        (area_calls, counted, chance), by_priority, (km, hours) = sums
        others = np.arange(self._priorities) + 1 != self._model.practice.objective.priority
        calls, on_time, served, minutes = by_priority[:, others]
        area_share = chance / area_calls.clip(1)
        return Estimate(
            area_share @ counted / max(counted.sum(), 1),
            calls,
            (on_time + 1e-9) / (calls + 1e-9),
            (minutes + 1e-9) / served.clip(1),
            area_calls,
            area_share,
            km,
            hours,
            bool(strategy.tactics and strategy.tactics.posting),
        )

    def _replay(self, part: int, strategy: Strategy) -> Sums:
        simulator, objective = self._simulators[part], self._model.practice.objective
        calls = len(simulator.world.requests)
        self.budget.work -= calls * (1 if strategy.tactics else _PLAIN_WORK) + _REPLAY_WORK
        replay = simulator.replay(strategy)
        outcome, served = replay.outcome, np.isfinite(replay.outcome.response_min)
        area, areas = self._areas[part][outcome.call], len(self._model.areas.names)
        by_area = (None, outcome.priority == objective.priority, replay.chance)
        minutes = np.where(served, outcome.response_min, 0)
        by_priority = (None, outcome.on_time(objective.targets), served, minutes)
        return [
            np.array([np.bincount(area, each, areas) for each in by_area]),
            np.array([np.bincount(outcome.priority - 1, w, self._priorities) for w in by_priority]),
            np.array([replay.cost.km, replay.cost.unit_hours]) * len(simulator.world.days),
        ]
