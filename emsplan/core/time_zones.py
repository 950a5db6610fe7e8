"""Time zones, by one set of rules: the tzdata package's.

Polars and the operating system each carry their own, which may be older.
"""

from bisect import bisect_left
from datetime import UTC, datetime
from functools import cache
from importlib import import_module
from importlib.resources import files
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from emsplan.core.arrays import Ints

_MOMENT = pl.Datetime("us")
_DAY_S = 86_400
_YEAR_US = 31_556_952 * 10**6


def validate_time_zone(name: str) -> str:
    """For a validator of settings: the name, or a ValueError with the remedy."""
    if name.lower() == "localtime":
        raise ValueError(
            "'localtime' is another zone on each machine; name the zone, like Europe/London"
        )
    if name not in _names():
        raise ValueError(f"{name!r} is no time zone; use a name like Europe/London")
    return name


@cache
def load_time_zone(name: str) -> ZoneInfo:
    with (
        files("tzdata")
        .joinpath("zoneinfo", *validate_time_zone(name).split("/"))
        .open("rb") as file
    ):
        return ZoneInfo.from_file(file, name)


@cache
def rules_version() -> str:
    return str(import_module("tzdata").IANA_VERSION)


def to_local(utc: pl.Series, name: str) -> pl.Series:
    """What the clock on the wall shows at these moments, with no zone."""
    micros = utc.dt.epoch("us")
    changes, offsets = _rules(micros, name)
    part = np.searchsorted(changes, micros.fill_null(0).to_numpy(), "right")
    return (micros + pl.Series(offsets[part])).cast(_MOMENT)


def to_utc(local: pl.Series, name: str) -> pl.Series:
    """In UTC, held without a zone. Null for a time that the clocks repeat or skip."""
    micros = local.dt.epoch("us")
    changes, offsets = _rules(micros, name)
    edges = np.sort([changes + offsets[:-1], changes + offsets[1:]], axis=None)
    part = np.searchsorted(edges, micros.fill_null(0).to_numpy(), "right")
    shifts = pl.Series(offsets).gather(np.arange(len(edges) + 1) // 2)
    return (micros - shifts.scatter(np.arange(1, len(edges), 2), None).gather(part)).cast(_MOMENT)


def offset_s(name: str, unix_s: int) -> int:
    """How far the zone's clocks are ahead of UTC at that moment."""
    offset = datetime.fromtimestamp(unix_s, load_time_zone(name)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


@cache
def _names() -> frozenset[str]:
    return frozenset(files("tzdata").joinpath("zones").read_text(encoding="utf-8").split())


def _rules(micros: pl.Series, name: str) -> tuple[Ints, Ints]:
    """In microseconds: the clock changes around these moments, and the offsets between them."""
    ends = np.array([micros.min() or 0, micros.max() or 0], np.int64)
    first, last = (1970 + ends // _YEAR_US).tolist()  # near enough, with a year to spare each side
    changes = [at for year in range(first - 1, last + 2) for at in _changes(name, year)]
    offsets = [offset_s(name, at) for at in (_new_year(first - 1), *changes)]
    return np.array(changes, np.int64) * 10**6, np.array(offsets, np.int64) * 10**6


@cache
def _changes(name: str, year: int) -> list[int]:
    def change_after(start: int) -> int:
        before, seconds = offset_s(name, start), range(start, start + _DAY_S + 1)
        return seconds[bisect_left(seconds, True, key=lambda at: offset_s(name, at) != before)]

    days = range(_new_year(year), _new_year(year + 1), _DAY_S)
    return [change_after(at) for at in days if offset_s(name, at) != offset_s(name, at + _DAY_S)]


def _new_year(year: int) -> int:
    return max(_DAY_S, int(datetime(year, 1, 1, tzinfo=UTC).timestamp()))  # Windows starts at 1970
