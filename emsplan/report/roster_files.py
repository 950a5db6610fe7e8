"""The files that a roster study publishes: roster.json, the roster table and the page."""

import math

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats
from emsplan.core.outcome import finite
from emsplan.core.roster import Roster
from emsplan.ingest.files.rosters import format_roster_rows
from emsplan.ingest.files.writing import encode_csv
from emsplan.report import charts
from emsplan.report.charts import BLUE, GREY, INK, ORANGE, SKY, Chart, Trace
from emsplan.report.page import render_study
from emsplan.report.roster import WEEKDAYS, RosterReport
from emsplan.report.study_json import Json, encode_shares, encode_study, encode_trial
from emsplan.studies.candidates import ScoredCandidate
from emsplan.studies.rostering.figures import HourlyNeed, RosterSize, sum_by_hour
from emsplan.studies.rostering.rules import HOURS
from emsplan.studies.rostering.study import RosterCandidate
from emsplan.wording import capitalise_first, clock, count

_BAR_PX, _MOST_PX = 7, 460
_LIGHT = {BLUE: SKY, GREY: "#b7c0ca"}
# The same on the chart of a day and on the bars under it, so that their hours line up.
_MARGIN = {"l": 34, "r": 20, "t": 4, "b": 26}


def encode_roster(report: RosterReport) -> Json:
    wanted, demand = report.settings.roster, report.features.demand
    need = sum_by_hour(report.findings)
    return encode_study(report) | {
        "roster": format_roster_rows(report.published.roster),
        "baseline_roster": format_roster_rows(report.baseline.strategy.roster),
        "against_demand_following": report.against_following and report.against_following.to_json(),
        "hours": report.findings.conclusion.hours,
        "meet_targets": wanted.meet_targets,
        "changed": report.crews_changed,
        "demand": {
            "calls_per_week": demand.calls_per_week,
            "method": demand.method,
            "errors": demand.errors,
            "growth": wanted.growth,
            "period": wanted.period and [day.isoformat() for day in wanted.period],
        },
        "need_by_hour": [
            {"day": WEEKDAYS[hour // 24], "hour": hour % 24}
            | {key: values[hour].round(4).tolist() for key, values in vars(need).items()}
            for hour in range(HOURS)
        ],
        "by_block": [
            {
                "from": clock(each.start_min),
                "to": clock(each.end_min),
                "calls": each.calls,
                "before": finite(each.before),
                "after": finite(each.after),
                "gain": each.gain.to_json(),
            }
            for each in report.times_of_day
        ],
        "candidates": [_encode_trial(report, trial) for trial in report.findings.best],
        "hours_curve": [
            {
                **_encode_size(budget.size),
                "chosen": budget.chosen,
                "share": encode_shares(budget.score),
                "gain": budget.gain.to_json(),
                "meets_targets": budget.meets_targets,
                "within_limits": budget.within_limits,
            }
            for budget in report.budgets
        ],
        "hours_saved": report.hours_saved.to_json(),
        "hours_summary": report.hours_summary,
    }


def encode_roster_tables(report: RosterReport) -> dict[str, bytes]:
    table = pl.DataFrame(format_roster_rows(report.published.roster), infer_schema_length=None)
    reserved = pl.when("reserved").then(pl.lit("yes")).alias("reserved")
    return {"roster.csv": encode_csv(table.with_columns(reserved))}


def _encode_trial(report: RosterReport, trial: ScoredCandidate[RosterCandidate]) -> Json:
    solved = trial.candidate.design and trial.candidate.design.solved
    solver = solved and {key: getattr(solved, key) for key in ("status", "objective", "bound")}
    return {
        **encode_trial(trial, report.baseline),
        **_encode_size(report.size(trial)),
        "excluded": trial.candidate.excluded,
        "solver": solver,
    }


def _encode_size(size: RosterSize) -> Json:
    return vars(size) | {"starts": [clock(start) for start in size.starts]}


def render_roster(report: RosterReport) -> dict[str, bytes]:
    need, versus = sum_by_hour(report.findings), capitalise_first(report.versus).replace("'", "’")
    sides = {
        versus: (report.baseline.strategy.roster, need.baseline_crews, GREY),
        "The proposal": (report.published.roster, need.crews, BLUE),
    }
    top = 1.1 * float(np.max([need.crews, need.baseline_crews, need.busy_units]))
    rows = max(len(roster.crews) for roster, _, _ in sides.values())
    return render_study(
        "roster.html",
        report,
        versus=versus,
        sides=[
            (
                _draw_day(title, crews, need.busy_units, colour, top),
                _draw_crews(roster, report.names, colour, rows),
            )
            for title, (roster, crews, colour) in sides.items()
        ],
        week=_draw_week(need),
        extra_crew=_draw_extra_crew(need, report.priority),
        times_of_day=_draw_times_of_day(report),
        budgets=_draw_budgets(report),
    )


def _draw_steps(name: str, values: Floats, colour: str, dash: str = "solid") -> Trace:
    steps = [*values, values[-1]]
    trace = charts.line(name, range(len(steps)), steps, colour, "%{y:.1f}", dash=dash)
    return trace | {"line": trace["line"] | {"shape": "hv"}}


def _average_day(hourly: Floats) -> Floats:
    return np.asarray(hourly.reshape(7, 24).mean(axis=0))


def _draw_day(title: str, crews: Floats, busy_units: Floats, colour: str, top: float) -> Chart:
    busy = _draw_steps("Units that the calls keep busy", _average_day(busy_units), ORANGE)
    data = [
        _draw_steps("Crews on duty", _average_day(crews), colour),
        busy | {"fill": "tozeroy", "fillcolor": "#c4500a22"},
    ]
    y_axis = charts.axis("", range=[0, top], automargin=False)
    return Chart(title, data, charts.hour_axis(), y_axis, 200, options={"margin": _MARGIN})


def _draw_crews(roster: Roster, names: dict[str, str], colour: str, rows: int) -> Chart:
    """Draw a bar for each crew. One that works past midnight goes on from the left."""
    kinds: dict[str, list[tuple[int, float, float, str]]] = {"Every day": [], "Some days": []}
    ordered = sorted(roster.crews, key=lambda c: (c.start_min, c.length_min, -len(c.weekdays)))
    for row, crew in enumerate(ordered):
        start, hours = crew.start_min / 60, crew.length_min / 60
        daily = len(crew.weekdays) == 7
        days = "every day" if daily else " ".join(WEEKDAYS[day] for day in crew.weekdays)
        who = f"{crew.name}, {names[crew.station]}"
        text = f"{who}: {hours:g} h from {clock(crew.start_min)}, {days}"
        parts = [(start, min(hours, 24 - start)), (0, min(start + hours - 24, start))]
        kind = kinds["Every day" if daily else "Some days"]
        kind += [(row, begins, length, text) for begins, length in parts if length > 0]
    data = []
    for (name, bars), shade in zip(kinds.items(), (colour, _LIGHT[colour]), strict=True):
        if bars:
            places, starts, lengths, texts = zip(*bars, strict=True)
            hover = {"hovertext": [charts.escaped(text) for text in texts], "hoverinfo": "text"}
            trace = charts.bars(name, lengths, places, shade, orientation="h", width=0.75)
            data.append(trace | hover | {"base": starts})
    y_axis = charts.axis("", range=[rows, -1], visible=False, automargin=False)
    title = f"Its {count(len(roster.crews), 'crew')}"
    options = {"barmode": "overlay", "margin": _MARGIN}
    height_px = 40 + min(max(_BAR_PX * rows, 80), _MOST_PX)
    return Chart(title, data, charts.hour_axis(), y_axis, height_px, options=options)


def _draw_week(need: HourlyNeed) -> Chart:
    data = [
        _draw_steps("Proposal", need.crews, BLUE),
        _draw_steps("Baseline", need.baseline_crews, GREY, "dash"),
        _draw_steps("Units that the calls keep busy", need.busy_units, ORANGE),
    ]
    noons = list(range(12, 168, 24))
    x_axis = charts.axis("", range=[0, 168], tickvals=noons, ticktext=WEEKDAYS, showgrid=False)
    y_axis = charts.axis("Crews", rangemode="tozero")
    return Chart("Crews on duty through the week", data, x_axis, y_axis)


def _draw_extra_crew(need: HourlyNeed, priority: int) -> Chart:
    def next_gain(crews: Floats) -> Floats:
        """Give what one more crew adds. Past the largest fleet simulated, that is nothing."""
        gains = np.pad(need.gain_by_crew, ((0, 0), (0, 1)))
        nth = crews.round().astype(int).clip(max=gains.shape[1] - 1)
        return 100 * _average_day(gains[np.arange(len(crews)), nth])

    data = [
        _draw_steps("Proposal", next_gain(need.crews), BLUE),
        _draw_steps("Baseline", next_gain(need.baseline_crews), GREY, "dash"),
    ]
    y_axis = charts.axis(f"Priority {priority} calls on time, per 100 hours", rangemode="tozero")
    note = "On sampled weeks. The flatter the line, the less is gained by moving hours."
    return Chart("What one more crew buys", data, charts.hour_axis(), y_axis, note=note)


def _draw_times_of_day(report: RosterReport) -> Chart | None:
    shown = [each for each in report.times_of_day if not math.isnan(each.gain.value)]
    if not shown:
        return None
    gains = [each.gain for each in shown]
    rows = [f"{clock(each.start_min)} to {clock(each.end_min)}" for each in shown]
    hover = [f"{row}: {count(each.calls, 'call')}" for row, each in zip(rows, shown, strict=True)]
    trace = charts.dots("", charts.percents(gains), range(len(shown)), INK, hover)
    return charts.row_chart(
        f"Priority {report.priority} on time, by three hours",
        rows,
        [charts.with_intervals(trace, gains, "x")],
        charts.gain_axis("Points against the baseline"),
        "On the test days, with 95% intervals.",
    )


def _draw_budgets(report: RosterReport) -> Chart | None:
    if report.priority not in report.comparison.gain:
        return None
    hours = [budget.size.hours_worked for budget in report.budgets]
    shares, goal = [report.share(budget.score) for budget in report.budgets], report.target.share
    hover = "%{x:,.0f} hours: %{y:.1f}%"
    line = charts.line("Designed", hours, charts.percents(shares), BLUE, hover, symbol="circle")
    at = [report.size(report.baseline).hours_worked]
    before = charts.percents([report.share(report.comparison.before)])
    data = [
        charts.with_intervals(line, shares, "y"),
        charts.dots("Baseline", at, before, GREY, ["Baseline"], "diamond", 12),
    ]
    # A target far above the curve would flatten it.
    if goal <= max(share.value for share in shares) + 0.1:
        data.append(charts.target_share_line(goal, hours[0], hours[-1]))
    axes = charts.axis("Hours worked a week", tickformat=",d"), charts.percent_axis("Calls on time")
    return Chart(f"Priority {report.priority} calls on time, against hours", data, *axes)
