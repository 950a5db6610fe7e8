"""The charts of a plan's page."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from emsplan.core.targets import Targets
from emsplan.report import charts
from emsplan.report.breakdown import FEWEST_PLOTTED, FEWEST_SHOWN, Group, reached
from emsplan.report.charts import BLUE, GREY, ORANGE, SKY, Chart
from emsplan.report.plan import PlanReport
from emsplan.studies.candidates import Candidate, ScoredCandidate
from emsplan.studies.features import Features
from emsplan.wording import count, gain_text, percent, share_text

PLAN = "This plan"
# Each class of coverage, best first: what it means, its colour, and that of text on it.
CLASSES = {
    "total": ("every unit needed, on time", BLUE, "white"),
    "total-late": ("every unit needed, some late", "#9cc7e8", charts.INK),
    "partial": ("some of the units, on time", "#f8d9a8", charts.INK),
    "partial-late": ("some of the units, late", "#eb9a4f", charts.INK),
    "null": ("no unit", "#7a2e05", "white"),
}
_MOST_AREAS = 12


def draw_curves(calls: pl.DataFrame, targets: Targets, baseline: str | None) -> list[Chart]:
    """Draw each priority's share reached by the minute. `baseline` is None if it is the plan."""
    return [
        _draw_curve(group, int(priority), targets, baseline)
        for (priority,), group in calls.sort("priority").group_by("priority", maintain_order=True)
        if group.height >= FEWEST_PLOTTED
    ]


def _draw_curve(
    calls: pl.DataFrame, priority: int, targets: Targets, baseline: str | None
) -> Chart:
    within_min, target = targets.threshold(priority), 1 - targets.late_share(priority)
    minutes = np.linspace(0, 2.5 * within_min, 81)
    hover = "%{y:.1f}% within %{x:.1f} min"
    data = [charts.line(PLAN, minutes, 100 * reached(calls["plan_min"], minutes), BLUE, hover)]
    if baseline:
        shares = 100 * reached(calls["baseline_min"], minutes)
        data.append(charts.line(baseline, minutes, shares, GREY, hover, dash="dash"))
    goal = f"{100 * target:g}% within {within_min:g} min"
    data.append(charts.dots("Target", [within_min], [100 * target], ORANGE, [goal], "diamond", 12))
    upright = {"type": "line", "x0": within_min, "x1": within_min, "y0": 0, "y1": 100 * target}
    options = {"shapes": [upright | {"line": {"color": ORANGE, "width": 1, "dash": "dot"}}]}
    x_axis = charts.axis("Minutes from call to scene", range=[0, 2.5 * within_min])
    y_axis = charts.percent_axis("Calls reached", range=[0, 102])
    title = f"Priority {priority}: {percent(int(calls['plan'].sum()), calls.height)} on time"
    note = f"{count(calls.height, 'call')}. The target is {goal}."
    return Chart(title, data, x_axis, y_axis, 260, note, options)


def draw_method_gains(report: PlanReport) -> Chart | None:
    trials, baseline = [t for t in report.ranked if t is not report.baseline], report.baseline.test
    if not trials or report.priority not in baseline.days.kpi.by_priority:
        return None
    weekdays, days = len(baseline.days.days), len(baseline.period.days)
    gains = [report.gain(trial.test.period, baseline.period) for trial in trials]
    series = [(count(days, "test day"), gains, BLUE, "circle")]
    if days > weekdays:
        gains = [report.gain(trial.test.days, baseline.days) for trial in trials]
        series.append((f"The {count(weekdays, report.weekday)} among them", gains, SKY, "square"))
    data = []
    for place, (name, gains, colour, symbol) in enumerate(series):
        rows = np.arange(len(trials)) + 0.34 * (place - (len(series) - 1) / 2)
        hover = [f"{name}: {gain_text(gain)} points" for gain in gains]
        trace = charts.dots(name, charts.percents(gains), rows, colour, hover, symbol, 8)
        data.append(charts.with_intervals(trace, gains, "x"))
    return charts.row_chart(
        f"Gain in priority {report.priority} calls on time over {report.versus}",
        [_label_method(report, trial) for trial in trials],
        data,
        charts.gain_axis("Percentage points"),
        "Lines are 95% intervals, paired by day. One that crosses zero is inside the noise.",
    )


def _label_method(report: PlanReport, trial: ScoredCandidate[Candidate]) -> str:
    return trial.candidate.method + (" (chosen)" if trial is report.chosen else "")


