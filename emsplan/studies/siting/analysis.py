"""What follows from the chosen sites: their build order, the fleet curve, and what is too far."""

from bisect import bisect_left
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.core.geometry import on_plane, points
from emsplan.core.intervals import Interval, gain, share
from emsplan.core.outcome import finite
from emsplan.core.strategy import Strategy
from emsplan.errors import SolverError
from emsplan.models.problem import SolverLimits
from emsplan.models.siting.methods import open_sites
from emsplan.progress import log
from emsplan.studies.siting.features import SiteFeatures, place_fleet
from emsplan.studies.siting.study import SiteCandidate

_ORDER_CALLS = 60_000
_SCALES = (0.7, 0.85, 1.15, 1.3, 1.6)
_CURVE_CALLS = 100_000
_REACH_CALLS = 40_000
_AMPLE_UNITS = 12  # at every site; more where the load is higher
_AREAS = 5
_FEWEST_CALLS = 10  # an area with fewer would point at single calls
_COMPASS = ("north", "east", "south", "west")


@dataclass(frozen=True)
class Opening:
    station: str
    # The model's own figures, with foresight: calls a week, or minutes.
    model_gain: float | None
    model_objective: float | None
    # These are of the objective's priority, replayed once the sites so far hold the fleet.
    share: Interval | None = None
    share_gain: Interval | None = None
    alpha_response_min: float | None = None


def find_build_order(features: SiteFeatures, chosen: SiteCandidate) -> list[Opening]:
    """List the chosen sites in the order to open them, with what each one adds.

    For the replays, the fleet is placed anew on the sites opened so far. Kept sites come first, and
    are replayed only together.
    """
    steps, fleet = _list_openings(features, chosen), features.settings.fleet.units
    priority = features.settings.objective.priority
    weeks = min(features.weeks_for(_ORDER_CALLS), features.settings.site.fresh_weeks)
    opened, allocation, before = np.zeros(len(features.names), bool), None, None
    for i, step in enumerate(steps):
        opened[features.names.index(step.station)] = True
        if features.capacity[opened].sum() < fleet or (features.kept & ~opened).any():
            continue
        log.info("Build order: replaying step %d of %d", i + 1, len(steps))
        strategy = chosen.strategy
        if step is not steps[-1]:
            allocation = place_fleet(features, "search", opened, fleet, allocation).allocation
            strategy = features.strategy(allocation) if allocation else None
        assert strategy
        now = features.score(strategy, "fresh", weeks)
        steps[i] = replace(
            step,
            share=share(now.tally, priority),
            share_gain=gain(now.tally, before.tally, priority) if before else None,
            alpha_response_min=finite(now.alpha_min(priority)),
        )
        before = now
    return steps


def _list_openings(features: SiteFeatures, chosen: SiteCandidate) -> list[Opening]:
    """Take the model's order, or make it again if a site that it opened was left with no unit."""
    problem, opened = features.problem(chosen.sample or 0), chosen.opened(features)
    names = features.sites["station"].filter(opened).to_list()
    steps = chosen.results[0].details.get("build_order", [])
    if sorted(step["station"] for step in steps) != names:
        only = replace(problem, capacity=problem.capacity * opened)
        limits, steps = SolverLimits(features.settings.site.time_limit_s), []
        with suppress(SolverError):
            result = open_sites(only, limits, lazy=True, open_all=True)
            steps = result.details.get("build_order", [])
    listed = {step["station"] for step in steps}
    scale = features.policy_weeks if features.settings.site.objective == "time" else 1

    def read(step: Mapping[str, Any], key: str) -> float | None:
        return None if step.get(key) is None else float(step[key] / scale)

    steps = [*steps, *({"station": name} for name in names if name not in listed)]
    return [Opening(step["station"], read(step, "gain"), read(step, "objective")) for step in steps]


@dataclass(frozen=True, eq=False)
class FleetPoint:
    allocation: Allocation
    share: Mapping[int, Interval]  # by priority
    gain: Interval
    alpha_response_min: Mapping[int, float]
    meets_targets: bool
    test_share: Interval  # on the real test days; the rest are of fresh weeks


@dataclass(frozen=True, eq=False)
class FleetCurve:
    sites: str  # "chosen" or "today"
    stations: int
    room: int
    weeks: int
    smallest_fleet: int | None
    points: list[FleetPoint]


