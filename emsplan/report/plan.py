"""report.html for a plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from emsplan.core.geometry import nearest, points
from emsplan.core.roster import shift_index
from emsplan.evaluation.basis import Basis
from emsplan.joint import method as joint
from emsplan.models.registry import METHODS
from emsplan.planning.follow_up import total_text
from emsplan.planning.ladder_table import ladder_table
from emsplan.planning.previous import PREVIOUS
from emsplan.planning.sentences import since_last
from emsplan.planning.study import PlanFindings
from emsplan.report import breakdown, plan_charts
from emsplan.report.backdrop import Backdrop, backdrop_of
from emsplan.report.breakdown import Group
from emsplan.report.cells import FEWEST_JUDGED
from emsplan.report.charts import Chart
from emsplan.report.fit import fit_charts
from emsplan.report.maps import Ground, Marker, draw_map
from emsplan.report.page import render
from emsplan.report.pictures import picture
from emsplan.report.plan_answer import REFIT_CAVEAT, answer, refitted
from emsplan.report.plan_limits import barred, limits_in_force, ways_to_follow
from emsplan.report.words import Json, candidate, signed
from emsplan.wording import (
    as_counted,
    baseline_name,
    capital,
    count,
    start_label,
    station_names,
    validation_share,
)

_SUMMARIES = {
    joint.JOINT: joint.SUMMARY,
    joint.CAUTIOUS: "joint again, under tighter limits",
    PREVIOUS: "the strategy of the last plan",
}


@dataclass(frozen=True)
class _Shift:
    """The map and the moves of one shift, or of the whole day."""

    name: str | None
    placed: dict[str, Json]
    moves: list[Json]
    map: Chart


def render_plan(
    plan: dict[str, Any], findings: PlanFindings, under: Backdrop | None = None
) -> dict[str, bytes]:
    """report.html and a few pictures, by file name.

    Figures are for the chosen method's tested allocation: the refitted one has seen the test days.
    """
    basis, ours, theirs = findings.basis, findings.chosen.test, findings.baseline.test
    chosen, targets = candidate(plan, plan["method"]), basis.settings.response_targets
    stations, target = basis.world.names, plan["targets"]["1"]["share"]
    beside = None if plan["method"] == plan["baseline"] else capital(baseline_name(plan))

    under = under or backdrop_of(basis.world)
    demand = basis.world.calls.filter("located")
    ground = Ground.of(plan["stations"], demand, len(basis.split.history), under)
    wide = breakdown.side_by_side(basis.world, ours.period, theirs.period)
    urgent = wide.filter(priority=1)
    located, names = urgent.filter("located"), station_names(plan["stations"])
    districts = basis.world.model.areas.districts
    area_stations, areas = _areas(plan, located)
    area_names = [names[station] for station in area_stations]
    worst = area_stations[areas[0].key] if areas else None
    if districts:
        areas, area_names, worst = (
            breakdown.by_area(located, located["area"].to_numpy()),
            list(ours.period.areas),
            None,
        )
    hours, blocks = breakdown.by_hour(urgent)
    validation = {entry["method"]: validation_share(plan, entry) for entry in plan["candidates"]}
    ranked = sorted(plan["candidates"], key=lambda entry: -(validation[entry["method"]] or 0))

    curves = plan_charts.curves(wide, targets, beside)
    figures = {
        "methods": plan_charts.method_gains(plan, ranked, baseline_name(plan)),
        "coverage": plan_charts.coverage(ranked, plan["method"]),
        "areas": plan_charts.areas(areas, area_names, target, beside),
        "hours": plan_charts.hours(hours, blocks, target, beside),
        "volume": plan_charts.volume(basis),
    }
    page = render(
        "plan.html",
        under,
        plan=plan,
        answer=answer(plan),
        chosen=chosen,
        baseline=baseline_name(plan),
        ranked=ranked,
        validation=validation,
        names=names,
        listed=_listed(plan, names),
        summaries={name: method.summary for name, method in METHODS.items()} | _SUMMARIES,
        ladder=ladder_table(plan),
        limits=limits_in_force(plan),
        barred=barred(plan),
        ways=ways_to_follow(plan),
        record=plan.get("track_record") and total_text(plan["track_record"]),
        since_last=since_last(plan),
        refitted=refitted(plan) and REFIT_CAVEAT,
        shifts=_shifts(plan, basis, ground, located, worst),
        districts=districts,
        before=start_label(plan),
        has_today=basis.current is not None,
        curves=curves,
        figures=figures,
        fit_charts=fit_charts(plan["simulator_fit"]),
        areas=areas,
        area_names=area_names,
        staffed_areas=len(area_stations) < len(stations),
        unjudged=_unjudged(located, areas),
        located=located.height,
        fewest=FEWEST_JUDGED,
        fewest_plotted=breakdown.FEWEST_PLOTTED,
        worst_hours=_worst_hours(hours, blocks),
        calls=basis.world.calls.height,
        unlocated=basis.world.calls["located"].not_().sum(),
    )
    pictures = {"response-times": curves} | {
        name: [chart] for name in ("methods", "hours") if (chart := figures[name])
    }
    return page | {f"{name}.png": picture(charts) for name, charts in pictures.items() if charts}


def _listed(plan: Json, names: dict[str, str]) -> list[str]:
    """The stations with a unit today, as tested or as published."""
    staffed = {*plan["allocation"], *candidate(plan, plan["method"])["allocation"]}
    listed = [name for name, site in plan["stations"].items() if name in staffed or site["today"]]
    return sorted(listed, key=lambda at: as_counted(names[at].lower()))


def _areas(plan: Json, calls: pl.DataFrame) -> tuple[list[str], list[Group]]:
    """Around every station or, where that leaves most calls unjudged, around the staffed ones."""
    sites, staffed = plan["stations"], candidate(plan, plan["method"])["allocation"]
    for stations in (list(sites), list(staffed)):
        positions = np.array([(sites[name]["lat"], sites[name]["lon"]) for name in stations])
        areas = breakdown.by_area(calls, nearest(positions, points(calls)))
        if 2 * sum(area.calls for area in areas) >= calls.height:
            break
    return stations, areas


def _unjudged(calls: pl.DataFrame, areas: list[Group]) -> tuple[int, int]:
    """The calls of the areas too small to name, and how many were on time: often the worst."""
    on_time = sum(round(area.calls * (area.plan["value"] or 0)) for area in areas)
    return calls.height - sum(area.calls for area in areas), int(calls["plan"].sum()) - on_time


def _worst_hours(length: int, blocks: list[Group]) -> tuple[str, Group] | None:
    judged = [block for block in blocks if block.calls >= FEWEST_JUDGED]
    if len(judged) < 2:
        return None
    worst = min(judged, key=lambda block: block.plan["value"] or 0)
    return plan_charts.hours_text(worst.key, length), worst


def _shifts(
    plan: Json, basis: Basis, ground: Ground, urgent: pl.DataFrame, worst: str | None
) -> list[_Shift]:
    on_duty = shift_index(basis.settings.shifts, urgent["clock_min"].to_numpy())
    kinds = {"gains": "Gains units", "loses": "Loses units", "empty": "No unit"}
    kinds["stays"] = "Station and its units" if basis.current is None else "Unchanged"
    shifts = []
    for index, shift in enumerate(plan.get("shifts") or [None]):
        name, calls = shift and shift["name"], urgent.filter(on_duty == index)
        placed = {s: at["shifts"][name] if shift else at for s, at in plan["allocation"].items()}
        moves = [move for move in plan["moves"] or () if move.get("shift") == name]
        on_time, late = breakdown.by_cell(
            ground.cells,
            ground.xy(points(calls)),
            calls["plan"].to_numpy(),
            plan["targets"]["1"]["share"],
        )
        units = count(sum(at["units"] for at in placed.values()), "unit")
        when = f" from {shift['start']} ({name})" if shift else ""
        chart = draw_map(
            f"The {units}{when}, and where the calls are",
            ground,
            _markers(plan, placed, basis.current is not None, worst),
            kinds,
            moves=[(move["from"], move["to"]) for move in moves if move["from"] and move["to"]],
            on_time=on_time,
            late=late,
        )
        shifts.append(_Shift(name, placed, moves, chart))
    return shifts


def _markers(plan: Json, placed: Json, has_today: bool, worst: str | None) -> list[Marker]:
    markers, before = [], start_label(plan).lower()
    for station, name in station_names(plan["stations"]).items():
        at, site = placed.get(station, {}), plan["stations"][station]
        units, today = at.get("units", 0), site["today"] or 0
        change = units - today if has_today else 0
        kind = "gains" if change > 0 else "loses" if change else "stays" if units else "empty"
        facts = [count(units, "unit")]
        facts += [f"{at['als']} advanced"] if at.get("als") else []
        facts += [f"{at['reserved']} reserved"] if at.get("reserved") else []
        facts += [f"{before} {today}"] * has_today + ["a proposed site"] * site["proposed"]
        text = "" if kind == "empty" else str(units)
        step = signed(f"{change:+}") if change else ""
        markers.append(Marker(station, kind, name, text, ", ".join(facts), step, station == worst))
    return markers
