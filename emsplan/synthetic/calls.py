"""Draws the synthetic city's calls and dispatches them, with no code from the simulators."""

import math
from datetime import datetime

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from emsplan.core import time_zones
from emsplan.core.arrays import Floats, Ints, kernel
from emsplan.synthetic.layout import Districts, Layout

TIMEZONE = "Europe/London"
_START = datetime(2025, 1, 6, tzinfo=time_zones.load_time_zone(TIMEZONE))  # a Monday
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
    unit, dispatched, away_km = _dispatch(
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
    return time_zones.to_local(utc, TIMEZONE)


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


@kernel
def _dispatch(
    ready_min: Floats,
    scene_km: Floats,
    end_km: Floats,
    fixed_min: Floats,
    min_per_km: Floats,
    home_km: Floats,
    return_min_per_km: float,
    clock_min: Floats,
    start_min: Floats,
    length_min: Floats,
) -> tuple[Ints, Floats, Floats]:
    """Return each call's unit, its time of dispatch and its distance from the scene.

    The nearest free unit goes, also from its way home. With none free the call waits for the
    first to clear, or to start its shift. `clock_min` is the local clock at `ready_min`.
    """
    calls, units = len(ready_min), len(home_km)
    unit_of, sent_min, away_km = np.zeros(calls, np.int64), np.zeros(calls), np.zeros(calls)
    clear_min, return_min = np.zeros(units), np.ones(units)
    clear_x, clear_y = np.zeros(units), np.zeros(units)  # from home
    for call in range(calls):
        best, best_min, best_km2 = 0, math.inf, math.inf
        for u in range(units):
            at_min = max(ready_min[call], clear_min[u])
            into_shift = (clock_min[call] + at_min - ready_min[call] - start_min[u]) % 1440
            if into_shift >= length_min[u]:
                at_min += 1440 - into_shift
            if at_min > best_min:
                continue
            left = max(0.0, 1 - (at_min - clear_min[u]) / return_min[u])
            east = home_km[u, 0] + left * clear_x[u] - scene_km[call, 0]
            north = home_km[u, 1] + left * clear_y[u] - scene_km[call, 1]
            km2 = east * east + north * north
            if at_min < best_min or km2 < best_km2:
                best, best_min, best_km2 = u, at_min, km2
        unit_of[call], sent_min[call], away_km[call] = best, best_min, math.sqrt(best_km2)
        clear_min[best] = best_min + fixed_min[call] + min_per_km[call] * away_km[call]
        clear_x[best] = end_km[call, 0] - home_km[best, 0]
        clear_y[best] = end_km[call, 1] - home_km[best, 1]
        return_min[best] = 1 + return_min_per_km * math.hypot(clear_x[best], clear_y[best])
    return unit_of, sent_min, away_km
