"""Targets that no fleet can meet, because the sites lie too far from some calls."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.core.geometry import on_plane, points
from emsplan.core.outcome import finite
from emsplan.core.strategy import Strategy
from emsplan.studies.siting.features import SiteFeatures

_CALLS = 40_000
_AMPLE_UNITS = 12  # at every site; more where the load is higher
_AREAS = 5
_FEWEST_CALLS = 10  # an area with fewer would point at single calls
_COMPASS = ("north", "east", "south", "west")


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


def unreachable(features: SiteFeatures, chosen: Bools) -> list[Unreachable]:
    """The targets out of reach from the chosen sites, and those out of reach even from all."""
    found = _out_of_reach(features, chosen, "chosen")
    if found and not chosen.all():
        found += _out_of_reach(features, np.ones_like(chosen), "all")
    return found


def _out_of_reach(features: SiteFeatures, sites: Bools, label: str) -> list[Unreachable]:
    """An entry per priority whose target is missed though a unit is always free at each site."""
    targets = features.settings.response_targets
    ample = _AMPLE_UNITS + round(3 * features.calls_per_week / 168 / sites.sum())
    calls = features.sample("validation", features.weeks_for(_CALLS))
    best = features.score_on(Strategy.flat(Allocation.of(features.names, ample * sites)), [calls])
    return [
        Unreachable(
            label,
            priority,
            best.tally.share(priority),
            finite(float(np.ceil(best.alpha_min(priority) * 10) / 10)),
            _uncovered(features, sites, priority),
        )
        for priority in best.kpi.by_priority
        if best.alpha_min(priority) > targets.threshold(priority)
    ]


def _uncovered(features: SiteFeatures, sites: Bools, priority: int) -> list[FarCalls]:
    """Where real calls lie beyond the threshold from every site: to which side of which site."""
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
    groups = (
        found.filter(
            pl.col("response_min") > features.settings.response_targets.threshold(priority)
        )
        .group_by("station", "side")
        .agg(calls=pl.len(), median_min=pl.col("response_min").median().round(1))
        .filter(pl.col("calls") >= _FEWEST_CALLS)
        .sort("calls", "station", "side", descending=[True, False, False])
        .select("station", "side", "median_min", share=pl.col("calls") / calls.height)
        .head(_AREAS)
    )
    return [FarCalls(*row) for row in groups.rows()]
