"""Check the data. A fault keeps new data out of the store, and a warning only gives a remedy."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from emsplan.core.time_zones import offset_s
from emsplan.errors import InputError
from emsplan.ingest import geography
from emsplan.ingest.geography import LAT, LON
from emsplan.ingest.history import History, count_by_day, estimate_daily_calls, is_collapse
from emsplan.ingest.store.rows import Findings
from emsplan.settings import Settings
from emsplan.settings.inputs import CallsSettings
from emsplan.wording import clock, count, percent

_ENOUGH_ROWS = 20
_EVENING_MIN = 20 * 60

_ENOUGH_CALLS = 30
_FAR_STATION_KM = 100
_USUAL_CENTRE_H = 14.5  # of a day's calls
_USUAL_SPREAD_H = 2  # between services
_ENOUGH_BY_HOUR = 300


class QualityError(InputError):
    """New data failed its checks, and the store is unchanged."""


def check_file(
    name: str, found: Findings, before: Findings, settings: CallsSettings
) -> Iterator[str]:
    """Yield the faults of one new or changed export. `before` covers all that the store held."""
    most = settings.max_reject_share
    if found.faulty > most * found.rows:
        example = found.examples.get("time") or found.examples.get("date")
        yield (
            f"{name} has too many rejects: {found.faulty:,} of {count(found.rows, 'row')} are "
            f"broken or have no readable call time{f', such as {example!r}' if example else ''}."
        )
    if found.rows < _ENOUGH_ROWS:
        return
    # What was wrong before, and accepted, is no reason to refuse the next export.
    unknown = found.unknown_priorities
    if unknown.total() / found.rows > most + before.unknown_priorities.total() / before.rows:
        yield (
            f"{name} has priorities that are not under [calls.priorities] in "
            f"{percent(unknown.total(), found.rows)} of its rows, such as "
            f"{unknown.most_common()[0][0]!r}."
        )
    for role, cells in before.written.items():
        usual = (cells - before.unreadable[role]) / before.rows
        read = (found.written[role] - found.unreadable[role]) / found.rows
        if usual > 0.5 and is_collapse(read * found.rows, usual * found.rows, 0.5):
            yield (
                f"In {name} the column {getattr(settings.columns, role)!r} changed: "
                f"{percent(read)} of its cells can be read, against {percent(usual)} before."
            )


def check_volume(
    history: History, before: Mapping[str, Any], empty: list[str], settings: CallsSettings
) -> Iterator[str]:
    """Yield any sharp fall in the number of calls, or in the share with a position.

    `before` is the store's summary, and `empty` names the new exports that have no rows.
    """
    calls, share = history.calls, settings.min_volume_share
    if calls.height < share * before["calls"]:
        yield f"The volume collapsed from {before['calls']:,} calls to {calls.height:,}."
    is_new = pl.col("day") > date.fromisoformat(before["last"])
    daily = count_by_day(calls)
    earlier = daily.filter(~is_new).tail(56)
    usual = estimate_daily_calls(earlier["calls"]) if earlier.height else 0
    if empty and is_collapse(0, usual, share):
        yield f"The volume collapsed: {empty[0]} has no rows."
    # The last day may still be under way.
    over = (pl.col("day") < pl.col("day").max()) | (pl.col("last_min") >= _EVENING_MIN)
    new = daily.filter(is_new, over)["calls"]
    if is_collapse(float(new.sum()), usual * len(new), share):
        yield (
            f"The volume collapsed: the new days have {new.sum() / len(new):,.0f} calls each, "
            f"against a usual {usual:,.0f}."
        )
    fresh = calls.filter(is_new)["lat"]
    located = 1 - before["unlocated"] / before["calls"]
    if is_collapse(fresh.count(), located * len(fresh), 0.5):
        yield f"Only {percent(fresh.count(), len(fresh))} of the new calls have a usable position."


def check_history(history: History, time_zone: str) -> Iterator[str]:
    # An evenly spaced sample shows these problems as well as ten years of calls do.
    calls = history.calls.gather_every(1 + history.calls.height // 200_000)
    yield from _check_priorities(calls)
    yield from _check_durations(calls, history.stations)
    yield from _check_positions(calls, history.stations, time_zone)


def measure_urgency_trend(priority: pl.Series, response_min: pl.Series) -> float:
    """Return the z-score of Spearman's correlation. It is negative if urgent calls wait longer."""
    pairs = pl.DataFrame({"priority": priority, "wait": response_min}).drop_nulls()
    correlation = pairs.select(pl.corr("priority", "wait", method="spearman").fill_nan(0)).item()
    return float((correlation or 0) * max(0, pairs.height - 1) ** 0.5)


