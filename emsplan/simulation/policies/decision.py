"""What every rule for moving units answers, and the parameters of the papers' rules."""

from typing import NamedTuple

from emsplan.core.arrays import Ints

Decision = tuple[int, int, float]  # the unit, the site that it goes to, and the rule's score
STAY: Decision = (-1, -1, 0.0)


class RelocationRule(NamedTuple):
    """A relocation policy with its parameters. Each kind reads those that it needs."""

    kind: int
    max_moves: int  # per unit and shift
    cost: float  # of a minute's driving, in the unit of the policy's score
    summed: bool
    busy_share: float
    longest_min: float  # of a drive by a unit that stands at a station
    ranking: Ints  # With n units free, they belong at the first n of these stations.
