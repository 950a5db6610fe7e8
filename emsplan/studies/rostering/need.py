"""What each further crew buys in each hour of the week, by simulation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from emsplan.core.arrays import Floats, Ints
from emsplan.core.roster import Crew, Roster
from emsplan.core.strategy import Strategy
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.studies.rostering.program import Places
from emsplan.studies.rostering.queueing import Network, make_network
from emsplan.studies.rostering.rules import HOURS, RosterRules
from emsplan.studies.rostering.weeks import SampledWeeks

_FLEETS = 40  # sizes simulated; those between them are interpolated
_LEAST_GAIN = 1e-4  # as a share of the first crew's, so that no crew is worthless


@dataclass(frozen=True, eq=False)
class Need:
    weeks: SampledWeeks
    network: Network
    places: Places  # a crew each, best first; a gain is in urgent calls on time


def find_need(weeks: SampledWeeks, rules: RosterRules, most: int) -> Need:
    """Flat fleets of up to `most` crews meet the sampled weeks, and each hour's calls are counted.

    A job holds its unit into later hours, so an hour is judged by its load and not by its calls.
    Hours of like load lend each other their calls. Nothing queues, or a fleet that is too small
    by day would look too small at night as well.
    """
    network, model = make_network(weeks), weeks.world.model
    station = network.best_first(rules.capacity, min(most, rules.most_on_duty))
    crews = tuple(Crew(str(n), rules.stations[s]) for n, s in enumerate(station))
    sizes: Ints = np.unique(np.ceil(np.linspace(0, 1, _FLEETS + 1) ** 1.5 * len(crews)).astype(int))
    unqueued = replace(model, practice=replace(model.practice, queue=False))
    simulator = OperationsSimulator(replace(weeks.world, model=unqueued))
    shares = np.zeros((HOURS, len(sizes)))
    for column, size in enumerate(sizes[1:], 1):
        outcome = simulator.run(Strategy(Roster(crews[:size])))
        hour, weight = weeks.hour[outcome.call], weeks.weight[outcome.call]
        seen = np.bincount(hour, weight, HOURS).astype(np.float64)
        on_time = np.bincount(hour, weight * weeks.reached(outcome), HOURS)
        shares[:, column] = on_time / seen.clip(1e-12)
    steps = np.diff(_by_load(shares, weeks.load.sum(axis=0), seen), axis=1) / np.diff(sizes)
    steps = np.repeat(steps, np.diff(sizes), axis=1)
    falling = np.array([isotonic_regression(row, increasing=False).x for row in steps])
    least = _LEAST_GAIN * max(falling.max(), 1e-3) * np.linspace(2, 1, len(crews))
    gain = (falling.clip(0) + least) * network.worth.sum(axis=1)[:, None]
    return Need(weeks, network, Places(gain, station, np.ones(len(crews), np.int64)))


def _by_load(shares: Floats, load: Floats, weight: Floats) -> Floats:
    """Each column as a smooth curve in the hour's load."""
    terms, root = np.vander(load / load.mean() - 1, 3), np.sqrt(weight)[:, None]
    return np.asarray(terms @ np.linalg.lstsq(terms * root, shares * root, rcond=1e-4)[0])
