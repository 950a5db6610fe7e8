"""The simulator beside the log: its charts, and the page that `validate` writes."""

from collections.abc import Mapping
from typing import Any

from emsplan.report import charts
from emsplan.report.breakdown import FEWEST_JUDGED, FEWEST_PLOTTED
from emsplan.report.charts import BLUE, GREY, Chart
from emsplan.report.page import render
from emsplan.report.tables import Cell, Row
from emsplan.report.verdict import Answer, Tile
from emsplan.studies.validation import LoggedAndSimulated, Validation, fits_poorly
from emsplan.wording import count, minutes, percent, span_text, with_minus_signs

_MOST_AREAS = 30


def render_validation(fit: Validation, service: str) -> dict[str, bytes]:
    tiles, sentence = [], "The log has no response times to check it against."
    if fit.observed and (seen := fit.observed.by_priority.get(fit.priority)):
        made, days = fit.simulated.by_priority[fit.priority], count(len(fit.days), "day")
        sentence = f"On {days} that it was not fitted on, {span_text(fit.days)}."
        label = f"of priority {fit.priority} on time in the log"
        tiles = [
            Tile(percent(seen.on_time, seen.calls), label),
            Tile(percent(made.on_time, made.calls), "in the simulator"),
        ]
    return render(
        "validation.html",
        answer=Answer("Does the simulator behave like the service?", sentence, tiles),
        service=service,
        **draw_fit(fit),
    )


def _tabulate(fit: Validation) -> list[Row]:
    """Put the log beside the simulator, for each priority with enough logged responses."""
    rows, logged = [], fit.observed.by_priority if fit.observed else {}
    for priority, seen in logged.items():
        made, calls = fit.simulated.by_priority[priority], count(seen.calls, "logged response")
        row: Row = {"Priority": Cell(f"Priority {priority}", note=calls)}
        for title, old, new in (
            ("Mean response, min", seen.mean_min, made.mean_min),
            ("90th percentile, min", seen.p90_min, made.p90_min),
        ):
            off = Cell("–")
            if old and new:
                style = "bad" if fits_poorly(old, new) else ""
                off = Cell(with_minus_signs(f"{new / old - 1:+.1%}"), style)
            row[f"{title}\nLog"], row[f"{title}\nSimulated"] = minutes(old), minutes(new)
            row[f"{title}\nOff by"] = off
        row["On time\nLog"] = percent(seen.on_time, seen.calls)
        row["On time\nSimulated"] = percent(made.on_time, made.calls)
        if seen.calls >= FEWEST_PLOTTED:
            rows.append(row)
    return rows


def draw_fit(fit: Validation | None) -> dict[str, Any]:
    """Give what the template fit.html needs."""
    if not fit:
        return {"fit": None}
    busiest = sorted(fit.by_area.items(), key=lambda item: -item[1].calls)[:_MOST_AREAS]
    views = {
        "by area, busiest first": {
            fit.area_names[area] + (" (poor)" if match.poor else ""): match
            for area, match in busiest
        },
        "by hour": {f"From {start}": match for start, match in fit.by_hour.items()},
        "by calls in the hour before": {f"{n} calls": match for n, match in fit.by_load.items()},
    }
    found = (_draw_matches(title, matches, fit.priority) for title, matches in views.items())
    return {"fit": fit, "fit_table": _tabulate(fit), "fit_charts": list(found)}


def _draw_matches(
    title: str, matches: Mapping[str, LoggedAndSimulated], priority: int
) -> Chart | None:
    shown = {name: match for name, match in matches.items() if match.calls >= FEWEST_JUDGED}
    if len(shown) < 2:
        return None
    data = []
    for label, shares, colour, symbol in (
        ("Log", [match.observed for match in shown.values()], GREY, "diamond-open"),
        ("Simulated", [match.simulated for match in shown.values()], BLUE, "circle"),
    ):
        hover = [
            f"{name}: {percent(share)} of {count(shown[name].calls, 'call')}"
            for name, share in zip(shown, shares, strict=True)
        ]
        points = charts.rounded(shares, 100)
        data.append(charts.dots(label, points, range(len(shown)), colour, hover, symbol))
    axis = charts.percent_axis(f"Priority {priority} calls on time")
    return charts.row_chart(f"Logged and simulated, {title}", list(shown), data, axis)
