"""report.html for a plan."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from emsplan.core.geometry import nearest, points
from emsplan.core.roster import shift_index
from emsplan.report import breakdown, plan_charts
from emsplan.report.backdrop import Backdrop
from emsplan.report.breakdown import FEWEST_JUDGED, Group
from emsplan.report.charts import Chart
from emsplan.report.fit import draw_fit
from emsplan.report.maps import MapBase, Marker, draw_map
from emsplan.report.page import render_study
from emsplan.report.pictures import picture
from emsplan.report.plan import PlanReport, Units, count_units, describe_track_record
from emsplan.report.sheets import make_day_sheet, render_day_sheet
from emsplan.report.tables import Cell, Row
from emsplan.report.verdict import on_time_text
from emsplan.report.warnings import LIMIT_NAMES
from emsplan.studies.planning.differences import Move
from emsplan.wording import (
    capitalise_first,
    clock,
    count,
    natural_sort_key,
    signed_gain_text,
    with_minus_signs,
)

_LIMIT_FORMATS = {
    "lower_priority_mean": "+{value:.0%} in the mean response",
    "driving": "+{value:.0%} in kilometres",
    "area_points": "{value:g} points of priority {priority} on time",
    "moves_per_shift": "{value:g} in 12 hours",
}


@dataclass(frozen=True)
class _Shift:
    """The units, the moves and the map of one shift, or of the whole day."""

    name: str | None
    placed: dict[str, Units]
    tested: dict[str, Units]
    moves: list[Move]
    map: Chart


def render_plan(report: PlanReport, under: Backdrop | None = None) -> dict[str, bytes]:
    """Draw report.html, the day sheet and a few pictures for MLflow, by file name."""
    features, priority, target = report.findings.features, report.priority, report.target.share
    world, ours, theirs = features.world, report.comparison.after, report.comparison.before
    beside = None if report.keeps_baseline else capitalise_first(report.versus)

    base = MapBase.of(world, world.stations, len(features.split.history), under)
    scored = breakdown.side_by_side(world, ours, theirs)
    urgent = scored.filter(priority=priority)
    located, districts = urgent.filter("located"), world.model.areas.districts
    area_stations, areas = _group_by_station(report, located)
    area_names = [report.names[station] for station in area_stations]
    worst = area_stations[areas[0].key] if areas and not districts else None
    if districts:
        areas, area_names = breakdown.by_area(located, located["area"].to_numpy()), list(ours.areas)
    hours, blocks = breakdown.by_hour(urgent)
    posts = report.published.tactics.posts if report.published.tactics else ()
    shifts = _draw_shifts(report, base, located, worst)

    curves = plan_charts.draw_curves(scored, ours.targets, beside)
    figures = {
        "methods": plan_charts.draw_method_gains(report),
        "coverage": plan_charts.draw_coverage(report),
        "areas": plan_charts.draw_areas(areas, area_names, priority, target, beside),
        "hours": plan_charts.draw_hours(hours, blocks, priority, target, beside),
        "volume": plan_charts.draw_volume(features),
    }
    page = render_study(
        "plan.html",
        report,
        base.under,
        listed=_list_stations(report, shifts),
        limits=_describe_limits(report),
        barred=_tabulate_barred(report),
        ways=_tabulate_ways(report),
        posts=[{"Post": p.name, "Latitude": str(p.lat), "Longitude": str(p.lon)} for p in posts],
        record=report.track_record and describe_track_record(report.track_record),
        shifts=shifts,
        districts=districts,
        curves=curves,
        figures=figures,
        **draw_fit(report.findings.fit),
        areas=areas,
        area_names=area_names,
        staffed_areas=len(area_stations) < len(world.names),
        unjudged=_count_unjudged(located, areas),
        located=located.height,
        worst_hours=_find_worst_hours(hours, blocks),
        calls=world.calls.height,
        unlocated=world.calls["located"].not_().sum(),
    )
    pictures = {"response-times": curves} | {
        name: [chart] for name in ("methods", "hours") if (chart := figures[name])
    }
    files = {f"{name}.png": picture(charts) for name, charts in pictures.items() if charts}
    return page | files | render_day_sheet(make_day_sheet(report))


def _describe_limits(report: PlanReport) -> dict[str, str]:
    return {
        LIMIT_NAMES[key]: "no limit"
        if value is False
        else _LIMIT_FORMATS[key].format(value=value, priority=report.priority)
        for key, value in report.settings.limits
    }


def _tabulate_barred(report: PlanReport) -> list[Row]:
    """List the methods that beat the plan on validation days but broke a limit, the best first."""
    ours, before = report.expected_share(report.chosen) or 0, report.comparison.before
    leads = {t: (report.expected_share(t) or 0) - ours for t in report.findings.scored.values()}
    return [
        {
            "Method": trial.candidate.method,
            "Points over this plan, validation days": f"{100 * lead:+.1f}",
            "Gain over the baseline, test days": signed_gain_text(
                report.gain(trial.test.period, before)
            ),
            "Why it may not be chosen": Cell(" ".join(each.text for each in breaches), "text"),
        }
        for trial, lead in sorted(leads.items(), key=lambda item: -item[1])
        if lead > 0 and (breaches := report.breaches(trial))
    ]


def _tabulate_ways(report: PlanReport) -> list[Row]:
    """Compare live advice with the day sheet alone, if the plan has a compliance table."""
    if not report.on_paper:
        return []
    ways = {"With live advice": report.comparison, "By the day sheet alone": report.on_paper}
    return [
        {
            "Followed": name,
            f"Priority {report.priority} on time": on_time_text(way.after, report.priority),
            "Gain, points": Cell(
                signed_gain_text(report.gain(way.after, way.before)),
                way.verdict.tone,
                report.describe(way).badge,
            ),
            "Km a day": f"{way.after.cost.km:,.0f}",
            "Moves a day": f"{way.after.cost.moves:,.0f}",
        }
        for name, way in ways.items()
    ]


def _list_stations(report: PlanReport, shifts: list[_Shift]) -> list[str]:
    """List the stations that have a unit today, as tested or as published."""
    listed = [
        station
        for station in report.names
        if report.units_today.get(station)
        or any(shift.placed[station].units or shift.tested[station].units for shift in shifts)
    ]
    return sorted(listed, key=lambda station: natural_sort_key(report.names[station].lower()))


def _group_by_station(report: PlanReport, calls: pl.DataFrame) -> tuple[list[str], list[Group]]:
    """Group calls by the nearest station or, if most groups are too small, the nearest staffed."""
    sites = report.world.stations
    staffed = sum(at.units for at in report.allocations(report.chosen.strategy.roster).values())
    for stations in (sites, sites.filter(np.asarray(staffed) > 0)):
        areas = breakdown.by_area(calls, nearest(points(stations), points(calls)))
        if 2 * sum(area.calls for area in areas) >= calls.height:
            break
    return stations["station"].to_list(), areas


def _count_unjudged(calls: pl.DataFrame, areas: list[Group]) -> tuple[int, int]:
    """Count the calls, and those on time, of the areas too small to name: often the worst."""
    on_time = sum(round(area.calls * area.plan.value) for area in areas)
    return calls.height - sum(area.calls for area in areas), int(calls["plan"].sum()) - on_time


def _find_worst_hours(length: int, blocks: list[Group]) -> tuple[str, Group] | None:
    judged = [block for block in blocks if block.calls >= FEWEST_JUDGED]
    if len(judged) < 2:
        return None
    worst = min(judged, key=lambda block: block.plan.value)
    return plan_charts.hours_text(worst.key, length), worst


def _draw_shifts(
    report: PlanReport, base: MapBase, urgent: pl.DataFrame, worst: str | None
) -> list[_Shift]:
    roster = report.published.roster
    on_duty = shift_index(roster.shifts, urgent["clock_min"].to_numpy())
    tested = report.allocations(report.chosen.strategy.roster)
    kinds = {"gains": "Gains units", "loses": "Loses units", "empty": "No unit"}
    kinds["stays"] = "Unchanged" if report.units_today else "Station and its units"
    shifts = []
    for index, (name, allocation) in enumerate(report.allocations(roster).items()):
        calls, placed = urgent.filter(on_duty == index), count_units(allocation)
        moves = [move for move in report.moves or () if move.shift == name]
        on_time, late = breakdown.by_cell(
            base.cells, base.xy(points(calls)), calls["plan"].to_numpy(), report.target.share
        )
        when = f" from {clock(roster.shifts[index].start_min)} ({name})" if roster.shifts else ""
        markers = [_mark_station(report, s, at, cited=s == worst) for s, at in placed.items()]
        chart = draw_map(
            f"The {count(allocation.fleet, 'unit')}{when}, and where the calls are",
            base,
            markers,
            kinds,
            moves=[(m.origin, m.destination) for m in moves if m.origin and m.destination],
            on_time=on_time,
            late=late,
            priority=report.priority,
        )
        shifts.append(_Shift(name, placed, count_units(tested[name]), moves, chart))
    return shifts


def _mark_station(report: PlanReport, station: str, at: Units, cited: bool) -> Marker:
    today = report.units_today.get(station)
    change = 0 if today is None else at.units - today
    kind = "gains" if change > 0 else "loses" if change else "stays" if at.units else "empty"
    facts = {
        count(at.units, "unit"): True,
        f"{at.als} advanced": at.als,
        f"{at.reserved} reserved": at.reserved,
        f"{report.start_label.lower()} {today}": today is not None,
        "a proposed site": station in report.proposed_sites,
    }
    hover = ", ".join(fact for fact, holds in facts.items() if holds)
    text = "" if kind == "empty" else str(at.units)
    step = with_minus_signs(f"{change:+}") if change else ""
    return Marker(station, kind, report.names[station], text, hover, step, cited)