def trace_fleet_curve(
    features: SiteFeatures, sites: Bools, known: Allocation, label: str
) -> FleetCurve:
    """Score flat fleets of several sizes on these sites, and find the smallest that suffices.

    The others are compared with `known`, an allocation to these sites. The smallest is chosen on
    validation weeks, and all are scored on fresh ones.
    """
    wanted, objective = features.settings.site, features.settings.objective
    room, most_weeks = int(features.capacity[sites].sum()), features.weeks_for(_CURVE_CALLS)
    placed, enough = {known.fleet: known}, dict[int, bool]()

    def allocation(fleet: int) -> Allocation | None:
        if fleet not in placed:
            log.info("Fleet curve on %d stations: %d units", sites.sum(), fleet)
            start = placed[min(placed, key=lambda other: abs(other - fleet))]
            if found := place_fleet(features, wanted.fleet_method, sites, fleet, start).allocation:
                placed[fleet] = found
        return placed.get(fleet)

    def suffices(fleet: int) -> bool:
        if fleet not in enough:
            units, weeks = allocation(fleet), min(wanted.validation_weeks, most_weeks)
            enough[fleet] = units is not None and objective.meets_targets(
                features.score(Strategy.flat(units), "validation", weeks).tally
            )
        return enough[fleet]

    sizes = {known.fleet + step for step in (-1, 0, 1)}
    sizes |= {round(known.fleet * scale) for scale in _SCALES}
    tried = sorted({min(max(size, 1), room) for size in sizes}, key=lambda n: abs(n - known.fleet))
    met = [fleet for fleet in tried if suffices(fleet)]
    smallest = None
    if met or suffices(room):
        high = min(met, default=room)
        low = max((fleet for fleet in tried if fleet < high), default=0) + 1
        smallest = bisect_left(range(high), True, low, high, key=suffices)

    weeks = min(wanted.fresh_weeks, most_weeks)
    strategies = {fleet: Strategy.flat(placed[fleet]) for fleet in sorted(placed)}
    fresh = {fleet: features.score(each, "fresh", weeks) for fleet, each in strategies.items()}
    points = [
        FleetPoint(
            placed[fleet],
            {p: share(score.tally, p) for p in score.kpi.by_priority},
            gain(score.tally, fresh[known.fleet].tally, objective.priority),
            {p: score.alpha_min(p) for p in score.kpi.by_priority},
            objective.meets_targets(score.tally),
            share(features.score(strategies[fleet], "test").tally, objective.priority),
        )
        for fleet, score in fresh.items()
    ]
    return FleetCurve(label, int(sites.sum()), room, weeks, smallest, points)


@dataclass(frozen=True)
class FarCalls:
    """The calls to one side of a site that no site reaches in time."""

    station: str
    side: str
    median_min: float
    share: float  # of all the priority's calls


@dataclass(frozen=True)
class Unreachable:
    sites: str  # "chosen" or "all"
    priority: int
    best_share: float
    threshold_needed_min: float | None
    areas: list[FarCalls]


def find_unreachable(features: SiteFeatures, chosen: Bools) -> list[Unreachable]:
    """List the targets out of reach from the chosen sites, and those out of reach from all."""
    found = _find_out_of_reach(features, chosen, "chosen")
    if found and not chosen.all():
        found += _find_out_of_reach(features, np.ones_like(chosen), "all")
    return found


def _find_out_of_reach(features: SiteFeatures, sites: Bools, label: str) -> list[Unreachable]:
    """List the priorities whose target is missed though a unit is always free at each site."""
    targets = features.settings.response_targets
    ample = _AMPLE_UNITS + round(3 * features.calls_per_week / 168 / sites.sum())
    calls = features.sample("validation", features.weeks_for(_REACH_CALLS))
    best = features.score_on(Strategy.flat(Allocation.of(features.names, ample * sites)), [calls])
    return [
        Unreachable(
            label,
            priority,
            best.tally.share(priority),
            finite(float(np.ceil(best.alpha_min(priority) * 10) / 10)),
            _find_far_calls(features, sites, priority),
        )
        for priority in best.kpi.by_priority
        if best.alpha_min(priority) > targets.threshold(priority)
    ]


def _find_far_calls(features: SiteFeatures, sites: Bools, priority: int) -> list[FarCalls]:
    """Group the real calls that no site reaches in time, by the nearest site and its side."""
    calls = features.training_calls.drop_nulls(["lat", "lon"]).filter(priority=priority)
    if calls.is_empty():
        return []
    world = features.world_of(calls, sites)
    requests, stations = world.requests, world.stations
    site = requests.station[requests.first[:-1]]
    places = points(stations)
    offset = on_plane(points(world.calls), places) - on_plane(places, places)[site]
    side = np.round(np.arctan2(*offset.T) / (np.pi / 2)).astype(np.int64) % 4
    found = pl.DataFrame(
        {
            "station": stations["station"].gather(site),
            "side": pl.Series(_COMPASS).gather(side),
            "response_min": requests.response_min[requests.first[:-1]],
        }
    )
    within_min = features.settings.response_targets.threshold(priority)
    groups = (
        found.filter(pl.col("response_min") > within_min)
        .group_by("station", "side")
        .agg(calls=pl.len(), median_min=pl.col("response_min").median().round(1))
        .filter(pl.col("calls") >= _FEWEST_CALLS)
        .sort("calls", "station", "side", descending=[True, False, False])
        .select("station", "side", "median_min", share=pl.col("calls") / calls.height)
        .head(_AREAS)
    )
    return [FarCalls(*row) for row in groups.rows()]


@dataclass(frozen=True, eq=False)
class SiteAnalysis:
    """For the chosen sites: the order to open them in, what more units buy, and the gaps left."""

    order: list[Opening]
    curves: list[FleetCurve]
    unreachable: list[Unreachable]
