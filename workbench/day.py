"""A day's playback, as the page draws it.

It shows single calls, so they have no id and their places are rounded to 100 m.
"""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.geometry import off_plane, points
from emsplan.core.outcome import finite
from emsplan.core.zones import zone
from emsplan.evaluation.evaluate import Playback
from emsplan.evaluation.what_if import Side
from emsplan.report.words import day_text
from emsplan.wording import count
from emsplan.workbench.ground import Ground
from emsplan.workbench.marks import sites_json


def hardest_day(side: Side) -> date:
    """That with most priority 1 calls late."""
    late = _late(side)
    return max(late, key=late.__getitem__)


def day_json(ground: Ground, side: Side, day: date, played: Playback) -> dict[str, Any]:
    stations, calls = points(side.world.stations), played.calls

    def drawn(xy: Floats) -> list[list[float]]:
        return [*ground.xy(off_plane(xy, stations)).round(1).tolist()]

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
    local = zone(side.world.model.practice.timezone)
    midnight = datetime(day.year, day.month, day.day, tzinfo=local).astimezone(UTC)
    return {
        "day": day.isoformat(),
        "days": [
            [each.isoformat(), f"{each:%a} {day_text(each)}, {late} urgent late"]
            for each, late in _late(side).items()
        ],
        "caption": f"Simulated under {side.label}: {count(int(own.sum()), 'call')} late, "
        f"{int((own & (calls.priority == 1)).sum())} of them priority 1. Drives are drawn as "
        "straight lines.",
        "sites": list(sites_json(ground, side, side)),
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


def _late(side: Side) -> dict[date, int]:
    tally = side.score.tally
    days, late = tally.days.astype("datetime64[D]"), (tally.calls - tally.on_time)[:, 0]
    return dict(zip(days.tolist(), late.tolist(), strict=True))
