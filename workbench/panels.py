"""The page and its panels as HTML. Every value is escaped, so users' text stays text."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from emsplan import wording
from emsplan.evaluation.what_if import Side, WhatIfs
from emsplan.exploring.differences import names_of, weekly_hours
from emsplan.exploring.edits import switched_on
from emsplan.exploring.saved import LONGEST_NAME, Saved
from emsplan.files.rosters import roster_rows
from emsplan.report.words import signed, span_text, tone
from emsplan.service import Service
from emsplan.workbench.result import Result


def page(service: Service, what_ifs: WhatIfs) -> str:
    return _render("page", title=service.title, days=what_ifs.days, longest_name=LONGEST_NAME)


def of_result(
    result: Result, site: str, starts: Mapping[str, str], what_ifs: WhatIfs
) -> dict[str, str]:
    """Each panel, by the id of the element that it fills."""
    after, targets = result.answer.after, result.answer.after.score.targets
    stations, tactics = names_of(after), after.strategy.tactics
    context = {
        **vars(result),
        "scenario": after.scenario,
        "starts": starts,
        "today": what_ifs.today_label,
        "assumed": what_ifs.basis.today.source == "assumed",
        "within_min": targets.threshold(1),
        "target": 1 - targets.late_share(1),
        "stations": {s: stations[s] for s in sorted(stations, key=wording.as_counted)},
        "listed": what_ifs.basis.world.names,
        "posts": {post.name: post for post in tactics.posts} if tactics else {},
        "site": site,
        "hours": weekly_hours(after),
        "crews": roster_rows(after.strategy.roster),
        "levers": switched_on(after),
    }
    return {name: _render(name, **context) for name in ("controls", "result", "glance", "details")}


def shelf(found: Sequence[Saved]) -> dict[str, str]:
    return {"shelf": _render("shelf", found=found)}


def side_by_side(results: Sequence[tuple[str, Result]], faults: Sequence[str]) -> dict[str, str]:
    return {"side-by-side": _render("side_by_side", results=results, faults=faults)}


def site_ids(side: Side) -> set[str]:
    posts = side.strategy.tactics.posts if side.strategy.tactics else ()
    return {*side.world.names, *(post.name for post in posts)}


def left_out_of_roster(side: Side) -> str:
    strategy, scenario = side.strategy, side.scenario
    parts = {
        "new or moved stations": scenario.placed,
        "rules for sending and posting": strategy.rule or strategy.cover or strategy.tactics,
        "changes in calls and handover": scenario.demand_percent or scenario.handover_min,
    }
    lacking = " or the ".join(part for part, used in parts.items() if used)
    return lacking and f"The table holds the crews, but not the {lacking}. A saved scenario does."


def _render(template: str, **context: Any) -> str:
    return _environment().get_template(f"{template}.html").render(context)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("emsplan.workbench"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "count": wording.count,
        "minutes": wording.minutes,
        "percent": wording.percent,
        "gain": lambda gain: signed(wording.gain_text(gain)),
        "number": lambda value, style=",.0f": signed(format(value, style)),
        "upper_first": wording.capital,
        "span": span_text,
        "tone": tone,
    }
    return environment
