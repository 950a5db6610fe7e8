"""report.html for a roster study."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from emsplan.core.roster import Roster
from emsplan.report import charts
from emsplan.report.charts import BLUE, GREY, INK, ORANGE, SKY, Chart, Trace
from emsplan.report.opening import opening
from emsplan.report.page import render
from emsplan.report.words import Answer, Json, Tile, gain_tile
from emsplan.rostering import sentences
from emsplan.rostering.study import FOLLOWING, RosterFindings
from emsplan.wording import clock, count, station_names

_SUMMARIES = {
    "current": "The baseline’s crews, as they are.",
    "proportional": "Assumed: a flat fleet, with units in proportion to demand.",
    "program": "Shifts and stations from the integer program, then stations by a queueing model.",
    "polished": "The same, after the changes that the simulator found better.",
    "cautious": "As program, held to half of each limit.",
    FOLLOWING: "Crews in proportion to the calls of each hour and each station.",
}
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_BAR_PX, _MOST_PX = 7, 460


def render_roster(document: dict[str, Any], findings: RosterFindings) -> dict[str, bytes]:
    versus = sentences.versus(document).replace("'", "’")
    sides = {
        versus[0].upper() + versus[1:]: (findings.baseline.strategy.roster, "baseline_crews", GREY),
        "The proposal": (findings.chosen.strategy.roster, "crews", BLUE),
    }
    need, names = document["need_by_hour"], station_names(document["stations"])
    top = 1.1 * max(hour[key] for hour in need for key in ("crews", "baseline_crews", "busy_units"))
    rows = max(len(roster.crews) for roster, _, _ in sides.values())
    return render(
        "roster.html",
        study=document,
        answer=answer(document),
        versus=versus,
        names=names,
        sides=[
            (_day(title, need, key, colour, top), _bars(roster, names, colour, rows))
            for title, (roster, key, colour) in sides.items()
        ],
        shifts=_shifts(document["roster"], names),
        week=_week(need),
        worth=_worth(need),
        blocks=_blocks(document["by_block"]),
        curve=_curve(document),
        summaries=_SUMMARIES,
        on_duty=sentences.on_duty_text,
    )


def answer(document: Json) -> Answer:
    versus = sentences.versus(dict(document))
    chosen, baseline = (sentences.entry(dict(document), side) for side in ("method", "baseline"))
    on_duty = sentences.on_duty_text(chosen)
    action = f"Put {on_duty} crews on duty, for {chosen['hours_worked']:,.0f} hours a week"
    if chosen is baseline:
        action = f"Keep {versus}"
    tiles = []
    following = document["against_demand_following"]
    if following and "1" in following["gain"] and document["method"] != FOLLOWING:
        tiles.append(gain_tile(following["gain"]["1"], "against crews that follow calls per hour"))
    if document["changed"]:
        label = f"to crews, from {baseline['crews']} before to {chosen['crews']}"
        tiles.append(Tile(count(document["changed"], "change"), label))
    # A roster for fewer hours is not meant to gain.
    doubt = "" if chosen["hours_worked"] < 0.99 * baseline["hours_worked"] else None
    subject = f"its {count(chosen['crews'], 'crew')}"
    more = "Within the limits, nothing was clearly better." * (chosen is baseline)
    share = chosen["share"].get("1")
    spans: list[list[str]] = []
    for block in sentences.losing_blocks(dict(document)):
        if spans and spans[-1][1] == block["from"]:
            spans[-1][1] = block["to"]
        else:
            spans.append([block["from"], block["to"]])
    lost = [f"from {start} to {end}" for start, end in spans]
    return opening(
        document,
        action,
        subject,
        versus,
        share,
        more=more,
        tiles=tiles,
        doubt=doubt,
        hours_lost=lost,
    )


def _hour_axis(title: str = "") -> dict[str, Any]:
    ticks = list(range(0, 25, 6))
    return charts.axis(
        title, range=[0, 24], tickvals=ticks, ticktext=[clock(60 * t) for t in ticks]
    )


def _steps(
    name: str, values: Sequence[float], colour: str, hover: str, dash: str = "solid"
) -> Trace:
    trace = charts.line(
        name, range(len(values) + 1), [*values, values[-1]], colour, hover, dash=dash
    )
    return trace | {"line": trace["line"] | {"shape": "hv"}}


def _daily(need: Sequence[Json], key: str) -> list[float]:
    return list(np.reshape([hour[key] for hour in need], (7, 24)).mean(axis=0))


def _day(title: str, need: Sequence[Json], key: str, colour: str, top: float) -> Chart:
    busy = _steps("Units that the calls keep busy", _daily(need, "busy_units"), ORANGE, "%{y:.1f}")
    data = [
        _steps("Crews on duty", _daily(need, key), colour, "%{y:.1f}"),
        busy | {"fill": "tozeroy", "fillcolor": "#c4500a22"},
    ]
    y_axis = charts.axis("", range=[0, top], automargin=False)
    layout = {"xaxis": _hour_axis(), "yaxis": y_axis, "margin": _MARGIN}
    return Chart(title, data, layout, 200)


# The same on the demand curve and the bars under it, so that their hours line up.
_MARGIN = {"l": 34, "r": 20, "t": 4, "b": 26}


def _bars(roster: Roster, names: dict[str, str], colour: str, rows: int) -> Chart:
    """A row a crew. One that works past midnight goes on from the left."""
    kinds: dict[str, list[tuple[int, float, float, str]]] = {"Every day": [], "Some days": []}
    ordered = sorted(roster.crews, key=lambda c: (c.start_min, c.length_min, -len(c.weekdays)))
    for row, crew in enumerate(ordered):
        start, hours = crew.start_min / 60, crew.length_min / 60
        days = "every day" if len(crew.weekdays) == 7 else " ".join(_DAYS[d] for d in crew.weekdays)
        text = (
            f"{crew.name}, {names[crew.station]}: {hours:g} h from {clock(crew.start_min)}, {days}"
        )
        parts = [(start, min(hours, 24 - start)), (0, min(start + hours - 24, start))]
        kind = kinds["Every day" if len(crew.weekdays) == 7 else "Some days"]
        kind += [(row, begins, length, text) for begins, length in parts if length > 0]
    data = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": [bar[0] for bar in bars],
            "base": [bar[1] for bar in bars],
            "x": [bar[2] for bar in bars],
            "width": 0.75,
            "marker": {"color": shade},
            "hovertext": [charts.escaped(bar[3]) for bar in bars],
            "hoverinfo": "text",
        }
        for (name, bars), shade in zip(kinds.items(), (colour, _LIGHT[colour]), strict=True)
        if bars
    ]
    y_axis = charts.axis("", range=[rows, -1], visible=False, automargin=False)
    layout = {"xaxis": _hour_axis(), "yaxis": y_axis, "barmode": "overlay", "margin": _MARGIN}
    height_px = 40 + min(max(_BAR_PX * rows, 80), _MOST_PX)
    return Chart(f"Its {count(len(roster.crews), 'crew')}", data, layout, height_px)


_LIGHT = {BLUE: SKY, GREY: "#b7c0ca"}


def _shifts(rows: Sequence[Json], names: dict[str, str]) -> list[Json]:
    """The crews, gathered by shift and type."""
    found: dict[tuple[Any, ...], Counter[str]] = {}
    for row in rows:
        shift = row["start"], row["hours"], row["days"] or "every day", row["type"]
        found.setdefault(shift, Counter())[names[row["station"]]] += 1
    return [
        dict(zip(("start", "hours", "days", "type"), shift, strict=True))
        | {"crews": at.total(), "stations": [s + f" ×{n}" * (n > 1) for s, n in at.items()]}
        for shift, at in found.items()
    ]


def _week_axis() -> dict[str, Any]:
    return charts.axis(
        "", range=[0, 168], tickvals=list(range(12, 168, 24)), ticktext=_DAYS, showgrid=False
    )


def _week(need: Sequence[Json]) -> Chart:
    series = (
        ("Proposal", "crews", BLUE, "solid"),
        ("Baseline", "baseline_crews", GREY, "dash"),
        ("Units that the calls keep busy", "busy_units", ORANGE, "solid"),
    )
    data = [
        _steps(name, [hour[key] for hour in need], colour, "%{y:.1f}", dash)
        for name, key, colour, dash in series
    ]
    layout = {"xaxis": _week_axis(), "yaxis": charts.axis("Crews", rangemode="tozero")}
    return Chart("Crews on duty through the week", data, layout)


def _worth(need: Sequence[Json]) -> Chart:
    def further(key: str) -> list[float]:
        gains = [[*hour["gain_by_crew"], 0][: round(hour[key]) + 1][-1] for hour in need]
        return list(100 * np.reshape(gains, (7, 24)).mean(axis=0))

    data = [
        _steps("Proposal", further("crews"), BLUE, "%{y:.1f}"),
        _steps("Baseline", further("baseline_crews"), GREY, "%{y:.1f}", "dash"),
    ]
    y_axis = charts.axis("Priority 1 calls on time, per 100 hours", rangemode="tozero")
    note = "On sampled weeks. The flatter the line, the less is gained by moving hours."
    return Chart(
        "What one more crew buys", data, {"xaxis": _hour_axis(), "yaxis": y_axis}, note=note
    )


def _blocks(blocks: Sequence[Json]) -> Chart | None:
    shown = [block for block in blocks if block["gain"]["value"] is not None]
    if not shown:
        return None
    gains, rows = [b["gain"] for b in shown], [f"{b['from']} to {b['to']}" for b in shown]
    hover = [f"{row}: {count(b['calls'], 'call')}" for row, b in zip(rows, shown, strict=True)]
    trace = charts.dots("", charts.percents(gains), range(len(shown)), INK, hover)
    return charts.row_chart(
        "Priority 1 on time, by three hours",
        rows,
        [charts.with_intervals(trace, gains, "x")],
        charts.gain_axis("Points against the baseline"),
        "On the test days, with 95% intervals.",
    )


def _curve(document: Json) -> Chart | None:
    points = [point for point in document["hours_curve"] if "1" in point["share"]]
    if not points:
        return None
    hours, shares = [p["hours_worked"] for p in points], [p["share"]["1"] for p in points]
    hover = "%{x:,.0f} hours: %{y:.1f}%"
    line = charts.line("Designed", hours, charts.percents(shares), BLUE, hover, symbol="circle")
    baseline, goal = sentences.entry(dict(document), "baseline"), document["targets"]["1"]["share"]
    at, share = [baseline["hours_worked"]], charts.percents([baseline["share"]["1"]])
    data = [
        charts.with_intervals(line, shares, "y"),
        charts.dots("Baseline", at, share, GREY, ["Baseline"], "diamond", 12),
    ]
    # A target far above the curve would flatten it.
    if goal <= max(share["value"] for share in shares) + 0.1:
        data.append(
            charts.target_line(f"{100 * goal:g}%", hours[:1] + hours[-1:], [100 * goal] * 2)
        )
    layout = {
        "xaxis": charts.axis("Hours worked a week", tickformat=",d"),
        "yaxis": charts.percent_axis("Calls on time"),
    }
    return Chart("Priority 1 calls on time, against hours", data, layout)
