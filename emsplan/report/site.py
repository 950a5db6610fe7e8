"""report.html for a siting study."""

import math
from collections.abc import Sequence
from typing import Any

from emsplan.models.registry import METHODS
from emsplan.report import charts, words
from emsplan.report.backdrop import Backdrop, backdrop_of
from emsplan.report.charts import BLUE, GREY, Chart, Trace
from emsplan.report.maps import Ground, Marker, draw_map
from emsplan.report.opening import opening
from emsplan.report.page import render
from emsplan.report.words import Answer, Json, candidate, gain_tile
from emsplan.siting.study import SiteFindings
from emsplan.wording import as_counted, baseline_name, count, listed, station_names

_BEST_USE = "the best use found of today’s stations"
_CURVES = {
    "chosen": ("Chosen sites", BLUE, "solid", "circle"),
    "today": ("Today’s stations", GREY, "dash", "diamond"),
}
_KINDS = {"gains": "New station", "loses": "Left empty", "stays": "Stays", "empty": "Not chosen"}


def render_site(
    site: dict[str, Any], findings: SiteFindings, under: Backdrop | None = None
) -> dict[str, bytes]:
    names = station_names(site["stations"])
    kinds = {station: _kind(row) for station, row in site["stations"].items()}
    world = findings.basis.world
    under = under or backdrop_of(world)
    ground = Ground.of(site["stations"], world.calls.filter("located"), len(world.days), under)
    markers = [_marker(s, names[s], kinds[s], row) for s, row in site["stations"].items()]
    order = [step["station"] for step in site["build_order"]]
    return render(
        "site.html",
        under,
        site=site,
        answer=answer(site),
        baseline=baseline_name(site),
        names=names,
        opened=[station for station in order if kinds[station] == "gains"],
        emptied=sorted((names[s] for s, kind in kinds.items() if kind == "loses"), key=as_counted),
        map=draw_map("The stations, their units, and where the calls are", ground, markers, _KINDS),
        order_charts=[_order_shares(site), _order_gains(site)],
        fleet_charts=[_fleet_shares(site), _fleet_minutes(site)],
        summaries={name: method.summary for name, method in METHODS.items()},
    )


def _kind(row: Json) -> str:
    if row["open"]:
        return "gains" if row["new"] else "stays"
    return "empty" if row["new"] else "loses"


def _marker(station: str, name: str, kind: str, row: Json) -> Marker:
    facts = [_KINDS[kind].lower(), count(row["units"], "unit")]
    facts += [f"{row['reserved']} reserved"] * bool(row["reserved"])
    facts += ["a proposed site"] * row["proposed"]
    text = "" if kind == "empty" else str(row["units"])
    return Marker(station, kind, name, text, ", ".join(facts))


def answer(site: Json) -> Answer:
    """The heading recommends new stations only if the test days bear them out."""
    kinds = [_kind(row) for row in site["stations"].values()]
    new, kept, emptied = (kinds.count(kind) for kind in ("gains", "stays", "loses"))
    steps = [f"open {count(new, 'new station')}"] * bool(new)
    if emptied:
        steps.append(f"keep {kept} of today’s {kept + emptied}" + " stations" * (not new))
    action = listed(steps).capitalize() or f"Keep today’s {count(kept, 'station')}"

    chosen, versus = candidate(site, site["method"]), baseline_name(site)
    gains, tiles = {versus: chosen["gain"]["test"]}, []
    # New stations must beat what moving units among today's would give for nothing.
    if site["gain_over_search"]:
        gains[_BEST_USE] = site["gain_over_search"]["test"]
        tiles.append(gain_tile(gains[_BEST_USE], f"against {_BEST_USE}"))
    doubts = (words.doubt(gain, name) for name, gain in gains.items())
    doubt = next(filter(None, doubts), "") if steps else ""
    subject = f"{count(site['fleet'], 'unit')} at {count(new + kept, 'station')}"
    if doubt:
        doubt = f"The best set found would {listed(steps)}. {doubt}"
        action = "No clear case for a new station" if new else "No clear case for fewer stations"
        if (site["max_stations"] or math.inf) < kept + emptied:  # the user asked for fewer
            action = f"With {count(new + kept, 'station')}, expect no clear gain"
    share, more = chosen["share"]["test"], ""
    if new and (own := gains.get(_BEST_USE)) and own["value"] is not None:
        more = words.signed(f"The new sites themselves bring {100 * own['value']:+.1f} points")
        more += ", over placing the same units anew at today’s stations."
    return opening(site, action, subject, versus, share, more=more, tiles=tiles, doubt=doubt)


