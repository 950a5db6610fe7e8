"""Scores a placement on scenarios: its objective, class shares and decay benefit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.models.two_types.dispatch import Matching, best_dispatch
from emsplan.models.two_types.problem import DispatchProblem
from emsplan.models.two_types.rules import CLASSES, by_slot, classify


@dataclass(frozen=True, eq=False)
class ScenarioCoverage:
    """One row per scenario, all read from the dispatch itself."""

    objective: Floats
    incidents: Ints  # [scenario, class]
    decay: Floats  # the decay benefit of each incident's first unit, summed
    unproven: int = 0  # scenarios in which a better dispatch may exist

    @property
    def mean(self) -> float:
        return float(self.objective.mean())

    @property
    def class_shares(self) -> dict[str, float | None]:
        """The share of incidents in each class of coverage, or None where there are none."""
        total, by_class = int(self.incidents.sum()), self.incidents.sum(axis=0).tolist()
        return {
            name: n / total if total else None for name, n in zip(CLASSES, by_class, strict=True)
        }

    @property
    def mean_benefit(self) -> float | None:
        """The mean decay benefit of an incident, or None where there are none."""
        total = int(self.incidents.sum())
        return float(self.decay.sum()) / total if total else None

    def to_json(self) -> dict[str, Any]:
        return {
            "scenarios": len(self.objective),
            "incidents": int(self.incidents.sum()),
            "classes": self.class_shares,
            "decay_benefit": self.mean_benefit,
            **({"unproven_scenarios": self.unproven} if self.unproven else {}),
        }


def score(
    problem: DispatchProblem, placement: Ints, time_s: float = math.inf
) -> tuple[ScenarioCoverage, Ints]:
    """Score by the full model, and return the dispatch that achieves the score too."""
    dispatch, unproven = best_dispatch(problem, placement, time_s)
    classes = classify(problem.scenarios, problem.rules, dispatch)
    value = problem.class_gain[classes] - problem.penalty
    return _summarise(problem, dispatch, value, unproven), dispatch


def score_surrogate(problem: DispatchProblem, placement: Ints) -> tuple[ScenarioCoverage, Ints]:
    """Score by `sabc`, which counts units. The classes are those of its own dispatch."""
    scenarios, gain = problem.scenarios, problem.surrogate_gain
    dispatch = Matching.of(scenarios, gain + problem.nearness, placement).dispatch
    earned = by_slot(scenarios, dispatch, gain, 0.0)
    value = np.bincount(scenarios.slot_incident, earned - problem.penalty, len(scenarios.need))
    return _summarise(problem, dispatch, np.asarray(value, float), 0), dispatch


def _summarise(
    problem: DispatchProblem, dispatch: Ints, value: Floats, unproven: int
) -> ScenarioCoverage:
    scenarios = problem.scenarios
    first_min = np.full(len(scenarios.need), np.inf)
    response_min = by_slot(scenarios, dispatch, scenarios.response_min, np.inf)
    np.minimum.at(first_min, scenarios.slot_incident, response_min)
    incidents = np.zeros((len(scenarios), len(CLASSES)), np.int64)
    np.add.at(incidents, (scenarios.scenario, classify(scenarios, problem.rules, dispatch)), 1)

    def by_scenario(values: Floats) -> Floats:
        return np.asarray(np.bincount(scenarios.scenario, values, len(scenarios)), float)

    decay = by_scenario(problem.rules.decay(scenarios, first_min))
    return ScenarioCoverage(by_scenario(value), incidents, decay, unproven)
