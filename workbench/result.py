"""A what-if's answer, gathered once for all the panels."""

from dataclasses import dataclass
from typing import Any

from emsplan.core.comparison import Loss, area_changes
from emsplan.evaluation.what_if import Answer
from emsplan.exploring.differences import differences
from emsplan.report.verdict import ComparisonText, describe_comparison
from emsplan.settings import Settings


@dataclass(frozen=True, eq=False)
class Result:
    answer: Answer
    figures: dict[str, Any]  # as `emsplan compare --json` prints them
    verdict: ComparisonText
    differences: list[str]
    areas: list[Loss]  # every area's priority 1, from the deepest fall
    breaches: list[str]


def result_of(answer: Answer, settings: Settings) -> Result:
    figures, comparison = answer.to_json(), answer.comparison
    areas = area_changes(comparison.before, comparison.after)
    changes = differences(answer.before, answer.after)
    if not changes and figures["before"] != figures["after"]:
        changes = ["Only the vehicles differ, or the crews' names and order, which set their luck"]
    return Result(
        answer,
        figures,
        describe_comparison(comparison, answer.names, answer.before.label),
        changes,
        sorted(areas, key=lambda area: (area.change.value, -area.calls)),
        [breach.text for breach in comparison.breaches],
    )
