"""A what-if's result, with what the panels and the map draw from it."""

from dataclasses import dataclass

from emsplan.core.comparison import Loss, area_changes
from emsplan.report.verdict import ComparisonText, describe_comparison
from emsplan.studies.what_if.differences import list_differences
from emsplan.studies.what_if.study import WhatIf


@dataclass(frozen=True, eq=False)
class Result:
    what_if: WhatIf
    priority: int  # by which the comparison is judged
    verdict: ComparisonText
    differences: list[str]
    areas: list[Loss]  # every area, from the deepest fall


def make_result(what_if: WhatIf) -> Result:
    comparison = what_if.comparison
    before, after = comparison.before, comparison.after
    differences = list_differences(what_if.before, what_if.after)
    if not differences and before.to_json() != after.to_json():
        differences = ["Only the vehicles differ, or the crews' names and order"]
    return Result(
        what_if,
        comparison.priority,
        describe_comparison(comparison, before.area_names, what_if.before_label),
        differences,
        sorted(area_changes(before, after), key=lambda area: (area.change.value, -area.calls)),
    )
