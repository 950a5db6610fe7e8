"""Detect a wrong time zone from the hours of the calls, since demand centres on the afternoon."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from emsplan.core.time_zones import offset_s
from emsplan.settings import Settings
from emsplan.wording import clock

_USUAL_CENTRE_H = 14.5
_USUAL_SPREAD_H = 2  # between services
_ENOUGH_CALLS = 300


def check_clock(calls: pl.DataFrame, settings: Settings, *, has_offsets: bool) -> Iterator[str]:
    """Warn of a wrong clock. `marked` says that the times carry their own UTC offset."""
    calls = calls.gather_every(1 + calls.height // 200_000)
    if calls["day"].n_unique() < 3:
        return
    hour = calls["clock_min"] // 60
    night, day = int(hour.is_between(2, 5).sum()), int(hour.is_between(10, 19).sum()) * 0.4
    if calls.height >= _ENOUGH_CALLS and not hour.is_between(13, 23).any():
        yield "No call comes after 13:00. If the export lost its AM and PM, export it again."
    elif shifted := _check_utc_shift(calls, settings, has_offsets=has_offsets):
        yield shifted
    elif calls.height >= _ENOUGH_CALLS and night - day > max(day / 10, 3 * (night + day) ** 0.5):
        yield (
            "More calls come at 02:00 to 06:00 than by day, which suggests a wrong time zone. "
            "Check timezone, calls.timezone and calls.utc_is_local."
        )


def _check_utc_shift(calls: pl.DataFrame, settings: Settings, *, has_offsets: bool) -> str | None:
    """Warn if demand would centre on the usual hour only when moved by the offset from UTC."""
    mean = np.exp(2j * np.pi * calls["clock_min"].to_numpy() / 1440).mean()
    centre_h = np.angle(mean) * 12 / np.pi % 24  # the circular mean, and then its standard error
    error_h = 12 / np.pi / max(abs(mean) * (2 * calls.height) ** 0.5, 1e-9)
    moment = int(calls["time"].dt.epoch("s")[calls.height // 2])
    ahead_h = offset_s(settings.timezone, moment) / 3600
    if has_offsets:
        shift_h = -ahead_h
        remedy = "If the log marks local times as UTC, set calls.utc_is_local = true."
    elif written_in := settings.calls.timezone:
        shift_h = offset_s(written_in, moment) / 3600 - ahead_h
        remedy = "If the log's times are local, remove calls.timezone."
    else:
        shift_h, remedy = ahead_h, 'If the log is in UTC, set calls.timezone = "UTC".'
    now, then = (abs((centre_h + h - _USUAL_CENTRE_H + 12) % 24 - 12) for h in (0, shift_h))
    if error_h > 1.2 or now < _USUAL_SPREAD_H + error_h or then > min(now - 1, 3):
        return None
    return (
        f"The calls centre on {clock(centre_h * 60)}, and demand usually centres on the early "
        f"afternoon, which suggests a wrong time zone. {remedy} They would then centre on "
        f"{clock((centre_h + shift_h) % 24 * 60)}."
    )
