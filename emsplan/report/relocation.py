"""report.html for a relocation study."""

from collections.abc import Sequence
from typing import Any

from emsplan.relocation.document import fixed_name
from emsplan.report import charts, words
from emsplan.report.charts import BLUE, GREEN, ORANGE, Chart
from emsplan.report.opening import opening
from emsplan.report.page import render
from emsplan.report.sheets import compliance_sheet
from emsplan.report.words import Answer, Json, Tile, candidate
from emsplan.wording import count, gain_text, station_names

# Each policy in a few words, with its colour and symbol.
_POLICIES = {
    "none": ("units return to their own stations", "", ""),
    "poisson-risk": ("moves that cut the risk of an area with no free unit", BLUE, "circle"),
    "dmexclp": ("moves that add the most expected coverage", ORANGE, "square"),
    "compliance": ("a fixed table of stations to cover", GREEN, "diamond"),
}
_STARTS = {
    "optimised": "the optimised fixed plan",
    "proportional": "units in proportion to demand",
    "historical": "each day’s units as the log shows them",
}


def render_relocation(result: dict[str, Any]) -> dict[str, bytes]:
    trials = next(sweep["trials"] for sweep in result["sweeps"] if sweep["start"] == "optimised")
    parts = [_gain_by_moves(result, trials, part) for part in ("validation", "test")]
    return compliance_sheet(result) | render(
        "relocation.html",
        result=result,
        answer=answer(result),
        names=station_names(result["stations"]),
        gain_charts=parts,
        summaries={method: style[0] for method, style in _POLICIES.items()},
        starts=_STARTS,
        fixed=fixed_name(result),
        settings_text=_settings_text,
    )


def answer(result: Json) -> Answer:
    chosen, fixed = candidate(result, result["method"]), candidate(result, result["baseline"])
    share, versus = chosen["share"].get("1"), fixed_name(result)
    if chosen is fixed:
        more = (
            "That plan places the crews anew, so its stations may not be today’s. Within the "
            "limits, no policy was clearly better on the validation days."
        )
        return opening(result, "Keep units at their stations", versus, versus, share, more=more)
    daily = chosen["per_day"]["test"]
    further_km = words.signed(f"{daily['km'] - fixed['per_day']['test']['km']:+,.0f}")
    moves = Tile(
        f"{daily['moves']:,.0f} moves",
        "a day, over the whole fleet",
        f"{further_km} km of driving a day, in straight lines",
    )
    action = f"Move free units into gaps, by the policy {chosen['method']}"
    return opening(result, action, "this policy", versus, share, tiles=[moves])


def _settings_text(trial: Json) -> str:
    return ", ".join(f"{name} {value:g}" for name, value in trial["parameters"].items())


def _gain_by_moves(result: Json, trials: Sequence[Json], part: str) -> Chart | None:
    def gain(trial: Json) -> Any:
        return trial["validation_gain"] if part == "validation" else trial["gain"].get("1")

    def dots(name: str, shown: Sequence[Json], colour: str, symbol: str, size: int) -> charts.Trace:
        moves = [trial["per_day"][part]["moves"] for trial in shown]
        hover = [f"{_settings_text(trial)}: {gain_text(gain(trial))} points" for trial in shown]
        return charts.dots(
            name, moves, charts.percents(map(gain, shown)), colour, hover, symbol, size
        )

    data = []
    for best in result["candidates"]:
        if best["method"] != result["baseline"] and gain(best):
            _, colour, symbol = _POLICIES[best["method"]]
            tried = [trial for trial in trials if trial["method"] == best["method"]]
            data.append(dots("", tried, colour, f"{symbol}-open", 7))
            top = dots(best["method"], [best], colour, symbol, 11)
            data.append(charts.with_intervals(top, [gain(best)], "y"))
    layout = {
        "xaxis": charts.axis("Moves a day", rangemode="tozero"),
        "yaxis": charts.gain_axis("Gain in priority 1 on time, points"),
    }
    title = f"On {count(len(result['days'][part]), f'{part} day')}"
    return Chart(title, data, layout, 320) if data else None
