"""The map: a backdrop, demand in cells, stations and moves, on a plane in km."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.geometry import EARTH_KM, on_plane, plane_axes, points
from emsplan.core.world import World
from emsplan.report.backdrop import Backdrop, Line, backdrop_of
from emsplan.report.breakdown import FEWEST_SHOWN, Hexagons, bin_calls
from emsplan.report.charts import GREEN, INK, ORANGE, Chart, Trace, escaped, labels, rounded
from emsplan.wording import count, percent

_DEMAND = ("#eeedf4", "#dedbec", "#c7c1de", "#aca3cd", "#9084ba")  # not blue, which is water
_WATER, _SHORE, _CLEAR = "#d4e7f3", "#a5c6dc", "rgba(0,0,0,0)"
_LATE = ("#fdeedf", "#fbdcbd", "#f8c595", "#f3aa69", "#ec8f42")
# Each kind of marker: its fill, its rim and text, and its diameter. The first is labelled first.
_KINDS = {
    "gains": (GREEN, "white", 24),
    "loses": ("white", INK, 22),
    "stays": (INK, "white", 21),
    "empty": ("white", "#5b6673", 8),
}
_SHADES = (0.35, 0.6, 0.8, 0.94)  # the shares of cells below each shade, so the busiest stand out
_CROWDED = 70  # markers with a number; beyond it they shrink
_MOST_ARROWS = 40
_NUMBER = re.compile(r"[#A-Z]?\d+[A-Za-z]?\b")


@dataclass(frozen=True)
class Marker:
    station: str
    kind: str
    name: str
    text: str  # inside the marker
    hover: str
    change: str = ""  # after the name
    cited: bool = False  # the page's text names it, so it is labelled first


@dataclass(frozen=True, eq=False)
class MapBase:
    """What all maps of one page share."""

    stations: tuple[str, ...]
    sites: Floats  # (lat, lon)
    cells: Hexagons
    weekly: Floats  # each cell's calls a week
    under: Backdrop

    @classmethod
    def of(
        cls, world: World, stations: pl.DataFrame, days: int, under: Backdrop | None
    ) -> "MapBase":
        """Count the world's calls, which span `days` days. The default backdrop has only areas."""
        sites = points(stations)
        cells = bin_calls(on_plane(points(world.calls.filter("located")), sites))
        weekly = cells.calls / (days / 7)
        return cls(tuple(stations["station"]), sites, cells, weekly, under or backdrop_of(world))

    def shade_cells(self) -> tuple[list[float], Ints]:
        """Give round figures between the shades of demand, and each cell's shade."""
        quantiles = np.quantile(self.weekly, _SHADES) if len(self.weekly) else ()
        breaks = sorted({float(f"{at:.1g}") for at in quantiles})
        return breaks, np.searchsorted(breaks, self.weekly, side="right")

    def xy(self, positions: Floats) -> Floats:
        return on_plane(positions, self.sites)

    def km(self, line: Line) -> Floats:
        """Project a backdrop's points, which have the longitude first, onto the plane."""
        return self.xy(np.array(line, float).reshape(-1, 2)[:, ::-1])


def draw_map(
    title: str,
    base: MapBase,
    markers: Sequence[Marker],
    kinds: Mapping[str, str],
    *,
    moves: Sequence[tuple[str, str]] = (),
    on_time: Floats | None = None,
    late: Bools | None = None,
    priority: int | None = None,
) -> Chart:
    """Draw the map. `kinds` gives the legend's words for each kind of marker.

    `on_time` and `late` have a value for each cell, and are about the calls of `priority`.
    """
    cells, under = base.cells, base.under
    late = np.zeros(len(cells.calls), bool) if late is None else late
    at = dict(zip(base.stations, base.xy(base.sites).round(3).tolist(), strict=True))
    breaks, shade = base.shade_cells()
    shrink = 0.62 if sum(marker.kind != "empty" for marker in markers) > _CROWDED else 1
    ranked = sorted(markers, key=lambda m: (not m.cited, list(_KINDS).index(m.kind)))
    data = [
        *(
            _path(cells.outlines[chosen], {"color": "white", "width": 0.5}, colour)
            | {"opacity": 0.6 if under.tiles else 1}
            for colours, side in ((_DEMAND, ~late), (_LATE, late))
            for step, colour in enumerate(colours)
            if (chosen := side & (shade == step)).any()
        ),
        *_backdrop(base),
        _path(cells.border(late), {"color": ORANGE, "width": 1.4}),
        _cell_hover(base, on_time, priority),
        *(
            _stations(group, at, kinds[kind], shrink)
            for kind in reversed(_KINDS)
            if (group := [marker for marker in markers if marker.kind == kind])
        ),
    ]
    west, east, south, north = bounds = _bounds(base)
    axes = {"visible": False}, {"visible": False, "scaleanchor": "x", "scaleratio": 1}
    options = {"dragmode": "pan", "paper_bgcolor": _CLEAR, "plot_bgcolor": _CLEAR}
    arrows = moves if len(moves) <= _MOST_ARROWS else ()
    extra = {
        "bounds": bounds,
        "shape": min(max((east - west) / (north - south), 0.8), 1.5),
        "places": [
            {
                "at": at[marker.station],
                "radius": shrink * _KINDS[marker.kind][2] / 2,
                "text": text + change,
                "short": (short := _short(marker.name)) and short + change,
                "faint": marker.kind == "empty" and not marker.cited,
                "notable": marker.cited or marker.kind in ("gains", "loses"),
            }
            for marker, text in zip(ranked, labels([m.name for m in ranked]), strict=True)
            for change in [f" <b>{marker.change}</b>" if marker.change else ""]
        ],
        "names": _names(base),
        "tiles": under.tiles
        and {"address": under.tiles[0], "axes": (EARTH_KM * plane_axes(base.sites)).tolist()},
        "credit": " · ".join(filter(None, [under.credit, under.tiles and under.tiles[1]])),
        "arrows": [[at[origin], at[destination]] for origin, destination in arrows],
        "gap": shrink * _KINDS["gains"][2] / 2 + 1,
        "shades": _DEMAND[: len(breaks) + 1],
        "breaks": [f"{value:g}" for value in breaks],
        "late": bool(late.any()),
    }
    beyond = [
        marker
        for marker in markers
        if marker.kind != "empty"
        and not (west <= at[marker.station][0] <= east and south <= at[marker.station][1] <= north)
    ]
    notes = [_note(cells), under.note]
    if beyond:
        notes.append(f"Zoom out for {count(len(beyond), 'more station')}, away from the calls.")
    if not (under.areas or under.credit or under.tiles or under.note):
        notes.append("To draw districts, or roads and water, set areas.path or map.extract.")
    note = " ".join(filter(None, notes))
    return Chart(title, data, *axes, note=note, options=options, extra=extra)


