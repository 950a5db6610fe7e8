"""The simulator beside the log: its charts, and the page that `validate` writes."""

from collections.abc import Mapping

from emsplan.report import charts
from emsplan.report.breakdown import FEWEST_PLOTTED
from emsplan.report.cells import FEWEST_JUDGED
from emsplan.report.charts import BLUE, GREY, Chart
from emsplan.report.page import render
from emsplan.report.words import Answer, Json, Tile, span_text
from emsplan.wording import count, percent

_MOST_AREAS = 30


def render_validation(fit: Json, service: str) -> dict[str, bytes]:
    tiles, sentence = [], "The log has no response times to check it against."
    if fit["observed"] and (seen := fit["observed"]["by_priority"].get("1")):
        made = fit["simulated"]["by_priority"]["1"]
        shares = [percent(side["on_time"], side["calls"]) for side in (seen, made)]
        days = fit["days"]
        sentence = f"On {count(len(days), 'day')} that it was not fitted on, {span_text(days)}."
        tiles = [
            Tile(shares[0], "of priority 1 on time in the log"),
            Tile(shares[1], "in the simulator"),
        ]
    return render(
        "validation.html",
        answer=Answer("Does the simulator behave like the service?", sentence, tiles),
        fit=fit,
        service=service,
        fit_charts=fit_charts(fit),
        fewest_plotted=FEWEST_PLOTTED,
    )


def fit_charts(fit: Json | None) -> list[Chart]:
    if not fit:
        return []
    busiest = sorted(fit["by_area"].items(), key=lambda item: -item[1]["calls"])[:_MOST_AREAS]
    areas = {fit["area_names"][area] + " (poor)" * match["poor"]: match for area, match in busiest}
    found = [
        _rows("by area, busiest first", areas),
        _rows("by hour", {f"From {start}": match for start, match in fit["by_hour"].items()}),
        _rows(
            "by calls in the hour before",
            {f"{n} calls": match for n, match in fit["by_load"].items()},
        ),
    ]
    return [chart for chart in found if chart]


def _rows(title: str, matches: Mapping[str, Json]) -> Chart | None:
    shown = {name: match for name, match in matches.items() if match["calls"] >= FEWEST_JUDGED}
    if len(shown) < 2:
        return None
    data = [
        charts.dots(
            label,
            [100 * match[side] for match in shown.values()],
            range(len(shown)),
            colour,
            [
                f"{name}: {percent(m[side])} of {count(m['calls'], 'call')}"
                for name, m in shown.items()
            ],
            symbol,
        )
        for label, side, colour, symbol in (
            ("Log", "observed", GREY, "diamond-open"),
            ("Simulated", "simulated", BLUE, "circle"),
        )
    ]
    axis = charts.percent_axis("Priority 1 calls on time")
    return charts.row_chart(f"Logged and simulated, {title}", list(shown), data, axis)
