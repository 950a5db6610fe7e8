"""What a scenario puts on the map: its stations and posts, and each area's shade."""

import html
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from emsplan.core.comparison import Loss
from emsplan.core.geometry import points
from emsplan.evaluation.what_if import Side
from emsplan.exploring.differences import most_on_duty, names_of
from emsplan.report.cells import FEWEST_JUDGED
from emsplan.report.charts import labels
from emsplan.report.words import signed
from emsplan.wording import count, judged, percent
from emsplan.workbench.ground import Ground
from emsplan.workbench.result import Result

_LARGE_CHANGE = 0.05
_STEPS_BELOW = (0.4, 0.3, 0.2, 0.1, 0)  # the target


def marks_json(ground: Ground, result: Result) -> dict[str, Any]:
    after = result.answer.after
    target = 1 - after.score.targets.late_share(1)
    breaks = [round(target - step * min(target / 0.5, 1), 6) for step in _STEPS_BELOW]
    return {
        "sites": list(sites_json(ground, after, result.answer.before)),
        "areas": [
            {"id": area.name} | _area(area, result.answer.names[area.name], breaks)
            for area in result.areas
        ],
        "legend": [f"{100 * share:.0f}%" for share in breaks],
        "changed": bool(result.differences),
    }


def sites_json(ground: Ground, side: Side, before: Side) -> Iterator[dict[str, Any]]:
    names, crews, had = names_of(side), most_on_duty(side), most_on_duty(before)
    at, was = (
        dict(zip(s.world.names, ground.xy(points(s.world.stations)).round(3).tolist(), strict=True))
        for s in (side, before)
    )
    for (station, name), short in zip(names.items(), labels([*names.values()]), strict=True):
        closed = station in side.scenario.closed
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
    for post in side.strategy.tactics.posts if side.strategy.tactics else ():
        yield {
            "id": post.name,
            "kind": "post",
            "changed": False,
            "at": ground.xy(np.array([(post.lat, post.lon)]))[0].round(3).tolist(),
            "from": None,
            "label": "" if post.proposed else post.name,
            "text": "",
            "title": f"{post.name}: a standby post",
        }


def _area(area: Loss, name: str, breaks: list[float]) -> dict[str, str]:
    """A class for each layer of the map. A change inside the noise gets no colour."""
    change, shade = area.change, "same"
    if not change.inside_noise:
        shade = ("gain" if change.value > 0 else "loss") + "-large" * (
            abs(change.value) >= _LARGE_CHANGE
        )
    before, after = (
        "few"
        if area.calls < FEWEST_JUDGED or math.isnan(share)
        else f"share-{np.searchsorted(breaks, share + 1e-9)}"
        for share in (area.before, area.after)
    )
    figures = percent(area.before)
    if area.after != area.before and not math.isnan(area.after):
        figures += f" to {percent(area.after)}, {signed(judged(change.to_json()))}"
    title = f"{name}\n{count(area.calls, 'priority 1 call')}, simulated on time: {figures}"
    return {"before": before, "after": after, "change": shade, "title": title}
