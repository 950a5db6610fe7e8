"""A page's charts as small pictures, for MLflow: Plotly would need a browser to draw them."""

import html
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emsplan.report.charts import INK, RULE, Chart, Trace

_DASHES = {"solid": "-", "dash": "--", "dot": ":"}
_SYMBOLS = {"circle": "o", "square": "s", "diamond": "D"}
_DPI = 110
_ABREAST = 3


def picture(charts: Sequence[Chart]) -> bytes:
    """Draw charts of lines and dots side by side, as a PNG."""
    columns, rows = min(len(charts), _ABREAST), -(-len(charts) // _ABREAST)
    height_in = rows * (0.9 + charts[0].height_px / 100)
    figure = Figure((3.5 + 3.5 * columns, height_in), _DPI, layout="constrained")
    for place, chart in enumerate(charts, 1):
        _draw(chart, figure.add_subplot(rows, columns, place))
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", metadata={"Software": None})
    return picture.getvalue()


def _draw(chart: Chart, axes: Axes) -> None:
    for trace in chart.data:
        _plot(trace, axes)
    for name, side, rule in (("x", axes.xaxis, axes.axvline), ("y", axes.yaxis, axes.axhline)):
        spec = chart.layout[f"{name}axis"]
        side.set_label_text(spec["title"]["text"])
        if "tickvals" in spec:
            side.set_ticks(spec["tickvals"], map(html.unescape, spec["ticktext"]))
        if "ticksuffix" in spec:
            side.set_major_formatter("{x:g}" + spec["ticksuffix"])
        if "range" in spec:
            axes.set(**{f"{name}lim": spec["range"]})
        if spec["zeroline"]:
            rule(0, color=INK, linewidth=1)
    axes.set_title(chart.title, loc="left", fontsize=10, fontweight="bold")
    axes.grid(color=RULE)
    axes.tick_params(length=0)
    axes.set(axisbelow=True, frame_on=False)


def _plot(trace: Trace, axes: Axes) -> None:
    x, y = (np.array(trace[name], float) for name in "xy")
    axes.plot(
        x,
        y,
        color=trace["marker"]["color"],
        linestyle=_DASHES[trace["line"]["dash"]] if "lines" in trace["mode"] else "",
        marker=_SYMBOLS[trace["marker"]["symbol"]] if "markers" in trace["mode"] else "",
        markersize=0.7 * trace["marker"]["size"],
        label=trace["name"],
    )
    for name, values, across, draw in (("x", x, y, axes.hlines), ("y", y, x, axes.vlines)):
        if bars := trace.get(f"error_{name}"):
            below, above = (np.array(bars[key], float) for key in ("arrayminus", "array"))
            draw(across, values - below, values + above, bars["color"], zorder=1)
