"""Tactics as plan.json holds them: all that is needed to replay them or to advise by them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from emsplan.core.outcome import finite
from emsplan.core.tactics import Cells, Post, Posting, Sending, Table, Tactics

_CELL_COLUMNS = ("lat", "lon", "weight", "start_min", "min_per_km", "min_per_root_km")


def tactics_json(tactics: Tactics) -> dict[str, Any]:
    """No limit, and no diversion, are null."""
    cells, sending, posting, table = tactics.cells, tactics.sending, tactics.posting, tactics.table
    columns = np.column_stack([cells.places, cells.weight, cells.drive]).T.tolist()
    return {
        "busy_share": tactics.busy_share,
        "dispatch": sending and asdict(sending) | {"reach_km": list(sending.reach_km)},
        "cover": posting and {key: finite(value) for key, value in asdict(posting).items()},
        "divert_gain_min": finite(tactics.divert_gain_min),
        "posts": [asdict(post) for post in tactics.posts],
        "table": table and asdict(table) | {"order": list(table.order)},
        "capacity": dict(tactics.capacity),
        "cells": dict(zip(_CELL_COLUMNS, columns, strict=True)),
        "chance": {"step_min": cells.step_min, "on_time": cells.chance.tolist()},
    }


def tactics_from(data: Mapping[str, Any]) -> Tactics:
    """Raises KeyError, TypeError or ValueError for what `tactics_json` cannot have written."""
    table = np.array([data["cells"][name] for name in _CELL_COLUMNS], float).T
    chance, step_min = np.array(data["chance"]["on_time"], float), float(data["chance"]["step_min"])
    sending = posting = printed = None
    numbers = [step_min, *chance, *table[:, 2:].ravel()]
    if given := data["dispatch"]:
        reach_km, slack_km, cost, hold_at, hold_min = astuple(Sending(**given))
        costs = float(slack_km), float(cost), int(hold_at), float(hold_min)
        sending = Sending(tuple(map(float, reach_km)), *costs)
        numbers += [*sending.reach_km, *costs]
    if given := data["cover"]:
        posting = Posting(**{key: _or_infinite(value) for key, value in given.items()})
        numbers += [*astuple(posting)[:-1], min(posting.moves_per_shift, 0)]
    if given := data.get("table"):
        reaches = float(given["freed_km"]), float(given["standing_km"])
        printed = Table(tuple(map(str, given["order"])), *reaches)
        numbers += reaches
    tactics = Tactics(
        Cells(table[:, :2], table[:, 2], table[:, 3:], chance, step_min),
        {str(station): int(units) for station, units in data["capacity"].items()},
        float(data["busy_share"]),
        sending,
        posting,
        _or_infinite(data["divert_gain_min"]),
        tuple(
            Post(str(post["name"]), float(post["lat"]), float(post["lon"]), bool(post["proposed"]))
            for post in data["posts"]
        ),
        printed,
    )
    places = np.vstack([table[:, :2], *((post.lat, post.lon) for post in tactics.posts)])
    if not (
        all(0 <= number < 1e6 for number in numbers)
        and (np.abs(places) <= (90, 180)).all()
        and min(step_min, len(table), tactics.busy_share) > 0
        and max(tactics.busy_share, chance.max()) <= 1
        and tactics.divert_gain_min >= 0
        and (sending is None or sending.reach_km)
    ):
        raise ValueError("The tactics hold an impossible number.")
    return tactics


def _or_infinite(value: Any) -> float:
    return math.inf if value is None else float(value)
