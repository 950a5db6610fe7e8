"""report.html for a siting study."""

import math
from collections.abc import Sequence

from emsplan.core.intervals import Interval
from emsplan.report import charts
from emsplan.report.backdrop import Backdrop, backdrop_of
from emsplan.report.charts import BLUE, GREEN, GREY, Chart, Trace
from emsplan.report.maps import Ground, Marker, draw_map
from emsplan.report.page import render_study
from emsplan.report.site import SiteReport, SiteRow
from emsplan.studies.siting.analysis import FleetCurve
from emsplan.wording import count, natural_sort_key

_CURVES = {
    "chosen": ("Chosen sites", BLUE, "solid", "circle"),
    "today": ("Today’s stations", GREY, "dash", "diamond"),
}
_KINDS = {"gains": "New station", "loses": "Left empty", "stays": "Stays", "empty": "Not chosen"}


def render_site(report: SiteReport, under: Backdrop | None = None) -> dict[str, bytes]:
    world, names = report.features.world, report.site_names
    under = under or backdrop_of(world)
    ground = Ground.of(report.features.sites, world.calls.filter("located"), len(world.days), under)
    markers = [_mark_site(station, names[station], row) for station, row in report.sites.items()]
    return render_study(
        "site.html",
        report,
        under,
        names=names,
        emptied=sorted((names[station] for station in report.emptied), key=natural_sort_key),
        map=draw_map("The stations, their units, and where the calls are", ground, markers, _KINDS),
        order_charts=[_draw_order_shares(report), _draw_order_gains(report)],
        fleet_charts=_draw_fleet_curves(report),
    )


def _mark_site(station: str, name: str, row: SiteRow) -> Marker:
    if_open, if_closed = ("gains", "empty") if row.new else ("stays", "loses")
    kind = if_open if row.open else if_closed
    facts = [_KINDS[kind].lower(), count(row.units, "unit")]
    if row.reserved:
        facts.append(f"{row.reserved} reserved")
    if row.proposed:
        facts.append("a proposed site")
    return Marker(station, kind, name, "" if kind == "empty" else str(row.units), ", ".join(facts))


def _draw_target(report: SiteReport, counts: Sequence[int]) -> Trace:
    goal = 100 * report.target.share
    return charts.target_line(f"{goal:g}%", [min(counts), max(counts)], [goal] * 2)


def _draw_order_shares(report: SiteReport) -> Chart | None:
    steps = enumerate(report.findings.conclusion.order, 1)
    shares = {number: step.share for number, step in steps if step.share}
    if len(shares) < 2:
        return None
    hover, values = "%{x} stations: %{y:.1f}%", list(shares.values())
    trace = charts.line("Simulated", shares, charts.percents(values), BLUE, hover, symbol="circle")
    return Chart(
        f"Priority {report.priority} calls on time as stations open",
        [charts.with_intervals(trace, values, "y"), _draw_target(report, list(shares))],
        {
            "xaxis": charts.count_axis("Stations open", list(shares)),
            "yaxis": charts.percent_axis("Calls on time"),
        },
        note="On some sampled weeks, from the first step at which the sites hold the fleet.",
    )


def _draw_order_gains(report: SiteReport) -> Chart | None:
    steps, data = dict(enumerate(report.findings.conclusion.order, 1)), []
    for name, new, colour in (("Today’s", False, "#b7c0ca"), ("New", True, GREEN)):
        shown = {
            number: step
            for number, step in steps.items()
            if step.model_gain is not None and report.sites[step.station].new == new
        }
        bars = {
            "type": "bar",
            "name": name,
            "x": list(shown),
            "y": charts.rounded(step.model_gain for step in shown.values()),
            "marker": {"color": colour},
            "hovertext": [charts.escaped(report.site_names[s.station]) for s in shown.values()],
            "hoverinfo": "y+text",
        }
        if shown:
            data.append(bars)
    unit = "Calls on time a week" if report.settings.site.objective == "time" else "Minutes saved"
    note = "By the siting model, which dispatches with foresight and so is optimistic."
    if not data:
        return None
    layout = {"xaxis": charts.count_axis("Step", list(steps)), "yaxis": charts.axis(unit)}
    return Chart("What each station adds", data, layout, note=note)


def _draw_fleet_curves(report: SiteReport) -> list[Chart]:
    """Draw the share on time, and the time to reach the target share, against the fleet."""
    curves, priority, target = report.findings.conclusion.curves, report.priority, report.target
    fleets = [point.allocation.fleet for curve in curves for point in curve.points]
    on_time, minutes, unknown = [], [], Interval(math.nan, math.nan, math.nan)
    for curve in curves:
        shares = [point.share.get(priority, unknown) for point in curve.points]
        line = _draw_fleet_line(curve, charts.percents(shares), "%{x} units: %{y:.1f}%")
        on_time.append(charts.with_intervals(line, shares, "y"))
        times = [point.alpha_response_min.get(priority) for point in curve.points]
        minutes.append(_draw_fleet_line(curve, times, "%{x} units: %{y:.1f} min"))
    ends, x_axis = [min(fleets), max(fleets)], charts.count_axis("Units in the fleet", fleets)
    threshold = charts.target_line(f"{target.within_min:g} min", ends, [target.within_min] * 2)
    return [
        Chart(
            f"Priority {priority} calls on time",
            [*on_time, _draw_target(report, fleets)],
            {"xaxis": x_axis, "yaxis": charts.percent_axis("Calls on time")},
        ),
        Chart(
            f"Time to reach {100 * target.share:g}% of priority {priority} calls",
            [*minutes, threshold],
            {"xaxis": x_axis, "yaxis": charts.axis("Minutes from call to scene")},
        ),
    ]


def _draw_fleet_line(curve: FleetCurve, values: Sequence[float | None], hover: str) -> Trace:
    name, colour, dash, symbol = _CURVES[curve.sites]
    units = [point.allocation.fleet for point in curve.points]
    return charts.line(name, units, values, colour, hover, dash=dash, symbol=symbol)
