"""Each policy that a relocation study tried, beside no relocation from the same start."""

from dataclasses import astuple, dataclass

import numpy as np

from emsplan.core.comparison import minutes_saved
from emsplan.core.intervals import Interval, gain
from emsplan.core.score import Score
from emsplan.relocation.policy_file import TunedPolicies
from emsplan.simulation.policies.compliance import ranking
from emsplan.studies.candidates import ScoredCandidate
from emsplan.studies.relocation.study import PolicyCandidate, RelocationFindings, Start
from emsplan.studies.splits import Part


@dataclass(frozen=True, eq=False)
class PolicyTrial:
    trial: ScoredCandidate[PolicyCandidate]
    fixed: ScoredCandidate[PolicyCandidate]  # the same start, with no relocation

    @property
    def method(self) -> str:
        return self.trial.candidate.method

    @property
    def parameters(self) -> dict[str, float]:
        return self.trial.candidate.parameters

    @property
    def setting(self) -> str:
        return ", ".join(f"{name} {value:g}" for name, value in self.parameters.items())

    @property
    def seconds_saved(self) -> Interval | None:
        return seconds_saved(self.fixed.test.days, self.trial.test.days)

    def score(self, part: Part) -> Score:
        return self.trial.test.days if part == "test" else self.trial.validation.days

    def gain(self, part: Part) -> Interval:
        ours, fixed = self.score(part), getattr(self.fixed, part).days
        return gain(ours.tally, fixed.tally, ours.objective.priority)


def group_by_start(findings: RelocationFindings) -> dict[Start, list[PolicyTrial]]:
    """List the trials of each start. The first of each is the one with no relocation."""
    fixed = {c.start: trial for c, trial in findings.scored.items() if c.method == "none"}
    return {
        start: [
            PolicyTrial(trial, none) for c, trial in findings.scored.items() if c.start == start
        ]
        for start, none in fixed.items()
    }


def seconds_saved(fixed: Score, moving: Score) -> Interval | None:
    """Give the fall in the mean response, or None if the two lose different calls."""
    if not np.array_equal(fixed.served()[1], moving.served()[1]):
        return None
    return Interval(*(60 * minutes for minutes in astuple(minutes_saved(fixed, moving))))


def order_compliance_table(tuned: TunedPolicies, fleet: int) -> list[str]:
    """List the station that each further free unit covers, if a table was tuned."""
    if "compliance" not in tuned.parameters:
        return []
    order = ranking(tuned.region, fleet, tuned.parameters["compliance"]["busy_share"])
    return [tuned.stations[station] for station in order]
