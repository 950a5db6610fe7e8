"""Fits first responders that the log lists as units, or whose stations the user gives.

Those that show only in the arrival times are found by `today.calibration`.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats
from emsplan.core.geometry import km_between, nearest, points
from emsplan.core.operations import Responders, remoteness
from emsplan.core.world import Practice
from emsplan.fit.shrinkage import FEWEST_VALUES
from emsplan.ingest.places import read_stations
from emsplan.settings import Settings

_PRIOR_CALLS = 10  # shrinkage: each zone is given this many more calls at the overall mean


def read_responders(
    settings: Settings, zones: int, resolve: Callable[[str], Path]
) -> Responders | None:
    if not (wanted := settings.responders):
        return None
    sent = np.isin(np.arange(max(wanted.priorities) + 1) + 1, wanted.priorities)
    chance = np.outer(wanted.share * sent, np.ones(zones))
    sites = points(read_stations(resolve(wanted.path)))
    return Responders("stations", chance, np.ones(zones), 0.0, settings.travel.spread, sites)


def fit_responders(calls: pl.DataFrame, zones: Floats, practice: Practice) -> Responders | None:
    """Fit each zone's chance of a first responder, and its drive, from the logged units.

    The drive is taken to be the responder's arrival less the ambulance's handling and turnout.
    """
    calls = calls.drop_nulls(["lat", "lon"]).filter(~pl.col("cancelled"))
    if calls["responder_min"].count() < FEWEST_VALUES:
        return None
    priority, zone = calls["priority"].to_numpy(), nearest(zones, points(calls))
    came = calls["responder_min"].is_not_null().to_numpy()
    sent, seen = np.zeros((2, priority.max(), len(zones)))
    np.add.at(sent, (priority - 1, zone), came)
    np.add.at(seen, (priority - 1, zone), 1)
    overall = sent.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    chance = (sent + _PRIOR_CALLS * overall) / (seen + _PRIOR_CALLS)

    stages = (
        calls[f"{stage}_min"].cast(pl.Float64).to_numpy() for stage in ("handling", "turnout")
    )
    drive_min = calls["responder_min"].to_numpy() - practice.on_clock(priority, *stages)
    used = np.isfinite(drive_min)
    if used.sum() < FEWEST_VALUES:
        return None
    drive_min, zone = np.clip(drive_min[used], 0.25, np.quantile(drive_min[used], 0.99)), zone[used]
    remote = remoteness(km_between(zones[zone], points(calls)[used]))
    slowing = float(np.polyfit(remote, np.log(drive_min), 1)[0]) if remote.std() > 0.05 else 0.0
    level = drive_min / np.exp(slowing * remote)
    counts = np.bincount(zone, minlength=len(zones)) + _PRIOR_CALLS
    means = (np.bincount(zone, level, len(zones)) + _PRIOR_CALLS * level.mean()) / counts
    return Responders("units", chance, means, slowing, float(np.std(level / means[zone])))
