"""A study: propose strategies, choose on validation days, score on test days, and refit.

`conduct` is that sequence, for the flows and for the Python calls alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from emsplan.core.comparison import Comparison, compare
from emsplan.core.strategy import Strategy
from emsplan.evaluation.basis import Basis
from emsplan.evaluation.candidates import C, Scores, Trial
from emsplan.evaluation.choice import Choice, Criteria, choose
from emsplan.evaluation.evaluate import evaluate
from emsplan.evaluation.splits import Part
from emsplan.evaluation.steps import IN_TURN, Pending, Steps
from emsplan.evaluation.validation import Validation, validate
from emsplan.progress import log

F = TypeVar("F")


@dataclass(frozen=True, eq=False)
class Study(ABC, Generic[C, F]):
    """Each kind says what it proposes, by what it is chosen, and what follows the choice."""

    basis: Basis

    @property
    @abstractmethod
    def criteria(self) -> Criteria: ...

    @abstractmethod
    def propose(self, steps: Steps) -> Sequence[C]:
        """The baseline comes first."""

    @abstractmethod
    def conclude(self, steps: Steps, choice: Choice[C]) -> F:
        """The refit on all history, or whatever else the choice leads to."""

    def score(self, strategy: Strategy, part: Part) -> Scores:
        world, split = self.basis.world, self.basis.split
        days, period = getattr(split, part), split.period(part)
        score = evaluate(strategy, world.on(days))
        return Scores(score, score if period == days else evaluate(strategy, world.on(period)))

    def scoring(
        self, steps: Steps, candidates: Sequence[C], part: Part
    ) -> Mapping[C, Pending[Scores]]:
        """Start scoring each candidate that has a strategy."""
        return {
            each: steps.submit(
                f"simulate {each.label} on {part} days", simulate, self, each.strategy, part
            )
            for each in candidates
            if each.strategy
        }


@dataclass(frozen=True, eq=False)
class Findings(Generic[C, F]):
    basis: Basis
    criteria: Criteria
    candidates: Sequence[C]  # with those that gave no strategy
    trials: Mapping[C, Trial[C]]
    choice: Choice[C]
    conclusion: F
    fit: Validation | None  # the simulator beside the log; the loss simulator makes no such claim

    @property
    def chosen(self) -> Trial[C]:
        return self.trials[self.choice.candidate]

    @property
    def baseline(self) -> Trial[C]:
        return next(iter(self.trials.values()))

    @property
    def best(self) -> list[Trial[C]]:
        """Each method's best on validation days."""
        return [self.trials[candidate] for candidate in self.choice.best.values()]

    @cached_property
    def comparison(self) -> Comparison:
        """The choice against the baseline, on every weekday of the test period."""
        return compare(self.baseline.test.period, self.chosen.test.period)


def conduct(study: Study[C, F], steps: Steps = IN_TURN) -> Findings[C, F]:
    basis, criteria = study.basis, study.criteria
    candidates = study.propose(steps)
    validation = _results(study.scoring(steps, candidates, "validation"))
    choice = steps.run("choose", choose, candidates, validation, criteria)
    log.info("Chose %s on the validation days", choice.candidate.method)

    # Nothing from here on changes the choice.
    testing = study.scoring(steps, candidates, "test")
    conclusion = study.conclude(steps, choice)
    trials = {
        each: Trial(each, each.strategy, validation[each], test)
        for each, test in _results(testing).items()
        if each.strategy
    }
    fit = None
    if basis.settings.plan.simulator == "operations":
        held_out = basis.split.period("validation") or basis.split.test
        fit = steps.run_cached("validate", validate, basis, held_out)
    return Findings(basis, criteria, candidates, trials, choice, conclusion, fit)


def simulate(study: Study[Any, Any], strategy: Strategy, part: Part) -> Scores:
    return study.score(strategy, part)


def _results(pending: Mapping[C, Pending[Scores]]) -> dict[C, Scores]:
    return {candidate: scores.result() for candidate, scores in pending.items()}