def _short(name: str) -> str | None:
    """Label a station by its number, as #7: a bare 7 would pass for a count of units."""
    number = _NUMBER.search(name)
    return number and (f"#{number[0]}" if number[0][0].isdigit() else number[0])


def _bounds(base: MapBase) -> list[float]:
    """Give the map's west, east, south and north edges, in km."""
    west, south, east, north = base.under.frame
    corners = base.km([(west, south), (west, north), (east, south), (east, north)])
    edges = np.column_stack([corners.min(axis=0), corners.max(axis=0)])
    return list(edges.ravel().round(2).tolist())


def _backdrop(base: MapBase) -> Iterator[Trace]:
    """Draw the backdrop over the cells, so that a shore or a road can be followed through."""
    under = base.under
    layers = (
        ([ring for rings in under.water for ring in rings], _SHORE, 0.7, _WATER),
        (under.rivers, _SHORE, 1.6, None),
        (under.roads, "rgba(60,70,85,0.2)", 0.6, None),
        (under.main_roads, "rgba(60,70,85,0.45)", 1.2, None),
        ([ring for a in under.areas for rings in a.polygons for ring in rings], "#6b7480", 1, None),
    )
    for lines, colour, width, fill in layers:
        if lines:
            gap = (np.nan, np.nan)
            path = base.km([point for line in lines for point in (*line, gap)])
            yield _path(path[None], {"color": colour, "width": width}, fill)


def _names(base: MapBase) -> list[dict[str, Any]]:
    """List the names of the user's areas or, with none, of the towns, to write on the map."""
    named = [(area.name, *area.label) for area in base.under.areas] or base.under.places
    places = base.km([place[1:] for place in named]).round(3).tolist()
    texts = labels([place[0] for place in named])
    return [{"at": at, "text": text} for at, text in zip(places, texts, strict=True)]


def _note(cells: Hexagons) -> str:
    if not len(cells.calls):
        return "There are too few calls to show demand without showing single calls."
    text = f"Cells are {cells.width_km:g} km across, and north is up."
    if cells.hidden:
        share = percent(cells.hidden, cells.hidden + cells.calls.sum())
        text += f" Cells with fewer than {FEWEST_SHOWN} calls are blank ({share} of calls)."
    return text


def _path(shapes: Floats, line: dict[str, Any], fill: str | None = None) -> Trace:
    apart = np.pad(shapes, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    return {
        "type": "scatter",
        "mode": "lines",
        "x": rounded(apart[:, 0], digits=3),
        "y": rounded(apart[:, 1], digits=3),
        "line": line,
        "hoverinfo": "skip",
        **({"fill": "toself", "fillcolor": fill} if fill else {}),
    }


def _cell_hover(base: MapBase, on_time: Floats | None, priority: int | None) -> Trace:
    cells, weekly = base.cells, base.weekly
    shares = np.full(len(weekly), np.nan) if on_time is None else on_time
    hover = [
        f"{float(f'{calls:.2g}'):g} calls a week"
        + ("" if np.isnan(share) else f"<br>{share:.0%} of priority {priority} on time around here")
        for calls, share in zip(weekly, shares, strict=True)
    ]
    return {
        "type": "scatter",
        "mode": "markers",
        "x": rounded(cells.centres[:, 0], digits=3),
        "y": rounded(cells.centres[:, 1], digits=3),
        "marker": {"opacity": 0, "size": 2},
        "hovertext": hover,
        "hoverinfo": "text",
    }


def _stations(
    group: Sequence[Marker], at: Mapping[str, list[float]], name: str, shrink: float
) -> Trace:
    fill, ink, size = _KINDS[group[0].kind]
    return {
        "type": "scatter",
        "mode": "markers+text",
        "name": name,
        "x": [at[marker.station][0] for marker in group],
        "y": [at[marker.station][1] for marker in group],
        "marker": {"color": fill, "size": size * shrink, "line": {"color": ink, "width": 1.4}},
        "text": [marker.text for marker in group],
        "textfont": {"color": ink, "size": 12 if shrink == 1 else 9, "weight": 700},
        "hovertext": [f"<b>{escaped(m.name)}</b><br>{escaped(m.hover)}" for m in group],
        "hoverinfo": "text",
    }
