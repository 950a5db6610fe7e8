"""Replaying a candidate on days that it has not seen."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from emsplan.planning.candidates import Candidate
from emsplan.planning.splits import Part
from emsplan.planning.study import Study
from emsplan.simulation.intervals import Interval, gain, ratio
from emsplan.simulation.outcome import Tally
from emsplan.targets import Targets

if TYPE_CHECKING:
    from emsplan.planning.two_types import CoverageScore


@dataclass(frozen=True, eq=False)
class Score:
    kpi: dict[str, Any]
    tally: Tally
    wide: Tally  # on every weekday of the same period
    coverage: "CoverageScore | None" = None  # for two vehicle types, on every weekday

    def rank(self, targets: Targets) -> tuple[float, float, int]:
        """Higher is better. With two types, coverage takes the place of priority 1 on time."""
        met, urgent, everyone = self.tally.rank(targets)
        return met, float(self.coverage.objective.mean()) if self.coverage else urgent, everyone

    def gain_over(self, other: "Score") -> Interval:
        """Over every weekday of the period: in on-time share, or in coverage weight an incident."""
        if self.coverage and other.coverage:
            change = self.coverage.objective - other.coverage.objective
            return ratio(change, self.coverage.incidents)
        return gain(self.wide, other.wide)


def score(study: Study, candidate: Candidate, part: Part) -> Score | None:
    deployment, split, targets = candidate.deployment, study.split, study.settings.response_targets
    if deployment is None:
        return None
    outcome = study.simulator(getattr(split, part)).run(deployment)
    wide = study.simulator(split.wide(part)).run(deployment)
    coverage = None
    if study.typed:
        from emsplan.planning import two_types

        training, scored = study.on(study.pooled), study.on(split.wide(part))
        coverage = two_types.score(deployment, training, scored, study.settings)
    return Score(outcome.kpi(targets), outcome.tally(targets), wide.tally(targets), coverage)
