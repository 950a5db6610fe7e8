"""The steps that all studies share.

A study proposes candidates in its own way. Each is then simulated on the validation days, where
one is chosen, and on the test days, which give the published figures and change no choice.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

from emsplan.core.comparison import Comparison, compare
from emsplan.core.strategy import Strategy
from emsplan.progress import log
from emsplan.studies.candidates import (
    C,
    Candidate,
    Choice,
    Criteria,
    ScoredCandidate,
    Scores,
    choose,
)
from emsplan.studies.evaluate import evaluate
from emsplan.studies.features import Features
from emsplan.studies.splits import Part
from emsplan.studies.validation import Validation, validate

F = TypeVar("F")
ScoresByStrategy = dict[Strategy, Scores]


@dataclass(frozen=True, eq=False)
class Study(ABC, Generic[C]):
    """Each kind of study adds the methods that propose its candidates. The baseline comes first.

    The methods are pure, so a flow can cache their results and run them on another machine.
    """

    features: Features

    @property
    @abstractmethod
    def criteria(self) -> Criteria:
        """How the candidates are ranked."""

    def score(self, strategy: Strategy, part: Part) -> Scores:
        world, split = self.features.world, self.features.split
        days, period = getattr(split, part), split.period(part)
        score = evaluate(strategy, world.on(days))
        return Scores(score, score if period == days else evaluate(strategy, world.on(period)))

    def screen(self, candidate: C, baseline: C, validation: ScoresByStrategy) -> str:
        """Say why a candidate may not be chosen, or give "" if it may."""
        return candidate.excluded


@dataclass(frozen=True, eq=False)
class Selection(Generic[C]):
    """What the validation days decided."""

    candidates: Sequence[C]  # Each that may not be chosen says why.
    validation: Mapping[C, Scores]
    choice: Choice[C]


@dataclass(frozen=True, eq=False)
class Findings(Generic[C, F]):
    """The result of a study, from which its JSON and its report are made."""

    features: Features
    criteria: Criteria
    candidates: Sequence[C]  # including those that gave no strategy
    scored: Mapping[C, ScoredCandidate[C]]
    choice: Choice[C]
    conclusion: F  # what the study works out after its choice, such as the refit on all history
    fit: Validation | None  # how well the simulator matches the log; None for the loss simulator

    @property
    def chosen(self) -> ScoredCandidate[C]:
        return self.scored[self.choice.candidate]

    @property
    def baseline(self) -> ScoredCandidate[C]:
        return next(iter(self.scored.values()))

    @property
    def best(self) -> list[ScoredCandidate[C]]:
        """Each method's best candidate on the validation days."""
        return [self.scored[candidate] for candidate in self.choice.best.values()]

    @cached_property
    def comparison(self) -> Comparison:
        """The choice against the baseline, on every weekday of the test period."""
        return compare(self.baseline.test.period, self.chosen.test.period)


def simulate(study: Study[Any], candidates: Sequence[Candidate], part: Part) -> ScoresByStrategy:
    """Score each candidate that has a strategy, one after another."""
    return {c.strategy: study.score(c.strategy, part) for c in candidates if c.strategy}


def select(study: Study[C], candidates: Sequence[C], validation: ScoresByStrategy) -> Selection[C]:
    """Rule out the candidates that the study may not publish, and choose among the rest."""
    screened = [replace(c, excluded=study.screen(c, candidates[0], validation)) for c in candidates]
    scores = {c: validation[c.strategy] for c in screened if c.strategy}
    choice = choose(screened, scores, study.criteria)
    log.info("Chose %s on the validation days", choice.candidate.method)
    return Selection(screened, scores, choice)


def check_simulator(features: Features) -> Validation | None:
    """Compare the simulated service with the log, on days that the fit has not seen."""
    if features.settings.plan.simulator == "loss":  # It makes no claim to match the log.
        return None
    return validate(features, features.split.period("validation") or features.split.test)


def collect_findings(
    study: Study[C],
    selection: Selection[C],
    test: ScoresByStrategy,
    conclusion: F,
    fit: Validation | None,
) -> Findings[C, F]:
    scored = {
        candidate: ScoredCandidate(
            candidate, candidate.strategy, validation, test[candidate.strategy]
        )
        for candidate, validation in selection.validation.items()
        if candidate.strategy
    }
    candidates, choice = selection.candidates, selection.choice
    return Findings(study.features, study.criteria, candidates, scored, choice, conclusion, fit)