def draw_coverage(report: PlanReport) -> Chart | None:
    scored = {
        _label_method(report, trial): found.class_shares
        for trial in report.ranked
        if (found := trial.test.coverage)
    }
    if not scored or None in next(iter(scored.values())).values():
        return None
    data = []
    for name, (meaning, colour, ink) in CLASSES.items():
        shares, label = [each[name] for each in scored.values()], f"{name.capitalize()}: {meaning}"
        bars = charts.bars(label, charts.rounded(shares, 100), range(len(shares)), colour)
        bars |= {
            "orientation": "h",
            "text": [f"{share:.0%}" if (share or 0) >= 0.04 else "" for share in shares],
            "textposition": "inside",
            "textangle": 0,
            "insidetextanchor": "middle",
            "textfont": {"color": ink},
            "hovertemplate": f"{name}: %{{x:.1f}}%<extra></extra>",
        }
        data.append(bars)
    x_axis = charts.percent_axis("Share of incidents", range=[0, 100])
    return charts.row_chart("Incidents by class of coverage", list(scored), data, x_axis)


def draw_areas(
    groups: Sequence[Group],
    names: Sequence[str],
    priority: int,
    target: float,
    baseline: str | None,
) -> Chart | None:
    if not groups:
        return None
    shown = groups[:_MOST_AREAS]
    rows, shares = range(len(shown)), [group.plan for group in shown]
    hover = [f"{names[g.key]}: {share_text(g.plan)} of {count(g.calls, 'call')}" for g in shown]
    plan = charts.dots(PLAN, charts.percents(shares), rows, BLUE, hover)
    data = [charts.with_intervals(plan, shares, "x")]
    if baseline:
        hover = [f"{baseline}: {percent(group.baseline)}" for group in shown]
        before = [100 * group.baseline for group in shown]
        data.append(charts.dots(baseline, before, rows, GREY, hover, "diamond-open"))
    data.append(charts.target_line(f"{100 * target:g}%", [100 * target] * 2, [-0.5, len(shown)]))
    which = "by area" if len(shown) == len(groups) else f"in the {len(shown)} worst-served areas"
    return charts.row_chart(
        f"Priority {priority} calls on time {which}",
        [names[group.key] for group in shown],
        data,
        charts.percent_axis("Calls on time"),
        "Lines are 95% intervals.",
    )


def draw_hours(
    length: int, groups: Sequence[Group], priority: int, target: float, baseline: str | None
) -> Chart | None:
    if len(groups) < 2:
        return None
    middles = [group.key + length / 2 for group in groups]
    shares = [group.plan for group in groups]
    hover = "%{customdata}: %{y:.1f}%"
    blocks = {"customdata": [f"{hours_text(g.key, length)}, {g.calls:,} calls" for g in groups]}
    plan = charts.line(PLAN, middles, charts.percents(shares), BLUE, hover, symbol="circle")
    plan = charts.with_intervals(plan, shares, "y")
    plan["error_y"]["color"] = "#a9c8e1"
    data: list[charts.Trace] = [plan | blocks]
    if baseline:
        before = [100 * group.baseline for group in groups]
        data.append(charts.line(baseline, middles, before, GREY, hover, dash="dash") | blocks)
    data.append(charts.target_share_line(target, 0, 24))
    axes = charts.hour_axis("Local time of the call"), charts.percent_axis("Calls on time")
    note = "Upright lines are 95% intervals."
    if length > 1:
        note += f" Hours are merged in blocks of {length}, to hold enough calls."
    return Chart(f"Priority {priority} calls on time by hour", data, *axes, 320, note)


def hours_text(first: int, length: int) -> str:
    return f"{first:02}:00–{first + length:02}:00"


def draw_volume(features: Features) -> Chart | None:
    split = features.split
    counts = dict(features.world.calls["day"].value_counts().iter_rows())
    periods: Sequence[tuple[str, Sequence[date], str]] = (
        ("Training period", split.fit, "#b7c0ca"),
        ("Validation period", split.period("validation"), SKY),
        ("Test period", split.period("test"), BLUE),
    )
    data, hover = [], "%{x|%a %-d %b %Y}: %{y} calls<extra></extra>"
    for name, days, colour in periods:
        if shown := {str(day): counts[day] for day in days if counts.get(day, 0) >= FEWEST_SHOWN}:
            bars = charts.bars(name, shown, shown.values(), colour, hovertemplate=hover)
            bars["marker"]["line"] = {"width": 0}
            data.append(bars)
    axes = charts.axis("", type="date", showgrid=False), charts.axis("Calls a day")
    options = {"bargap": 0.1 if len(split.history) < 100 else 0}
    note = f"A blank day is missing from the log, or has fewer than {FEWEST_SHOWN} calls."
    return Chart("The calls behind this plan", data, *axes, 180, note, options) if data else None
