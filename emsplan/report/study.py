"""What the reports of all studies share.

A report is a study's findings with the sentences about them. The study's page, its JSON and its
summary on the terminal are each drawn from the report, so they cannot disagree.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

from emsplan.core import intervals
from emsplan.core.comparison import Comparison
from emsplan.core.intervals import Interval
from emsplan.core.score import Score
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.ingest.files.strategies import lists_crews
from emsplan.report.breakdown import FEWEST_JUDGED
from emsplan.report.tables import CHOSEN_MARK, Cell, gain_cell
from emsplan.report.verdict import (
    Answer,
    ComparisonText,
    Tile,
    describe_comparison,
    describe_cost,
    describe_doubt,
    describe_gain_in_calls,
    describe_losers,
    gain_tile,
    interval_text,
    on_time_text,
)
from emsplan.report.warnings import list_warnings, misses_share
from emsplan.settings import Settings
from emsplan.settings.fleet import TargetSettings
from emsplan.studies.candidates import C, ScoredCandidate
from emsplan.studies.splits import Split
from emsplan.studies.study import F, Findings
from emsplan.wording import capitalise_first, count, join_with_and, percent, station_names

# By the roster's source. One that emsplan made up is never called today's.
ROSTER_NAMES: dict[str | None, str] = {
    "inferred": "today's roster as inferred",
    "assumed": "the assumed roster",
    "planned": "the planned roster",
}
_BASELINE_NAMES = {
    "proportional": "an assumed fleet in proportion to demand",
    "greedy": "an assumed fleet placed by greedy on all sites",
}


@dataclass(frozen=True, eq=False)
class StudyReport(ABC, Generic[C, F]):
    """Each kind of study supplies its `answer`, and may add warnings and notes of its own."""

    method_summaries: ClassVar[Mapping[str, str]]  # each method in a few words

    findings: Findings[C, F]
    data_digest: str
    log_notes: Sequence[str]  # from reading the dispatch log
    _: KW_ONLY
    run_warnings: Sequence[str] = ()  # what went wrong while the study was being published

    @property
    def settings(self) -> Settings:
        return self.findings.features.settings

    @property
    def world(self) -> World:
        return self.findings.features.world

    @property
    def split(self) -> Split:
        return self.findings.features.split

    @property
    def chosen(self) -> ScoredCandidate[C]:
        return self.findings.chosen

    @property
    def baseline(self) -> ScoredCandidate[C]:
        return self.findings.baseline

    @property
    def comparison(self) -> Comparison:
        return self.findings.comparison

    @property
    def method(self) -> str:
        return self.chosen.candidate.method

    @property
    def keeps_baseline(self) -> bool:
        return self.chosen is self.baseline

    @property
    def published(self) -> Strategy:
        return self.chosen.strategy

    @property
    def priority(self) -> int:
        """The objective's priority, which every share and gain is for unless it says otherwise."""
        return self.comparison.priority

    @property
    def target(self) -> TargetSettings:
        return self.settings.targets[min(self.priority, len(self.settings.targets))]

    def share(self, score: Score) -> Interval:
        return intervals.share(score.tally, self.priority)

    def gain(self, score: Score, before: Score) -> Interval:
        return intervals.gain(score.tally, before.tally, self.priority)

    @cached_property
    def names(self) -> dict[str, str]:
        """Each station's name, by its id."""
        return station_names({row["station"]: row for row in self.world.stations.to_dicts()})

    @cached_property
    def units_today(self) -> dict[str, int]:
        """Each station's units before the study. It is empty if the user has given none."""
        current = self.findings.features.current
        return dict(zip(current.stations, current.units.tolist(), strict=True)) if current else {}

    @property
    def roster_source(self) -> str | None:
        """Where today's crews come from, or None if the user has not given today's units."""
        features = self.findings.features
        if not self.units_today:
            return None
        return self.settings.fleet.roster_source if features.roster else features.today.source

    @property
    def versus(self) -> str:
        """The baseline's name, in words that follow "against"."""
        if (method := self.baseline.candidate.method) != "current":
            return _BASELINE_NAMES[method]
        given = "today's roster" if lists_crews(self.published.roster) else "today's allocation"
        return ROSTER_NAMES.get(self.roster_source, given)

    @cached_property
    def warnings(self) -> list[str]:
        common = list_warnings(self.findings, self.published, self.names)
        return [*self._extend_warnings(common), *self.run_warnings]

    @cached_property
    def notes(self) -> list[str]:
        fit, model = self.findings.fit, self.world.model
        rounding = fit.rounding if fit else ()
        return [*self._own_notes(), *rounding, *self.split.notes, *model.notes, *self.log_notes]

    @property
    @abstractmethod
    def answer(self) -> Answer: ...

    @property
    def summary(self) -> str:
        """The answer as one paragraph, for the JSON and for MLflow."""
        answer = self.answer
        gain = answer.gain and f"Gain: {answer.gain}"
        return " ".join(filter(None, [f"{answer.action}.", answer.doubt, answer.sentence, gain]))

    def describe(self, comparison: Comparison) -> ComparisonText:
        """Put any comparison with the baseline into words."""
        return describe_comparison(comparison, self.versus, FEWEST_JUDGED)

    def _method_cell(self, trial: ScoredCandidate[C]) -> Cell:
        method = trial.candidate.method
        summary = self.method_summaries.get(method, "")
        if trial is self.chosen:
            return Cell(method, "method chosen", summary, CHOSEN_MARK)
        return Cell(method, "method", summary)

    def _gain_cell(self, trial: ScoredCandidate[C], gain: Interval) -> Cell:
        return gain_cell(gain, "baseline" if trial is self.baseline else "")

    def _extend_warnings(self, common: list[str]) -> Iterable[str]:
        return common

    @abstractmethod
    def _own_notes(self) -> Iterable[str]: ...

    def _make_answer(
        self,
        action: str,
        subject: str,
        *,
        more: str = "",
        tiles: Sequence[Tile] = (),
        doubt: str | None = None,
    ) -> Answer:
        """Put the gain, its cost and who loses under the heading `action`.

        `subject` names what was simulated. `more` and `tiles` follow the common sentences and
        tiles. Unless `doubt` is given, the heading doubts any gain that is not clear.
        """
        comparison, priority, versus = self.comparison, self.priority, self.versus
        answer = Answer(action, f"The test days had no priority {priority} call to score.", [])
        if not self.keeps_baseline:
            cost = capitalise_first(describe_cost(comparison))
            answer = replace(answer, cost=cost, losers=self._describe_losers())
        before = comparison.before.kpi.by_priority.get(priority)
        after = comparison.after.kpi.by_priority.get(priority)
        if not (before and after):
            return answer

        days, within = count(len(comparison.after.days), "day"), f"{self.target.within_min:g} min"
        sentence = f"Simulated on {days} that played no part in the choice, {subject} reached "
        if comparison.verdict.few_calls:
            calls = count(after.calls, f"priority {priority} call")
            sentence += f"{after.on_time} of only {calls} within {within}"
            sentence += "." if self.keeps_baseline else f", against {before.on_time} with {versus}."
            return replace(answer, sentence=sentence, doubt="There are too few calls to judge by.")

        label = f"of priority {priority} calls within {within}"
        sentence += f"{percent(after.on_time, after.calls)} {label}"
        shown = [self._share_tile(f"{label}, simulated")]
        if self.keeps_baseline:
            return replace(answer, sentence=f"{sentence}. {more}".strip(), tiles=[*shown, *tiles])

        sentence += f", against {on_time_text(comparison.before, priority)} with {versus}. "
        sentence += f"{describe_gain_in_calls(comparison)} {more}"
        gain = gain_tile(comparison.gain[priority], f"against {versus}", comparison.verdict.tone)
        shown += [gain, *tiles]
        if doubt is None:
            doubt = describe_doubt(comparison.gain[priority], versus)
        if price := join_with_and(comparison.verdict.cautions):
            doubt = f"{doubt} {capitalise_first(price)}." if doubt else f"The price: {price}."
            shown = [tile.with_caution() for tile in shown]
        points = f"{gain.value} ({gain.detail})."
        return replace(answer, sentence=sentence.strip(), tiles=shown, doubt=doubt, gain=points)

    def _describe_losers(self) -> str:
        comparison, when = self.comparison, join_with_and(self.comparison.losing_hours)
        losers = describe_losers(comparison, FEWEST_JUDGED).removeprefix("Worse off: ")
        if not when:
            return losers
        if len(comparison.verdict.cautions) > 1:  # Something loses besides those hours.
            return f"{losers} Priority {self.priority} loses {when}."
        return f"Priority {self.priority} calls {when}."

    def _share_tile(self, label: str) -> Tile:
        score, goal = self.comparison.after, f"the {100 * self.target.share:g}% target"
        share = self.share(score)
        tile = Tile(percent(share.value), label, interval_text(share, ".1f"))
        if not score.objective.shortfall(score.tally, self.priority):
            return replace(tile, badge=f"meets {goal}", tone="good")
        if misses_share(score, self.priority):
            return replace(tile, badge=f"below {goal}", tone="bad")
        return replace(tile, badge="misses the target for the mean", tone="bad")


R = TypeVar("R", bound=StudyReport[Any, Any])


class Published(dict[str, Any], Generic[R]):
    """A study's JSON, as its flow returns it, with the report that a command prints."""

    report: R