def _check_priorities(calls: pl.DataFrame) -> Iterator[str]:
    timed = calls.select("priority", "response_min").drop_nulls()
    medians = timed.group_by("priority").agg(pl.col("response_min").median()).sort("priority")
    for (urgent, slow), (other, fast) in pairwise(medians.rows()):
        both = timed.filter(pl.col("priority").is_in([urgent, other]))
        if fast == 0:
            yield (
                f"Most calls of priority {other} are reached in no time, as stand-bys and walk-ins "
                "are. Plans treat them as calls to drive to."
            )
        elif (
            slow > 1.05 * fast
            and measure_urgency_trend(both["priority"], both["response_min"]) < -3
        ):
            yield (
                f"The log's response times contradict the priorities: priority {urgent} is reached "
                f"in a median of {slow:.1f} min and priority {other} in {fast:.1f} min. "
                "Check [calls.priorities] in emsplan.toml."
            )
    share = int((calls["priority"] == 1).sum()) / calls.height
    if share < 0.03:
        yield (
            f"Only {percent(share)} of the calls are priority 1, the class that plans serve first. "
            "To widen it, give more values priority 1 under [calls.priorities]."
        )


def _check_durations(calls: pl.DataFrame, stations: pl.DataFrame) -> Iterator[str]:
    remedy = "Check the columns and calls.duration_unit in emsplan.toml."
    usual = {"response_min": (1, 120, "response"), "busy_min": (5, 360, "job")}
    for column, (least, most, name) in usual.items():
        median = calls.select(pl.col(column).median()).item()
        if calls[column].count() >= 5 and not least <= median <= most:
            yield f"The median {name} takes {median:.1f} min, which is implausible. {remedy}"
    column = "travel_min" if calls["travel_min"].count() else "response_min"
    trips = calls.select(LAT, LON, column).drop_nulls()
    if trips.height >= _ENOUGH_CALLS and not stations["proposed"].any():
        trips = trips.gather_every(1 + trips.height // 2000)
        points = stations.select(LAT, LON).head(500).rows()
        km = trips.select(pl.min_horizontal(map(geography.km_from, points)).median()).item()
        minutes = trips.select(pl.col(column).median()).item()
        speed = 60 * km / max(minutes, 0.01)
        if not 0.5 <= speed <= 130:
            yield (
                f"The speeds are implausible: {km:.1f} km from the nearest station in "
                f"{minutes:.1f} min is {speed:,.1f} km/h. Check the unit of the durations and the "
                "EPSG code."
            )
    cancelled = int(calls["cancelled"].sum()) / calls.height
    if cancelled > 0.3 and calls.height >= _ENOUGH_CALLS:
        yield (
            f"{percent(cancelled)} of the calls have no arrival, and count as cancelled. "
            "Check calls.columns.on_scene in emsplan.toml."
        )


def _check_positions(calls: pl.DataFrame, stations: pl.DataFrame, time_zone: str) -> Iterator[str]:
    centre = geography.find_centre(calls) or (0.0, 0.0)
    if geography.is_far_from_time_zone(centre, time_zone):
        yield (
            f"The calls lie around latitude {centre[0]:.1f}, longitude {centre[1]:.1f}, far from "
            f"{time_zone}. Check timezone, and the signs of the positions."
        )
    located = calls.select(LAT, LON).drop_nulls()
    most_repeated = located.group_by(LAT, LON).len().select(pl.col("len").max()).item() or 0
    if located.height >= 10 * _ENOUGH_CALLS and most_repeated > 0.15 * located.height:
        yield (
            f"{percent(most_repeated, located.height)} of the positions are one and the same "
            "point, which may be a geocoder's default. If so, blank it in the export."
        )
    reach = max(_FAR_STATION_KM, located.select(geography.km_from(centre).max()).item() or 0)
    far = stations.filter(geography.km_from(centre) > 1.5 * reach)["station"]
    if len(far):
        yield f"Station {', '.join(far.head(5))} lies far from every call. Check its position."


def check_clock(calls: pl.DataFrame, settings: Settings, *, has_offsets: bool) -> Iterator[str]:
    """Warn of a wrong time zone, which shows because demand centres on the afternoon."""
    calls = calls.gather_every(1 + calls.height // 200_000)
    if calls["day"].n_unique() < 3:
        return
    hour = calls["clock_min"] // 60
    night, day = int(hour.is_between(2, 5).sum()), int(hour.is_between(10, 19).sum()) * 0.4
    if calls.height >= _ENOUGH_BY_HOUR and not hour.is_between(13, 23).any():
        yield "No call comes after 13:00. If the export lost its AM and PM, export it again."
    elif shifted := _check_utc_shift(calls, settings, has_offsets=has_offsets):
        yield shifted
    elif calls.height >= _ENOUGH_BY_HOUR and night - day > max(day / 10, 3 * (night + day) ** 0.5):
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
