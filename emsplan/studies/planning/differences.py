"""How one strategy differs from another: the units that move, and the levers that it uses."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.geometry import km_table, points
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.core.world import World


@dataclass(frozen=True)
class Move:
    origin: str | None  # None for units that are added to the fleet
    destination: str | None  # None for units that are withdrawn
    units: int
    shift: str | None = None


def find_moves(
    before: Allocation, after: Allocation, world: World, shift: str | None = None
) -> list[Move]:
    """Pair the units that leave with those that arrive, for the shortest total distance."""
    from scipy.optimize import linear_sum_assignment

    change, sites = after.units - before.units, points(world.stations)
    every = np.arange(len(change))
    leave, arrive = np.repeat(every, (-change).clip(0)), np.repeat(every, change.clip(0))
    rows, columns = linear_sum_assignment(km_table(sites, sites)[np.ix_(leave, arrive)])
    names = np.array(after.stations, object)
    pairs = [
        *zip(names[leave[rows]], names[arrive[columns]], strict=True),
        *((name, None) for name in names[np.delete(leave, rows)]),
        *((None, name) for name in names[np.delete(arrive, columns)]),
    ]
    return [Move(origin, to, units, shift) for (origin, to), units in Counter(pairs).items()]


def same_crews(one: Roster, other: Roster) -> bool:
    """Tell whether two rosters have the same hours and vehicles, wherever the crews stand."""

    def hours(roster: Roster) -> Counter[object]:
        return Counter(replace(crew, name="", station="", reserved=False) for crew in roster.crews)

    return hours(one) == hours(other) and one.vehicles == other.vehicles


def levers_used(strategy: Strategy, baseline: Strategy) -> list[str]:
    """List the levers by which a strategy differs. `ptbo`'s protection rule counts as none."""

    def crews(of: Strategy) -> Counter[object]:
        return Counter(replace(crew, name="", reserved=False) for crew in of.roster.crews)

    def reserved(of: Strategy) -> int:
        return sum(crew.reserved for crew in of.roster.crews)

    tactics = strategy.tactics
    used = {
        "stations": crews(strategy) != crews(baseline),
        "reserve": reserved(strategy) > reserved(baseline),
        "dispatch": tactics and tactics.sending,
        "cover": tactics and tactics.posting,
        "divert": tactics and tactics.divert_gain_min < float("inf"),
        "posts": tactics and tactics.posts,
    }
    return [lever for lever, uses in used.items() if uses]