def _target(site: Json, counts: Sequence[int]) -> Trace:
    share = site["targets"]["1"]["share"]
    return charts.target_line(f"{100 * share:g}%", [min(counts), max(counts)], [100 * share] * 2)


def _order_shares(site: Json) -> Chart | None:
    shares = {n: step["share"] for n, step in enumerate(site["build_order"], 1) if step["share"]}
    if len(shares) < 2:
        return None
    hover, values = "%{x} stations: %{y:.1f}%", list(shares.values())
    trace = charts.line("Simulated", shares, charts.percents(values), BLUE, hover, symbol="circle")
    return Chart(
        "Priority 1 calls on time as stations open",
        [charts.with_intervals(trace, values, "y"), _target(site, list(shares))],
        {
            "xaxis": charts.count_axis("Stations open", list(shares)),
            "yaxis": charts.percent_axis("Calls on time"),
        },
        note="On some sampled weeks, from the first step at which the sites hold the fleet.",
    )


def _order_gains(site: Json) -> Chart | None:
    steps, names = dict(enumerate(site["build_order"], 1)), station_names(site["stations"])
    unit = "Calls on time a week" if site["objective"] == "time" else "Minutes saved"
    data = [
        {
            "type": "bar",
            "name": name,
            "x": list(shown),
            "y": charts.rounded(step["model_gain"] for step in shown.values()),
            "marker": {"color": colour},
            "hovertext": [charts.escaped(names[step["station"]]) for step in shown.values()],
            "hoverinfo": "y+text",
        }
        for name, new, colour in (("Today’s", False, "#b7c0ca"), ("New", True, charts.GREEN))
        if (
            shown := {
                number: step
                for number, step in steps.items()
                if step["model_gain"] is not None
                and site["stations"][step["station"]]["new"] == new
            }
        )
    ]
    if not data:
        return None
    layout = {"xaxis": charts.count_axis("Step", list(steps)), "yaxis": charts.axis(unit)}
    note = "By the siting model, which dispatches with foresight and so is optimistic."
    return Chart("What each station adds", data, layout, note=note)


def _fleet_line(curve: Json, values: Sequence[float | None], hover: str) -> Trace:
    name, colour, dash, symbol = _CURVES[curve["sites"]]
    units = [point["units"] for point in curve["points"]]
    return charts.line(name, units, values, colour, hover, dash=dash, symbol=symbol)


def _fleets(site: Json) -> list[int]:
    return [point["units"] for curve in site["fleet_curves"] for point in curve["points"]]


def _fleet_shares(site: Json) -> Chart:
    data, nothing = [], dict.fromkeys(("value", "low", "high"))
    for curve in site["fleet_curves"]:
        shares = [point["share"].get("1", nothing) for point in curve["points"]]
        trace = _fleet_line(curve, charts.percents(shares), "%{x} units: %{y:.1f}%")
        data.append(charts.with_intervals(trace, shares, "y"))
    layout = {
        "xaxis": charts.count_axis("Units in the fleet", _fleets(site)),
        "yaxis": charts.percent_axis("Calls on time"),
    }
    return Chart("Priority 1 calls on time", [*data, _target(site, _fleets(site))], layout)


def _fleet_minutes(site: Json) -> Chart:
    target, fleets = site["targets"]["1"], _fleets(site)
    data = [
        _fleet_line(
            curve,
            [point["alpha_response_min"].get("1") for point in curve["points"]],
            "%{x} units: %{y:.1f} min",
        )
        for curve in site["fleet_curves"]
    ]
    ends, within_min = [min(fleets), max(fleets)], target["within_min"]
    data.append(charts.target_line(f"{within_min:g} min", ends, [within_min] * 2))
    layout = {
        "xaxis": charts.count_axis("Units in the fleet", fleets),
        "yaxis": charts.axis("Minutes from call to scene"),
    }
    return Chart(f"Time to reach {100 * target['share']:g}% of priority 1 calls", data, layout)
