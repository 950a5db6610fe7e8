"""A plan's day sheet for the control room, and how any such sheet is fitted on one page."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from emsplan.core.requests import DAY_MIN, WEEK_MIN
from emsplan.core.roster import Crew
from emsplan.core.strategy import Strategy
from emsplan.ingest.files.strategies import lists_crews
from emsplan.report.instructions import describe_dispatch, describe_move, describe_table
from emsplan.report.page import fill_template
from emsplan.report.plan import PlanReport
from emsplan.wording import clock, natural_sort_key

DAY_SHEET = "day-sheet.html"
_MOST_CHANGES = 12
# Columns and the size of type, the most legible first.
_LAYOUTS = (
    (2, 11),
    (2, 10),
    (2, 9),
    (2, 8.5),
    (2, 8),
    (3, 8),
    (2, 7.5),
    (3, 7.5),
    (3, 7),
    (3, 6.5),
)
_WIDTH_PT, _HEIGHT_PT = 530, 690  # under the title, on both A4 and Letter


@dataclass(frozen=True)
class DaySheet:
    """What a control room needs of one plan."""

    service: str
    day: date
    strategy: Strategy
    names: Mapping[str, str]  # of the stations
    changes: Sequence[str] = ()  # since the last plan or, if there is none, from today's stations
    last_plan: date | None = None
    roster_source: str | None = None
    has_proposed_sites: bool = False
    figures: str = ""  # what to expect from following the sheet
    warnings: int = 0


@dataclass(frozen=True)
class _CrewGroup:
    """Crews of one station with the same hours and kind."""

    station: str
    hours: str
    kind: str
    crews: list[str]


def make_day_sheet(report: PlanReport) -> DaySheet:
    return DaySheet(
        report.settings.name,
        report.split.date,
        report.published,
        report.names,
        report.since_last or [describe_move(move, report.names) for move in report.moves or ()],
        report.previous.date if report.previous else None,
        report.roster_source,
        bool(report.proposed_sites),
        " ".join(_describe_figures(report)),
        len(report.warnings),
    )


def render_day_sheet(sheet: DaySheet) -> dict[str, bytes]:
    weekday, strategy, tactics = sheet.day.weekday(), sheet.strategy, sheet.strategy.tactics
    groups = _group_crews(strategy.roster.crews, weekday, sheet.names)
    named = lists_crews(strategy.roster) and all(len(group.crews) <= 3 for group in groups)
    rule = describe_dispatch(strategy, weekday, list(sheet.names.values()), on_paper=True)
    rows, posts, table_rule = [], [], ""
    if tactics and tactics.table and tactics.posting:
        rows = list_table_lines(tactics.table.order, sheet.names)
        posts = [post for post in tactics.posts if post.name in tactics.table.order]
        table_rule = describe_table(tactics.table, tactics.posting)
    changes = list(sheet.changes)
    if changes[_MOST_CHANGES + 1 :]:
        changes[_MOST_CHANGES:] = [f"And {len(changes) - _MOST_CHANGES} more: see report.html."]
    lines = [
        *(f"{g.station} {', '.join(g.crews) if named else ''} {g.kind} {g.hours}" for g in groups),
        *(f"{name} unit {unit}" if unit > 1 else name for _, name, unit in rows),
        *changes,
    ]
    page = fill_template(
        "day_sheet.html",
        sheet=sheet,
        changes=changes,
        groups=groups,
        named=named,
        rule=rule,
        table_rule=table_rule,
        rows=rows,
        posts=posts,
        **choose_layout(lines, len(rule + sheet.figures + table_rule) + 60 * len(posts)),
    )
    return {DAY_SHEET: page}


def list_table_lines(order: Sequence[str], names: Mapping[str, str]) -> list[tuple[int, str, int]]:
    """List a compliance table's lines: the free units, the site added, and its units so far."""
    return [
        (free, names.get(site, site), order[:free].count(site))
        for free, site in enumerate(order, 1)
    ]


def choose_layout(lines: Sequence[str], prose: int) -> dict[str, float]:
    """Choose the largest type in which these lines, and so many letters of prose, fit one page."""

    def height_pt(columns: int, points: float) -> float:
        letters = _WIDTH_PT / (0.5 * points)  # across the page
        listed = sum(1.3 * math.ceil(len(line) / (letters / columns - 7)) + 0.35 for line in lines)
        return points * (listed / columns + 1.3 * prose / letters + 20)  # the last is for headings

    fitting = (layout for layout in _LAYOUTS if height_pt(*layout) <= _HEIGHT_PT)
    # The estimate errs high, so the smallest type gets a chance. Beyond that, use a second page.
    close = height_pt(*_LAYOUTS[-1]) <= 1.2 * _HEIGHT_PT
    columns, points = next(fitting, _LAYOUTS[-1] if close else (2, 9))
    return {"columns": columns, "points": points}


def _group_crews(crews: Sequence[Crew], weekday: int, names: Mapping[str, str]) -> list[_CrewGroup]:
    found: dict[tuple[str, int, str, str], list[str]] = {}
    for crew in crews:
        kinds = {"advanced": crew.als, "reserved": crew.reserved}
        kind = ", ".join(name for name, holds in kinds.items() if holds)
        for start, hours in _list_hours(crew, weekday):
            found.setdefault((names[crew.station], start, hours, kind), []).append(crew.name)
    ordered = sorted(found, key=lambda key: (natural_sort_key(key[0].lower()), key[1:]))
    return [
        _CrewGroup(key[0], key[2], key[3], sorted(found[key], key=natural_sort_key))
        for key in ordered
    ]


def _list_hours(crew: Crew, weekday: int) -> Iterator[tuple[int, str]]:
    """List the stretches that a crew works on a day, each as its start and its hours in words."""
    if crew.length_min == DAY_MIN and len(crew.weekdays) == 7:
        yield 0, "all day"
        return
    starts_today = weekday in crew.weekdays
    for day in crew.weekdays:
        start = (day - weekday) * DAY_MIN % WEEK_MIN + crew.start_min
        for begins in (start - WEEK_MIN, start):
            ends = begins + crew.length_min
            if 0 <= begins < DAY_MIN and crew.length_min < DAY_MIN:
                yield begins, f"{clock(begins)}–{clock(ends % DAY_MIN)}"
            elif 0 <= begins < DAY_MIN:
                yield begins, f"from {clock(begins)}"
            elif begins < 0 and ends >= DAY_MIN:
                yield 0, "all day"
            # The morning of a nightly crew is plain from its line for tonight.
            elif begins < 0 < ends and not (starts_today and crew.length_min < DAY_MIN):
                yield -1, f"until {clock(ends)}"


def _describe_figures(report: PlanReport) -> Iterator[str]:
    """Give the figures of the sheet as printed, which are not those of live advice."""
    if report.keeps_baseline:
        return
    on_paper, tactics = report.on_paper, report.published.tactics
    if on_paper:
        yield "These figures are for this sheet, followed as printed."
    elif tactics and (tactics.sending or tactics.posting):
        yield "These figures need live advice from emsplan advise as well as this sheet."
    text = report.describe(on_paper or report.comparison)
    yield from filter(None, (text.answer, text.cost, text.losers, report.refit_caveat))
    for breach in on_paper.breaches if on_paper else ():
        yield f"Over a limit: {breach.text}"
