"""The moves that turn one allocation into another."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.geometry import km_table, points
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
