"""Fits the travel model to the log's own travel times."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import chdtrc

from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import km_between, nearest, points
from emsplan.core.operations import BLOCKS, block_of
from emsplan.core.travel import Lines, Router, TravelModel
from emsplan.fit.travel.mixture import fit_line
from emsplan.settings.simulation import TravelSettings

_FEWEST_TRIPS = 100
_MOST_TRIPS = 30_000  # the latest; more would not move the fit
LONGEST_MIN = 120
_PACES_PER_KM = (0.5, 6.0)  # 120 to 10 km/h in a straight line
_ROUTER_SCALES = (0.5, 4.0)
_SIGNIFICANCE = 0.001


@dataclass(frozen=True, eq=False)
class _Trips:
    priority: Ints
    minutes: Floats
    clock_min: Floats
    origin: Ints  # a station
    destination: Floats
    from_logged_station: bool  # otherwise the nearest station is assumed


def fit_travel(
    calls: pl.DataFrame, stations: pl.DataFrame, settings: TravelSettings, router: Router | None
) -> TravelModel:
    """Fit the `travel_min` of the located calls. Without enough, the settings apply."""
    classes = int(calls["priority"].to_numpy().max(initial=1))
    located = calls.drop_nulls(["lat", "lon"])
    trips = _extract_trips(located if settings.fit else located.clear(), stations)
    sites = points(stations)

    speeds = np.full(classes + 1, settings.routine_speed_kmh)
    speeds[1] = settings.speed_kmh
    spreads = np.full(classes + 1, settings.spread)
    defaults = Lines(np.full(classes + 1, settings.start_min), 60 / speeds, spreads)
    length = km_between(sites[trips.origin], trips.destination)
    by_distance, on_line = _fit_lines(trips, length, defaults, _PACES_PER_KM)
    if router is None:
        lines, notes = by_distance, _describe_lines(trips, by_distance, on_line, settings)
    else:
        length = _routed_min(router, sites, trips)
        as_given = Lines(np.zeros(classes + 1), np.ones(classes + 1), spreads)
        lines, on_line = _fit_lines(trips, length, as_given, _ROUTER_SCALES)
        notes = _describe_router(router, sites, located, lines, on_line)
    factor = _fit_day_factor(trips, lines.minutes(length, trips.priority), on_line)
    if len(factor) > 1:
        low, high = factor.min(), factor.max()
        notes.append(f"Travel time varies over the day, from {low:.2f} to {high:.2f} times.")
    by_router = None if router is None else lines
    return TravelModel(by_distance, factor, router, by_router, tuple(notes), bool(on_line.any()))


def _extract_trips(located: pl.DataFrame, stations: pl.DataFrame) -> _Trips:
    timed = located.filter(pl.col("travel_min").is_between(0, LONGEST_MIN))
    matched = timed.filter(pl.col("station").is_in(stations["station"].to_list()))
    logged = matched.height >= max(_FEWEST_TRIPS, timed.height / 4)
    used = (matched if logged else timed).tail(_MOST_TRIPS)
    if logged:
        origin = used["station"].replace_strict(stations["station"], range(stations.height))
    return _Trips(
        used["priority"].to_numpy(),
        used["travel_min"].to_numpy(),
        used["clock_min"].to_numpy(),
        origin.to_numpy() if logged else nearest(points(stations), points(used)),
        points(used),
        logged,
    )


def _routed_min(router: Router, sites: Floats, trips: _Trips) -> Floats:
    if not len(trips.origin):
        return np.empty(0)
    positions, position = np.unique(trips.destination, axis=0, return_inverse=True)
    return router.minutes(sites, positions)[trips.origin, position.ravel()]


def _fit_lines(
    trips: _Trips, length: Floats, defaults: Lines, paces: tuple[float, float]
) -> tuple[Lines, Floats]:
    """Fit a line for each priority with enough trips, and give each trip's weight in it."""
    table = np.column_stack([defaults.start_min, defaults.pace, defaults.spread])
    on_line, fitted = np.zeros(len(length)), list[int]()
    for priority in range(1, len(table)):
        used = (trips.priority == priority) & np.isfinite(length)
        if used.sum() < _FEWEST_TRIPS:
            continue
        # Too fast a pace would flatter distant stations. So no priority may drive faster than a
        # more urgent one, and trips of unknown origin may not be faster than the default.
        least = max([paces[0], *table[fitted, 1]])
        if not trips.from_logged_station:
            least = max(least, defaults.pace[priority])
        allowed = least, max(least, paces[1])
        table[priority], on_line[used] = fit_line(length[used], trips.minutes[used], allowed)
        fitted.append(priority)
    if fitted:
        for priority in set(range(1, len(table))) - set(fitted):
            table[priority] = table[min(fitted, key=lambda other: abs(other - priority))]
        # Routine trips take the line of the least urgent common priority. A rare one, such as
        # standby duty, says little about ordinary driving.
        counts = np.bincount(trips.priority)
        common = [p for p in fitted if counts[p] >= counts.max() / 10] or fitted
        table[0] = table[common[-1]]
    start_min, pace, spread = table.T.copy()
    return Lines(start_min, pace, spread), on_line


