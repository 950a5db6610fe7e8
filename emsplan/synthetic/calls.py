"""Draws the synthetic city's calls, with the times that its own crews give them."""

from datetime import datetime

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from emsplan.core import zones
from emsplan.core.arrays import Floats, Ints
from emsplan.synthetic.dispatch import dispatch
from emsplan.synthetic.layout import Districts, Layout

TIMEZONE = "Europe/London"
_START = datetime(2025, 1, 6, tzinfo=zones.zone(TIMEZONE))  # a Monday
# By priority.
_SHARE = np.array([0.15, 0.5, 0.35])
_HANDLING_MIN = np.array([0.9, 1.4, 2.0])
_MIN_PER_KM = np.array([1.05, 1.25, 1.5])
_SCENE_MIN = np.array([27.0, 25.0, 23.0])
_TRANSPORTED = np.array([0.8, 0.65, 0.45])
_CANCELLED = np.array([0.01, 0.03, 0.05])

_PULL_OUT_MIN = 0.8  # the part of a drive that does not grow with its length
_ROUTINE_MIN_PER_KM = 1.5


def draw_log(
    layout: Layout, ids: list[str], calls_per_week: int, weeks: int, rng: np.random.Generator
) -> tuple[pl.DataFrame, Floats]:
    """Return the log without its positions, and each call's place in km."""
    received, district = _draw_arrivals(layout.districts, calls_per_week, weeks, rng)
    count = len(received)
    scene_km = layout.districts.draw_scenes(district, rng)
    rank = rng.choice(3, count, p=_SHARE)

    def draw_gamma(mean_min: Floats | float, shape: float) -> Floats:
        return rng.gamma(shape, 1 / shape, count) * mean_min

    cancelled = rng.random(count) < _CANCELLED[rank]
    transported = ~cancelled & (rng.random(count) < _TRANSPORTED[rank])
    ready = received + draw_gamma(_HANDLING_MIN[rank], 6)
    turnout = draw_gamma(0.9, 6)
    traffic = draw_gamma(1.0, 30)
    scene = draw_gamma(_SCENE_MIN[rank], 5) * ~cancelled
    hospital_away_km, hospital = KDTree(layout.hospital_km).query(scene_km)
    transport = draw_gamma(_PULL_OUT_MIN + _ROUTINE_MIN_PER_KM * hospital_away_km, 30) * transported
    handover = draw_gamma(27.0, 5) * transported
    home, clock = layout.crews.home, _local_time(ready).dt
    clock_min = 60.0 * clock.hour().to_numpy() + clock.minute().to_numpy() + ready % 1
    unit, dispatched, away_km = dispatch(
        ready,
        scene_km,
        np.where(transported[:, None], layout.hospital_km[hospital], scene_km),
        turnout + _PULL_OUT_MIN * traffic + scene + transport + handover,
        _MIN_PER_KM[rank] * traffic,
        layout.station_km[home],
        _ROUTINE_MIN_PER_KM,
        clock_min,
        layout.crews.start_min,
        layout.crews.length_min,
    )
    on_scene = dispatched + turnout + (_PULL_OUT_MIN + _MIN_PER_KM[rank] * away_km) * traffic
    log = pl.DataFrame(
        {
            "call_id": "C" + (pl.int_range(count, eager=True) + 1).cast(pl.String).str.zfill(7),
            "received": _local_time(received),
            "priority": rank + 1,
            "unit": pl.Series(layout.crews.names).gather(unit),
            "station": pl.Series(ids).gather(home[unit]),
            "dispatched": _local_time(dispatched),
            "en_route": _local_time(dispatched + turnout),
            "on_scene": _local_time(np.where(cancelled, np.nan, on_scene)),
            "left_scene": _local_time(np.where(transported, on_scene + scene, np.nan)),
            "at_hospital": _local_time(np.where(transported, on_scene + scene + transport, np.nan)),
            "cleared": _local_time(on_scene + scene + transport + handover),
        }
    )
    return log, scene_km


def _local_time(elapsed_min: Floats) -> pl.Series:
    micros = pl.Series(np.floor(_START.timestamp() + 60 * elapsed_min) * 1e6, nan_to_null=True)
    utc = micros.cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
    return zones.to_local(utc, TIMEZONE)


def _draw_arrivals(
    districts: Districts, calls_per_week: int, weeks: int, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Draw each call's minutes since the start, in order, and its district."""
    clock = _local_time(np.arange(0, 60 * (weeks * 168 + 1), 60, dtype=np.float64))
    clock = clock.filter((clock - clock[0]).dt.total_days() < 7 * weeks)
    week_hour = (clock.dt.weekday().cast(pl.Int64) - 1) * 24 + clock.dt.hour()
    per_hour = calls_per_week * districts.share * _weekly_profiles()[districts.kind].T
    counts = rng.poisson(per_hour[week_hour.to_numpy()])
    hour, district = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    elapsed_min = 60 * (hour + rng.random(len(hour)))
    order = np.argsort(elapsed_min)
    return elapsed_min[order], district[order]


def _weekly_profiles() -> Floats:
    """Return the share of a week's calls, as [kind of district, hour of the week]."""
    weekday, hour = np.divmod(np.arange(168), 24)

    def peak(at: float, width: float) -> Floats:
        return np.asarray(np.exp(-0.5 * (((hour - at + 12) % 24 - 12) / width) ** 2))

    weekend_night = np.isin((np.arange(168) - 6) // 24, (4, 5))
    homes = 0.45 + 0.8 * peak(10, 2.5) + 0.9 * peak(18, 3.5)
    work = 0.35 + np.where(weekday < 5, 1.6, 0.6) * peak(13, 3.5)
    nightlife = 0.4 + 0.6 * peak(15, 4) + np.where(weekend_night, 1.8, 0.4) * peak(23, 2.5)
    profiles = np.array([homes, work, nightlife])
    return np.asarray(profiles / profiles.sum(axis=1, keepdims=True))
