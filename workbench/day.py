"""A day's playback, as the page draws it.

It shows single calls, so they have no id and their places are rounded to 100 m.
"""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.geometry import off_plane, points
from emsplan.core.outcome import finite
from emsplan.core.time_zones import load_time_zone
from emsplan.report.words import day_text
from emsplan.studies.evaluate import Playback
from emsplan.wording import count
from emsplan.workbench.base_map import BaseMap
from emsplan.workbench.overlay import sites_json
from emsplan.workbench.result import Result


def find_hardest_day(result: Result) -> date:
    late = _count_late(result)
    return max(late, key=late.__getitem__)


def day_json(base_map: BaseMap, result: Result, day: date, played: Playback) -> dict[str, Any]:
    scenario, priority, calls = result.what_if.after, result.priority, played.calls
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
            for each, late in _count_late(result).items()
        ],
        "caption": f"Simulated under {result.what_if.after_label}: "
        f"{count(int(own.sum()), 'call')} late, "
        f"{int((own & (calls.priority == priority)).sum())} of them priority {priority}. Drives "
        "are drawn as straight lines.",
        "sites": list(sites_json(base_map, scenario, scenario)),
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


def _count_late(result: Result) -> dict[date, int]:
    """Count each day's late calls of the priority by which the service is judged."""
    tally, priority = result.what_if.comparison.after.tally, result.priority
    late = (tally.calls - tally.on_time)[:, priority - 1 : priority].sum(axis=1)
    return dict(zip(tally.days.astype("datetime64[D]").tolist(), late.tolist(), strict=True))
