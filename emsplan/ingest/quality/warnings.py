"""Warn of what looks wrong in a history that could be read. Each warning gives a remedy."""

from collections.abc import Iterator
from itertools import pairwise

import polars as pl

from emsplan.ingest import geography
from emsplan.ingest.geography import LAT, LON
from emsplan.ingest.history import History
from emsplan.wording import percent

_ENOUGH_CALLS = 30
_FAR_STATION_KM = 100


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
