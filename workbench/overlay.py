"""What a scenario puts on the map: its stations and posts, and each area's shade."""

import html
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from emsplan.changes.levers import find_posts
from emsplan.core.change import Scenario
from emsplan.core.comparison import Loss
from emsplan.core.geometry import points
from emsplan.report.cells import FEWEST_JUDGED
from emsplan.report.charts import labels
from emsplan.report.words import with_minus_signs
from emsplan.studies.what_if.differences import name_stations
from emsplan.wording import count, judged_gain_text, percent
from emsplan.workbench.base_map import BaseMap
from emsplan.workbench.result import Result

_LARGE_CHANGE = 0.05
_STEPS_BELOW = (0.4, 0.3, 0.2, 0.1, 0)  # the target


def overlay_json(base_map: BaseMap, result: Result) -> dict[str, Any]:
    what_if, score = result.what_if, result.what_if.comparison.before
    target = 1 - score.targets.late_share(result.priority)
    breaks = [round(target - step * min(target / 0.5, 1), 6) for step in _STEPS_BELOW]
    return {
        "sites": list(sites_json(base_map, what_if.after, what_if.before)),
        "areas": [
            _area_json(area, score.area_names[area.name], result.priority, breaks)
            for area in result.areas
        ],
        "legend": [f"{100 * share:.0f}%" for share in breaks],
        "changed": bool(result.differences),
    }


def sites_json(base_map: BaseMap, after: Scenario, before: Scenario) -> Iterator[dict[str, Any]]:
    names, crews, had = name_stations(after), _count_peak_crews(after), _count_peak_crews(before)
    at, was = (
        dict(zip(world.names, base_map.xy(points(world.stations)).round(3).tolist(), strict=True))
        for world in (after.world, before.world)
    )
    for (station, name), short in zip(names.items(), labels([*names.values()]), strict=True):
        closed = station in after.closed
        same = was.get(station) == at[station] and had.get(station) == crews[station]
        state = "closed" if closed else f"up to {count(crews[station], 'crew')} on duty"
        yield {
            "id": station,
            "kind": "closed" if closed else "station" if crews[station] else "empty",
            "changed": not same,
            "at": at[station],
            "from": was[station] if was.get(station, at[station]) != at[station] else None,
            "label": html.unescape(short),  # the page sets it as text
            "text": "×" if closed else str(crews[station] or ""),
            "title": f"{name}: {state}",
        }
    for post in find_posts(after).values():
        yield {
            "id": post.name,
            "kind": "post",
            "changed": False,
            "at": base_map.xy(np.array([(post.lat, post.lon)]))[0].round(3).tolist(),
            "from": None,
            "label": "" if post.proposed else post.name,
            "text": "",
            "title": f"{post.name}: a standby post",
        }


def _count_peak_crews(scenario: Scenario) -> dict[str, int]:
    """Count the most crews that each station has on duty at one time."""
    roster = scenario.strategy.roster
    working, bases = roster.on_duty()[1], np.array([crew.station for crew in roster.crews])
    return {name: int(working[bases == name].sum(axis=0).max()) for name in scenario.world.names}


def _area_json(area: Loss, name: str, priority: int, breaks: list[float]) -> dict[str, str]:
    """Give a CSS class for each layer of the map. A change inside the noise gets no colour."""
    change, shade = area.change, "same"
    if not change.inside_noise:
        shade = "gain" if change.value > 0 else "loss"
        if abs(change.value) >= _LARGE_CHANGE:
            shade += "-large"
    before, after = (
        "few"
        if area.calls < FEWEST_JUDGED or math.isnan(share)
        else f"share-{np.searchsorted(breaks, share + 1e-9)}"
        for share in (area.before, area.after)
    )
    figures = percent(area.before)
    if area.after != area.before and not math.isnan(area.after):
        figures += f" to {percent(area.after)}, {with_minus_signs(judged_gain_text(change))}"
    title = (
        f"{name}\n{count(area.calls, f'priority {priority} call')}, simulated on time: {figures}"
    )
    return {"id": area.name, "before": before, "after": after, "change": shade, "title": title}
