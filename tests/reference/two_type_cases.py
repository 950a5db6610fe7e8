"""Small two-type problems, in the plain form of `two_types` and as the library takes them."""

import numpy as np

from emsplan.models.two_types.rules import CoverageRules
from emsplan.models.two_types.scenarios import Scenarios

# Both boundaries, each side of them, and a station that cannot serve the incident.
RESPONSES = (4.0, 7.0, 10.0, 10.5, 18.0, 29.5, 30.0, np.inf)


def arrays(scenarios):
    incidents = [incident for scenario in scenarios for incident in scenario]
    bls, als, response_min = (np.array(column) for column in zip(*incidents, strict=True))
    stations = tuple(f"S{index}" for index in range(response_min.shape[1]))
    first = np.cumsum([0, *map(len, scenarios)])
    return Scenarios(stations, first, bls, als, response_min.astype(float))


def random_scenarios(rng, scenarios, stations, most_incidents, advanced=True):
    needs = [(1, 0), (1, 0), (2, 0), (3, 0)]
    needs += [(0, 1), (1, 1), (0, 2), (2, 1)] if advanced else []
    return [
        [
            (*needs[rng.integers(len(needs))], rng.choice(RESPONSES, stations).tolist())
            for _ in range(rng.integers(0 if index else 1, most_incidents + 1))
        ]
        for index in range(scenarios)
    ]


def random_rules(rng):
    """The paper's for half of the draws. Close weights make other dispatches the best."""
    if rng.random() < 0.5:
        return CoverageRules(10, 30)
    weights, surrogate = (tuple(np.sort(rng.random(size))[::-1].tolist()) for size in (4, 2))
    return CoverageRules(10, 30, weights, surrogate, float(rng.choice([0, 0.05, 2])))


def random_placement(rng, stations, bls, als):
    return np.array([rng.multinomial(units, [1 / stations] * stations) for units in (bls, als)])
