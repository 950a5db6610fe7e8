"""The page and its panels as HTML. Every value is escaped, so users' text stays text."""

from collections.abc import Mapping
from typing import Any

from emsplan import wording
from emsplan.changes.formats import list_flags
from emsplan.changes.levers import find_levers, find_posts
from emsplan.ingest.files.rosters import format_roster_rows
from emsplan.report.page import make_environment
from emsplan.report.verdict import ComparisonText, describe_comparison
from emsplan.studies.what_if.differences import name_stations, sum_weekly_hours
from emsplan.studies.what_if.study import WhatIf, WhatIfStudy


def list_text_boxes() -> dict[str, str]:
    """Give the label of each kind of change that is typed into a box."""
    return {kind: flag.label for kind, flag in list_flags().items() if flag.label}


def render_result(
    what_if: WhatIf, site: str, starts: Mapping[str, str], study: WhatIfStudy
) -> dict[str, str]:
    """Render each panel, by the id of the element that it fills."""
    scenario, comparison = what_if.after, what_if.comparison
    stations = name_stations(scenario)
    context = {
        "what_if": what_if,
        "priority": comparison.priority,
        "verdict": _describe(what_if),
        "differences": what_if.differences,
        **{key: getattr(comparison, key) for key in ("before", "after", "gain", "worse_off")},
        "breaches": [breach.text for breach in comparison.breaches],
        "scenario": scenario,
        "has_own_warnings": any(study.warn(scenario)),
        "starts": starts,
        "today": study.today_label,
        "assumed": study.features.today.source == "assumed",
        "stations": {s: stations[s] for s in sorted(stations, key=wording.natural_sort_key)},
        "listed": study.today.world.names,
        "posts": find_posts(scenario),
        "site": site,
        "hours": sum_weekly_hours(scenario),
        "crews": format_roster_rows(scenario.strategy.roster),
        "levers": find_levers(scenario),
        "text_boxes": list_text_boxes(),
    }
    return {name: render(name, **context) for name in ("controls", "result", "glance", "details")}


def render(template: str, **context: Any) -> str:
    return _ENVIRONMENT.get_template(f"{template}.html").render(context)


def _describe(what_if: WhatIf) -> ComparisonText:
    return describe_comparison(what_if.comparison, what_if.before_label)


_ENVIRONMENT = make_environment("emsplan.workbench")
_ENVIRONMENT.filters["verdict"] = _describe
