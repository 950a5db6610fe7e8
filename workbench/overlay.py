"""What a scenario puts on the map: its stations and posts, each area's shade, and a day's calls."""

import html
import math
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from emsplan.changes.levers import find_posts
from emsplan.core.arrays import Floats
from emsplan.core.change import Scenario
from emsplan.core.comparison import Loss
from emsplan.core.geometry import off_plane, points
from emsplan.core.outcome import finite
from emsplan.core.time_zones import load_time_zone
from emsplan.report.breakdown import FEWEST_JUDGED
from emsplan.report.charts import labels
from emsplan.studies.evaluate import Playback
from emsplan.studies.what_if.differences import name_stations
from emsplan.studies.what_if.study import WhatIf
from emsplan.wording import count, day_text, judged_gain_text, percent, with_minus_signs
from emsplan.workbench.base_map import BaseMap

_LARGE_CHANGE = 0.05
_STEPS_BELOW = (0.4, 0.3, 0.2, 0.1, 0)  # the target


def overlay_json(base_map: BaseMap, what_if: WhatIf) -> dict[str, Any]:
    score, priority = what_if.comparison.before, what_if.comparison.priority
    target = 1 - score.targets.late_share(priority)
    breaks = [round(target - step * min(target / 0.5, 1), 6) for step in _STEPS_BELOW]
    return {
        "sites": list(_sites_json(base_map, what_if.after, what_if.before)),
        "areas": [
            _area_json(area, score.area_names[area.name], priority, breaks)
            for area in what_if.areas
        ],
        "legend": [f"{100 * share:.0f}%" for share in breaks],
        "priority": priority,
        "changed": bool(what_if.differences),
    }


def _sites_json(base_map: BaseMap, after: Scenario, before: Scenario) -> Iterator[dict[str, Any]]:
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


def find_hardest_day(what_if: WhatIf) -> date:
    late = _count_late(what_if)
    return max(late, key=late.__getitem__)


def day_json(base_map: BaseMap, what_if: WhatIf, day: date, played: Playback) -> dict[str, Any]:
    """Give a day's playback. It shows single calls, so they have no id and are placed to 100 m."""
    scenario, priority, calls = what_if.after, what_if.comparison.priority, played.calls
    stations = points(scenario.world.stations)

    def drawn(xy: Floats) -> list[list[float]]:
        return [*base_map.xy(off_plane(xy, stations)).round(1).tolist()]

    def moments(minutes: Floats) -> list[float | None]:
        return [finite(minute) for minute in minutes.round(2).tolist()]

    own = (calls.received_min >= 0) & np.isfinite(calls.late_min)
    columns = {
        "at": drawn(calls.xy),
        "priority": calls.priority.tolist(),
        **{
            name: moments(vars(calls)[f"{name}_min"])
            for name in ("received", "ready", "sent", "reached", "late", "response")
        },
    }
    local = load_time_zone(scenario.world.model.practice.timezone)
    midnight = datetime(day.year, day.month, day.day, tzinfo=local).astimezone(UTC)
    return {
        "day": day.isoformat(),
        "days": [
            [each.isoformat(), f"{each:%a} {day_text(each)}, {late} priority {priority} late"]
            for each, late in _count_late(what_if).items()
        ],
        "caption": f"Simulated under {what_if.after_label}: "
        f"{count(int(own.sum()), 'call')} late, "
        f"{int((own & (calls.priority == priority)).sum())} of them priority {priority}. Drives "
        "are drawn as straight lines.",
        "sites": list(_sites_json(base_map, scenario, scenario)),
        "clock": [
            f"{(midnight + timedelta(minutes=minute)).astimezone(local):%H:%M}"
            for minute in played.minutes.tolist()
        ],
        "free": played.free().tolist(),
        "busy": played.busy().tolist(),
        "waiting": played.waiting().tolist(),
        "late": np.searchsorted(np.sort(calls.late_min[own]), played.minutes + 1).tolist(),
        "units": [
            {
                "name": track.crew,
                "time": moments(track.time_min),
                "at": drawn(track.xy),
                "state": track.state.tolist(),
            }
            for track in played.tracks
        ],
        "calls": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
    }


def _count_late(what_if: WhatIf) -> dict[date, int]:
    """Count each day's late calls of the priority by which the service is judged."""
    tally, priority = what_if.comparison.after.tally, what_if.comparison.priority
    late = (tally.calls - tally.on_time)[:, priority - 1 : priority].sum(axis=1)
    return dict(zip(tally.days.astype("datetime64[D]").tolist(), late.tolist(), strict=True))