def _fit_day_factor(trips: _Trips, expected: Floats, on_line: Floats) -> Floats:
    """Return observed over expected time by part of the day, if the parts differ."""
    used = on_line > 0
    part = block_of(trips.clock_min[used])
    weights, ratio = on_line[used], trips.minutes[used] / np.maximum(expected[used], 0.25)
    counts = np.bincount(part, weights, BLOCKS)
    if counts.min() < _FEWEST_TRIPS / 4:
        return np.ones(1)
    means = np.bincount(part, weights * ratio, BLOCKS) / counts
    overall = np.average(ratio, weights=weights)
    variance = max(np.average((ratio - means[part]) ** 2, weights=weights), 1e-6)
    if chdtrc(BLOCKS - 1, counts @ (means - overall) ** 2 / variance) > _SIGNIFICANCE:
        return np.ones(1)
    return np.asarray(means / overall)


def _describe_lines(
    trips: _Trips, lines: Lines, on_line: Floats, settings: TravelSettings
) -> list[str]:
    if not on_line.any():
        cause = "The log has too few travel times" if settings.fit else "travel.fit is off"
        return [
            f"{cause}, so travel takes {settings.start_min:g} min plus the straight line at "
            f"{settings.speed_kmh:g} km/h for priority 1 and {settings.routine_speed_kmh:g} km/h "
            "otherwise. Response times rest on these assumptions: set them under [travel]."
        ]
    fitted = set(trips.priority[on_line > 0].tolist())
    each = "; ".join(
        f"priority {p} {lines.start_min[p]:.1f} min + {lines.pace[p]:.2f} min/km"
        + ("" if p in fitted else " (borrowed: too few trips)")
        for p in range(1, len(lines.pace))
    )
    notes = [f"Travel is fitted to {np.count_nonzero(on_line):,} logged trips: {each}."]
    if not trips.from_logged_station:
        notes.append(
            "The log does not say which station a unit came from, so the travel fit measures "
            "from the nearest one and allows no speed above those under [travel]."
        )
    if lines.pace[1] in _PACES_PER_KM:
        notes.append(
            f"The travel fit stopped at its limit of {60 / lines.pace[1]:.0f} km/h: distance "
            "explains the logged times poorly. Check the positions and the time columns."
        )
    return notes


def _describe_router(
    router: Router, sites: Floats, located: pl.DataFrame, lines: Lines, on_line: Floats
) -> list[str]:
    notes = ["Driving times are used as given, not scaled to the log."]
    if on_line.any():
        each = "; ".join(
            f"priority {p} {lines.start_min[p]:.1f} min + {lines.pace[p]:.2f} × the driving time"
            for p in range(1, len(lines.pace))
        )
        notes = [f"Driving times are scaled to {np.count_nonzero(on_line):,} logged trips: {each}."]
    positions, calls = np.unique(points(located), axis=0, return_counts=True)
    missing = ~np.isfinite(router.minutes(sites, positions))
    if missing.any():
        notes.append(
            f"{calls[missing.all(axis=0)].sum():,} of {calls.sum():,} calls and "
            f"{missing.all(axis=1).sum()} of {len(sites)} stations could not be routed. "
            f"{missing.mean():.1%} of the trips between them use the distance model instead."
        )
    return notes
