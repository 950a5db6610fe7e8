"""What a study proposes, and how each proposal did."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from emsplan.core.intervals import Interval, ratio
from emsplan.core.score import Score
from emsplan.core.strategy import Strategy
from emsplan.models.problem import Result

if TYPE_CHECKING:
    from emsplan.models.two_types.fleet import CoverageScore


@dataclass(frozen=True, eq=False)
class Candidate:
    """A method's answer. It has no strategy if the method failed or found none."""

    method: str
    status: str  # a result's status, or "failed"
    strategy: Strategy | None
    seconds: float = 0.0
    message: str = ""
    results: tuple[Result, ...] = ()  # the method's own answers: one a shift
    excluded: str = ""  # why it is scored but may not be chosen

    @property
    def label(self) -> str:
        """A name that no other candidate of the study has."""
        return self.method

    @property
    def found_by(self) -> str | None:
        """The solver, or the heuristic that placed the units. Shifts that differ are all named."""
        if self.strategy is None:
            return None
        finders = [result.found_by or self.method for result in self.results] or [self.method]
        return ", ".join(dict.fromkeys(finders))

    @property
    def cut_short(self) -> bool:
        """Whether a time limit ended the search early. Such an answer is not cached."""
        return any(result.cut_short for result in self.results)


C = TypeVar("C", bound=Candidate)


@dataclass(frozen=True, eq=False)
class Scores:
    """A strategy's scores on the validation days or on the test days."""

    days: Score
    period: Score  # on every weekday of those weeks: more calls, so less noise
    sampled: Score | None = None  # on weeks drawn from the rates, where a study draws some
    coverage: "CoverageScore | None" = None  # for two vehicle types, on the period

    def coverage_gain(self, other: "Scores") -> Interval:
        """Give the gain over `other`, in coverage weight per incident."""
        if self.coverage is None or other.coverage is None:
            raise ValueError("Only a fleet of two types is scored on coverage.")
        return ratio(self.coverage.objective - other.coverage.objective, self.coverage.incidents)


@dataclass(frozen=True, eq=False)
class ScoredCandidate(Generic[C]):
    """A candidate that gave a strategy, with its scores."""

    candidate: C
    strategy: Strategy
    validation: Scores
    test: Scores
