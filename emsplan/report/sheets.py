"""Single pages for the control room: a plan's day sheet, and the compliance table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from emsplan.core.requests import DAY_MIN, WEEK_MIN
from emsplan.core.roster import Crew
from emsplan.files.strategies import strategy_from
from emsplan.planning.sentences import dispatch_rule, move_text, since_last
from emsplan.report.cells import FEWEST_JUDGED
from emsplan.report.json_verdict import verdict
from emsplan.report.page import filled
from emsplan.report.plan_answer import REFIT_CAVEAT, refitted
from emsplan.report.words import Json, candidate
from emsplan.wording import as_counted, baseline_name, clock, count, judged, station_names

DAY_SHEET, COMPLIANCE_SHEET = "day-sheet.html", "compliance.html"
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
class _Stand:
    """Crews of one station with the same hours and kind."""

    station: str
    hours: str
    kind: str
    crews: list[str]


def day_sheet(plan: Json) -> dict[str, bytes]:
    """By file name. It needs only plan.json, of this release or an earlier one."""
    weekday, names = date.fromisoformat(plan["date"]).weekday(), station_names(plan["stations"])
    strategy, table = strategy_from(plan, list(names)), plan.get("cover_table")
    stands = _stands(strategy.roster.crews, weekday, names)
    rows = _cover_rows(table["rows"], names) if table else []
    changes = since_last(plan) or [move_text(move, names) for move in plan.get("moves") or ()]
    if changes[_MOST_CHANGES + 1 :]:
        changes[_MOST_CHANGES:] = [f"And {len(changes) - _MOST_CHANGES} more: see report.html."]
    listed = {row["adds"] for row in table["rows"]} if table else set()
    posts = [
        post for post in (plan.get("tactics") or {}).get("posts", ()) if post["name"] in listed
    ]
    named = "roster" in plan and all(len(stand.crews) <= 3 for stand in stands)
    rule = dispatch_rule(strategy, weekday, list(names.values()), on_paper=True)
    expected = " ".join(_expected(plan))
    lines = [
        *(f"{s.station} {', '.join(s.crews) * named} {s.kind} {s.hours}" for s in stands),
        *(name + " unit 2" * (unit > 1) for _, name, unit in rows),
        *changes,
    ]
    prose = len(rule + expected) + (len(table["rule"]) if table else 0) + 60 * len(posts)
    page = filled(
        "day_sheet.html",
        plan=plan,
        changes=changes,
        start="assumed" if plan.get("roster_source") == "assumed" else "usual",
        stands=stands,
        named=named,
        rule=rule,
        table=table,
        rows=rows,
        posts=posts,
        expected=expected,
        **_layout(lines, prose),
    )
    return {DAY_SHEET: page}


def compliance_sheet(result: Json) -> dict[str, bytes]:
    """The relocation study's own table, if it has one."""
    if not result["compliance"]:
        return {}
    tested = candidate(result, "compliance")
    rule = "Redirect only units that are on the road."
    if longest_min := tested["parameters"]["longest_min"]:
        rule = f"Do not move a unit from a station if it would drive over {longest_min:g} min."
    if result["max_moves"] is not None:
        rule += f" A unit makes at most {count(result['max_moves'], 'move')} a shift."
    rows = _cover_rows(result["compliance"], station_names(result["stations"]))
    gain = "1" in tested["gain"] and judged(tested["gain"]["1"])
    page = filled(
        "compliance.html",
        result=result,
        rule=rule,
        rows=rows,
        gain=gain,
        daily=tested["per_day"]["test"],
        fixed=candidate(result, result["baseline"])["per_day"]["test"],
        **_layout([name for _, name, _ in rows], 800),
    )
    return {COMPLIANCE_SHEET: page}


def _layout(lines: Sequence[str], prose: int) -> dict[str, float]:
    """The largest type in which these lines, and so many letters of prose, should fit one page."""

    def height_pt(columns: int, points: float) -> float:
        letters = _WIDTH_PT / (0.5 * points)  # across the page
        listed = sum(1.3 * math.ceil(len(line) / (letters / columns - 7)) + 0.35 for line in lines)
        return points * (listed / columns + 1.3 * prose / letters + 20)  # the last is for headings

    fitting = (layout for layout in _LAYOUTS if height_pt(*layout) <= _HEIGHT_PT)
    # The estimate errs high, so the smallest type gets a chance. Beyond that, use a second page.
    close = height_pt(*_LAYOUTS[-1]) <= 1.2 * _HEIGHT_PT
    columns, points = next(fitting, _LAYOUTS[-1] if close else (2, 9))
    return {"columns": columns, "points": points}


def _stands(crews: Sequence[Crew], weekday: int, names: Json) -> list[_Stand]:
    found: dict[tuple[str, int, str, str], list[str]] = {}
    for crew in crews:
        kind = ", ".join(["advanced"] * bool(crew.als) + ["reserved"] * crew.reserved)
        for start, hours in _hours(crew, weekday):
            found.setdefault((names[crew.station], start, hours, kind), []).append(crew.name)
    ordered = sorted(found, key=lambda key: (as_counted(key[0].lower()), key[1:]))
    return [_Stand(key[0], key[2], key[3], sorted(found[key], key=as_counted)) for key in ordered]


def _hours(crew: Crew, weekday: int) -> Iterator[tuple[int, str]]:
    """Each stretch that the crew works on that day: its start, and its hours in words."""
    if crew.length_min == DAY_MIN and len(crew.weekdays) == 7:
        yield 0, "all day"
        return
    starts_today = weekday in crew.weekdays
    for day in crew.weekdays:
        start = (day - weekday) * DAY_MIN % WEEK_MIN + crew.start_min
        for begins in (start - WEEK_MIN, start):
            ends = begins + crew.length_min
            if 0 <= begins < DAY_MIN:
                short = crew.length_min < DAY_MIN
                yield (
                    begins,
                    f"{clock(begins)}–{clock(ends % DAY_MIN)}"
                    if short
                    else f"from {clock(begins)}",
                )
            elif begins < 0 and ends >= DAY_MIN:
                yield 0, "all day"
            # The morning of a nightly crew is plain from its line for tonight.
            elif begins < 0 < ends and not (starts_today and crew.length_min < DAY_MIN):
                yield -1, f"until {clock(ends)}"


def _cover_rows(rows: Sequence[Json], names: Json) -> list[tuple[int, str, int]]:
    """The free units, the site that they add, and which of its units that is."""
    return [
        (row["free"], names.get(row["adds"], row["adds"]), row["stations"][row["adds"]])
        for row in rows
    ]


def _expected(plan: Json) -> Iterator[str]:
    """The figures of this very sheet, which are not those of live advice."""
    table, tactics = plan.get("cover_table"), plan.get("tactics")
    if "comparison" not in plan or plan["method"] == plan["baseline"]:
        return
    comparison = table["comparison"] if table else plan["comparison"]
    found = verdict(comparison, plan["area_names"], baseline_name(plan), FEWEST_JUDGED)
    if table:
        yield "These figures are for this sheet, followed as printed."
    elif tactics and (tactics["dispatch"] or tactics["cover"]):
        yield "These figures need live advice from emsplan advise as well as this sheet."
    yield from filter(None, (found.answer, found.cost, found.losers))
    if refitted(plan):
        yield REFIT_CAVEAT
    for breach in table["breaches"] if table else ():
        yield f"Over a limit: {breach}"
