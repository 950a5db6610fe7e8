"""What each further unit buys on a set of sites, and the smallest fleet that meets the targets."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.core.intervals import Interval, gain, share
from emsplan.core.strategy import Strategy
from emsplan.progress import log
from emsplan.studies.siting.features import SiteFeatures
from emsplan.studies.siting.placing import place

_SCALES = (0.7, 0.85, 1.15, 1.3, 1.6)
_REPLAYED_CALLS = 100_000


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


def fleet_curve(features: SiteFeatures, sites: Bools, known: Allocation, label: str) -> FleetCurve:
    """`known` is an allocation to these sites, and the point that the others are compared with.

    Fleets are flat. The smallest is chosen on validation weeks, and all are scored on fresh ones.
    """
    wanted, objective = features.settings.site, features.settings.objective
    room, most_weeks = int(features.capacity[sites].sum()), features.weeks_for(_REPLAYED_CALLS)
    placed, enough = {known.fleet: known}, dict[int, bool]()

    def allocation(fleet: int) -> Allocation | None:
        if fleet not in placed:
            log.info("Fleet curve on %d stations: %d units", sites.sum(), fleet)
            start = placed[min(placed, key=lambda other: abs(other - fleet))]
            if found := place(features, wanted.fleet_method, sites, fleet, start).allocation:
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
