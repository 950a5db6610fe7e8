"""The back-test that tunes the relocation policies on a fixed plan, and chooses among them."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from emsplan.core.comparison import minutes_saved
from emsplan.core.intervals import Interval, gain
from emsplan.core.score import Score
from emsplan.core.strategy import Cover, Region, Strategy
from emsplan.errors import InfeasibleError
from emsplan.fit.region import fit_region
from emsplan.fit.today.roster import make_hindsight_roster, names_units
from emsplan.progress import log
from emsplan.relocation.policy_file import TunedPolicies, fit_tuned
from emsplan.simulation.policies.compliance import ranking
from emsplan.simulation.policies.relocation import POLICIES
from emsplan.studies.candidates import Candidate, Choice, Criteria, ScoredCandidate
from emsplan.studies.features import Features
from emsplan.studies.placing import check_fleet
from emsplan.studies.splits import Part
from emsplan.studies.study import Findings, Study

# The optimised plan is what a policy has to beat. The other two are the paper's.
Start = Literal["optimised", "proportional", "historical"]
_METHODS: dict[Start, str] = {"optimised": "search", "proportional": "proportional"}


@dataclass(frozen=True, eq=False)
class PolicyCandidate(Candidate):
    """A policy with one choice of its parameters. Its method is the policy's name."""

    start: Start = "optimised"

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.strategy.cover.parameters) if self.strategy and self.strategy.cover else {}

    @property
    def label(self) -> str:
        values = "".join(f" {name}={value:g}" for name, value in self.parameters.items())
        return f"{self.method}{values} from the {self.start} start"


RelocationFindings = Findings[PolicyCandidate, TunedPolicies]


@dataclass(frozen=True, eq=False)
class RelocationStudy(Study[PolicyCandidate]):
    region: Region

    @property
    def criteria(self) -> Criteria:
        """Moves tire crews, so a gain inside the noise is not taken."""
        return Criteria(
            self.features.settings.objective,
            "Raise plan.time_limit_s.",
            mend_targets=False,
            incumbent="none",
            standing="units stay at their stations",
        )

    @property
    def start_methods(self) -> dict[Start, str]:
        """The methods that place the units. The paper's start is only for the paper's policy."""
        paper = "poisson-risk" in self.features.settings.relocation.policies
        return {start: m for start, m in _METHODS.items() if paper or start == "optimised"}

    def list_candidates(self, solved: Mapping[Start, Candidate]) -> list[PolicyCandidate]:
        """Sweep the policies over each solved start, and over the log's own where it is known."""
        features, fixed = self.features, dict(solved)
        policies = dict.fromkeys(["none", *features.settings.relocation.policies])
        unseen = features.world.on(features.split.unseen)
        parts = (features.split.validation, features.split.test)
        if "poisson-risk" in policies and all(names_units(unseen.on(days)) for days in parts):
            fixed["historical"] = Candidate(
                "historical", "feasible", Strategy(make_hindsight_roster(unseen))
            )
        log.info("Replaying the policies")
        return [
            setting
            for start, plan in fixed.items()
            for policy in (policies if start == "optimised" else ("none", "poisson-risk"))
            for setting in self.sweep(start, plan, policy)
        ]

    def sweep(self, start: Start, fixed: Candidate, policy: str) -> Iterator[PolicyCandidate]:
        """Propose every combination of the policy's parameters in the settings."""
        if fixed.strategy is None:
            raise InfeasibleError(f"There is no {start} plan to relocate from. {fixed.message}")
        wanted, names = self.features.settings.relocation, POLICIES[policy]
        excluded = "" if start == "optimised" else "It starts from one of the paper's allocations."
        for values in product(*(dict.fromkeys(getattr(wanted, name)) for name in names)):
            cover = Cover(
                policy, dict(zip(names, values, strict=True)), self.region, wanted.max_moves
            )
            strategy = replace(fixed.strategy, cover=cover)
            yield PolicyCandidate(
                policy, fixed.status, strategy, 0.0, fixed.message, (), excluded, start
            )

    def refit(self, method: str, parameters: dict[str, dict[str, float]]) -> TunedPolicies:
        """Fit the region again on all history, for live advice by the tuned policies."""
        world, days = self.features.refitted().world, self.features.split.history
        return fit_tuned(world, self.features.settings, days, method, parameters)


def tuned_parameters(choice: Choice[PolicyCandidate]) -> dict[str, dict[str, float]]:
    return {policy: best.parameters for policy, best in choice.best.items()}


def set_up_study(features: Features) -> RelocationStudy:
    """Map the region for the policies. The features must be the operations simulator's."""
    check_fleet(features)
    region = fit_region(features.world, features.settings, features.split.fit, features.rates)
    return RelocationStudy(features, region)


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
