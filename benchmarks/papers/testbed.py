"""The logs that the experiments run on, split as the papers split theirs."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from benchmarks.cities import real_service
from emsplan.core.requests import weekday
from emsplan.core.strategy import Strategy
from emsplan.demo import create_demo_service
from emsplan.ingest.store.refresh import load_history
from emsplan.models.problem import Problem, SolverLimits
from emsplan.simulation.loss.simulator import LossSimulator
from emsplan.studies.features import Features, fit_features
from emsplan.studies.splits import Split, next_day

TRAINING_DAYS = 91
GAP = 0.005
_SYNTHETIC = {
    "Synthetic, 58 stations": {"stations": 58, "units": 58, "calls_per_week": 3000},
    "Synthetic, 18 stations": {"stations": 18, "units": 42, "calls_per_week": 1000},
    "Synthetic, 39 stations": {"stations": 39, "units": 30, "calls_per_week": 1300},
}


@dataclass(frozen=True, eq=False)
class Testbed:
    """The first three months train, and the rest test."""

    name: str
    features: Features

    @cached_property
    def train(self):
        return self.features.world.on(self.features.split.train).requests

    @cached_property
    def test(self):
        return self.features.world.on(self.features.split.test).requests

    def problem(self, requests, fleet, targets):
        return Problem(requests, fleet, np.full(len(requests.stations), 3), targets)

    def replay(self, answer, requests=None):
        """A result or an allocation, on the test days under the papers' loss simulator."""
        strategy = getattr(answer, "strategy", None) or Strategy.flat(answer)
        return LossSimulator(requests or self.test).run(strategy)


class Testbeds:
    def __init__(self, folder, quick):
        self._folder, self.quick = folder, quick
        self.get = cache(self._made)

    @property
    def county(self):
        """Montgomery, or a synthetic city of its size."""
        return self.get("Montgomery") or self.get("Synthetic, 39 stations")

    def limits(self, time_s):
        return SolverLimits(time_s / 20 if self.quick else time_s, GAP)

    def some(self, values):
        """All of a sweep, or in a quick run its ends."""
        values = list(values)
        return [values[0], values[-1]] if self.quick else values

    def _made(self, name):
        folder = self._folder / name
        if name in _SYNTHETIC:
            service = create_demo_service(folder, weeks=4 if self.quick else 26, **_SYNTHETIC[name])
        elif self.quick or not (service := real_service(folder, name.lower().replace(" ", "_"))):
            return None
        history = load_history(service)
        days, cut = tuple(history.days), 14 if self.quick else TRAINING_DAYS
        split = Split(next_day(history), days[:cut], (), days[cut:], days[:cut], days)
        return Testbed(name, fit_features(history, service.settings, split, service.resolve))


def on_weekday(requests, day):
    return requests.take(weekday(requests.day) == day)


def latest(requests, calls):
    return requests.take(np.arange(len(requests)) >= len(requests) - calls)
