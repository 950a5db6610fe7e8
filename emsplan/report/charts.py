"""Charts as Plotly's plain JSON, which is far quicker to build than its figure objects."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from emsplan.core.intervals import Interval

# After Okabe and Ito, darkened for text. No chart tells two series apart by hue alone.
BLUE, GREY, ORANGE, GREEN, PURPLE = "#0b62a4", "#737d89", "#c4500a", "#007a5a", "#a8508a"
SKY, INK, RULE = "#56a5dc", "#1b2633", "#e4e8ec"

Trace = dict[str, Any]

_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;"})
_SHORT_LABEL, _LONGEST_LABEL = 14, 24
_ROW_PX = 28


@dataclass(frozen=True)
class Chart:
    title: str
    data: list[Trace]
    x_axis: dict[str, Any]
    y_axis: dict[str, Any]
    height_px: int = 280
    note: str = ""
    options: dict[str, Any] = field(default_factory=dict)  # further keys of Plotly's layout
    extra: dict[str, Any] = field(default_factory=dict)  # for the page's script

    @property
    def layout(self) -> dict[str, Any]:
        return {"xaxis": self.x_axis, "yaxis": self.y_axis, **self.options}

    @property
    def named(self) -> list[Trace]:
        """The traces of the legend, which the page draws so that it wraps on a phone."""
        return [trace for trace in self.data if trace.get("name")]


def escaped(text: str) -> str:
    """Escape a user's text, since Plotly reads tags, links and `%{...}` in any text."""
    return text.translate(_ENTITIES)


def labels(names: Sequence[str]) -> list[str]:
    """Shorten users' names for an axis or a map. Hover text and tables give them whole.

    A long name loses the opening words that many share, as in "EMS Station 4 - Kempsville".
    """
    openings = [[name[: i + 1] for i, at in enumerate(name[:-1]) if at == " "] for name in names]
    shared = Counter(opening for each in openings for opening in each)
    found = []
    for name, each in zip(names, openings, strict=True):
        common = [opening for opening in each if shared[opening] >= max(len(names) / 3, 4)]
        # A bare number would pass for a count of units.
        rests = [rest for at in common if not (rest := name.removeprefix(at)).isdigit()]
        text = rests[-1] if rests and len(name) > _SHORT_LABEL else name
        text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
        found.append(escaped(text))
    return found


def rounded(values: Iterable[Any], scale: float = 1, digits: int = 2) -> list[float | None]:
    return [
        None if value is None or not math.isfinite(value) else round(float(scale * value), digits)
        for value in values
    ]


def line(
    name: str,
    x: Iterable[Any],
    y: Iterable[Any],
    colour: str,
    hover: str,
    *,
    dash: str = "solid",
    symbol: str = "",
) -> Trace:
    """Draw a line. `hover` is one of Plotly's templates, and must hold no user's text."""
    return {
        "type": "scatter",
        "mode": "lines+markers" if symbol else "lines",
        "name": name,
        "x": rounded(x),
        "y": rounded(y),
        "line": {"color": colour, "width": 2.2, "dash": dash},
        "marker": {"color": colour, "size": 6, "symbol": symbol or "circle"},
        "hovertemplate": f"{escaped(name)}<br>{hover}<extra></extra>",
    }


def dots(
    name: str,
    x: Iterable[Any],
    y: Iterable[Any],
    colour: str,
    hover: Sequence[str],
    symbol: str = "circle",
    size: int = 9,
) -> Trace:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": rounded(x),
        "y": rounded(y),
        "marker": {"color": colour, "size": size, "symbol": symbol},
        "hovertext": [escaped(text) for text in hover],
        "hoverinfo": "text",
        "cliponaxis": False,
    }


def bars(name: str, x: Iterable[Any], y: Iterable[Any], colour: str, **options: Any) -> Trace:
    trace = {"type": "bar", "name": name, "x": list(x), "y": list(y), "marker": {"color": colour}}
    return trace | options


def percents(intervals: Iterable[Interval]) -> list[float | None]:
    return rounded((interval.value for interval in intervals), 100)


def with_intervals(trace: Trace, intervals: Sequence[Interval], axis: str) -> Trace:
    above = rounded((abs(each.high - each.value) for each in intervals), 100)
    below = rounded((abs(each.value - each.low) for each in intervals), 100)
    errors = {"array": above, "arrayminus": below, "width": 0, "thickness": 1.6}
    return trace | {f"error_{axis}": errors | {"color": trace["marker"]["color"]}}


def target_line(goal: str, x: Sequence[float], y: Sequence[float]) -> Trace:
    trace = line(f"Target, {goal}", x, y, ORANGE, "", dash="dot")
    return trace | {"hovertemplate": None, "hoverinfo": "skip"}


def target_share_line(share: float, first: float, last: float) -> Trace:
    """Draw the target share as a level line between two values of x."""
    return target_line(f"{100 * share:g}%", [first, last], [100 * share] * 2)


def axis(title: str, **options: Any) -> dict[str, Any]:
    return {
        "title": {"text": title, "standoff": 8, "font": {"size": 12}},
        "gridcolor": RULE,
        "zeroline": False,
        "fixedrange": True,
        "automargin": True,
        "ticklabelstandoff": 4,
        **options,
    }


def percent_axis(title: str, **options: Any) -> dict[str, Any]:
    return axis(title, ticksuffix="%", **options)


def gain_axis(title: str) -> dict[str, Any]:
    return axis(title, zeroline=True, zerolinecolor=INK, rangemode="tozero")


def hour_axis(title: str = "") -> dict[str, Any]:
    ticks = list(range(0, 25, 6))
    return axis(title, range=[0, 24], tickvals=ticks, ticktext=[f"{t:02}:00" for t in ticks])


def count_axis(title: str, counts: Sequence[int]) -> dict[str, Any]:
    """Make an axis with ticks at whole numbers only."""
    return axis(title, **({"dtick": 1} if max(counts) - min(counts) < 12 else {}))


def row_chart(
    title: str, rows: Sequence[str], data: list[Trace], x_axis: dict[str, Any], note: str = ""
) -> Chart:
    """Make a chart with a row for each name, the first on top. A trace's y is the row number."""
    y_axis = axis(
        "",
        tickvals=list(range(len(rows))),
        ticktext=labels(rows),
        range=[len(rows) - 0.5, -0.5],
        tickfont={"color": INK},
    )
    return Chart(title, data, x_axis, y_axis, 60 + _ROW_PX * len(rows), note)
