"""Relocation as a study: each policy and parameter is a strategy, over a fixed plan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Literal

from emsplan.calls.history import History
from emsplan.core.strategy import Cover, Region, Strategy
from emsplan.errors import InfeasibleError
from emsplan.evaluation.basis import Basis, Resolve, fit_basis
from emsplan.evaluation.candidates import Candidate
from emsplan.evaluation.choice import Choice, Criteria
from emsplan.evaluation.placing import check_fleet, settled, solving
from emsplan.evaluation.splits import next_day, split_days
from emsplan.evaluation.steps import IN_TURN, Steps
from emsplan.evaluation.study import Findings, Study
from emsplan.features.region import fit_region
from emsplan.progress import log
from emsplan.relocation.policy_file import Tuned, fit_tuned
from emsplan.settings import Settings
from emsplan.simulation.policies.registry import POLICIES
from emsplan.today.roster import as_logged, names_units

# The optimised plan is what a policy has to beat. The other two are the paper's.
Start = Literal["optimised", "proportional", "historical"]
_METHODS: dict[Start, str] = {"optimised": "search", "proportional": "proportional"}


@dataclass(frozen=True, eq=False)
class Setting(Candidate):
    """A policy with one choice of its parameters. Its method is the policy's name."""

    start: Start = "optimised"

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.strategy.cover.parameters) if self.strategy and self.strategy.cover else {}

    @property
    def label(self) -> str:
        values = "".join(f" {name}={value:g}" for name, value in self.parameters.items())
        return f"{self.method}{values} from the {self.start} start"


RelocationFindings = Findings[Setting, Tuned]


@dataclass(frozen=True, eq=False)
class RelocationStudy(Study[Setting, Tuned]):
    region: Region

    @property
    def criteria(self) -> Criteria:
        """Moves tire crews, so a gain inside the noise is not taken."""
        return Criteria(
            self.basis.settings.objective,
            "Raise plan.time_limit_s.",
            mend_targets=False,
            incumbent="none",
            standing="units stay at their stations",
        )

    def propose(self, steps: Steps) -> list[Setting]:
        basis = self.basis
        policies = dict.fromkeys(["none", *basis.settings.relocation.policies])
        starts = [start for start in _METHODS if start == "optimised" or "poisson-risk" in policies]
        pending = {start: solving(steps, basis, _METHODS[start]) for start in starts}
        fixed = {start: settled(_METHODS[start], solve) for start, solve in pending.items()}
        unseen = basis.world.on(basis.split.unseen)
        parts = (basis.split.validation, basis.split.test)
        if "poisson-risk" in policies and all(names_units(unseen.on(days)) for days in parts):
            fixed["historical"] = Candidate("historical", "feasible", Strategy(as_logged(unseen)))
        log.info("Replaying the policies")
        return [
            setting
            for start, plan in fixed.items()
            for policy in (policies if start == "optimised" else ("none", "poisson-risk"))
            for setting in self.sweep(start, plan, policy)
        ]

    def sweep(self, start: Start, fixed: Candidate, policy: str) -> Iterator[Setting]:
        """Every combination of the policy's parameters in the settings."""
        if fixed.strategy is None:
            raise InfeasibleError(f"There is no {start} plan to relocate from. {fixed.message}")
        wanted, names = self.basis.settings.relocation, POLICIES[policy]
        excluded = "" if start == "optimised" else "It starts from one of the paper's allocations."
        for values in product(*(dict.fromkeys(getattr(wanted, name)) for name in names)):
            cover = Cover(
                policy, dict(zip(names, values, strict=True)), self.region, wanted.max_moves
            )
            strategy = replace(fixed.strategy, cover=cover)
            yield Setting(policy, fixed.status, strategy, 0.0, fixed.message, (), excluded, start)

    def conclude(self, steps: Steps, choice: Choice[Setting]) -> Tuned:
        parameters = {policy: best.parameters for policy, best in choice.best.items()}
        method = choice.candidate.method
        return steps.submit(f"refit {method}", refit, self.basis, method, parameters).result()


def refit(basis: Basis, method: str, parameters: dict[str, dict[str, float]]) -> Tuned:
    """The tuned policies with a region fitted to all history, for live advice."""
    world, days = basis.refitted().world, basis.split.history
    return fit_tuned(world, basis.settings, days, method, parameters)


def prepare(
    history: History, settings: Settings, resolve: Resolve = Path, steps: Steps = IN_TURN
) -> RelocationStudy:
    """Every weekday is pooled. Only the operations simulator can relocate."""
    settings = settings.with_plan(simulator="operations")
    split = split_days(history.days, next_day(history), settings.plan, by_weekday=False)
    basis = fit_basis(history, settings, split, resolve, steps)
    check_fleet(basis)
    arguments = basis.world, basis.settings, split.fit, basis.with_rates(steps).rates
    return RelocationStudy(basis, steps.run("map the region", fit_region, *arguments))
