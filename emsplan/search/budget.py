"""The work that a search may do."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

# A slow machine replays this many calls a second on the loss simulator.
_CALLS_PER_S = 20e6


@dataclass
class Budget:
    """Work is counted, usually in replayed calls, so the answer does not depend on the clock.

    The deadline is only a safeguard, for a machine that is slower than any we expect.
    """

    work: float = inf
    deadline: float = inf
    clock: Callable[[], float] = time.perf_counter

    @classmethod
    def of(cls, seconds: float) -> "Budget":
        """Allow the replays of the loss simulator that fit into a time limit."""
        return cls(seconds * _CALLS_PER_S, time.perf_counter() + seconds)

    @property
    def out_of_time(self) -> bool:
        return self.clock() > self.deadline

    @property
    def spent(self) -> bool:
        return self.work <= 0 or self.out_of_time

    def part(self, share: float) -> "Budget":
        """Set aside a share of what is left."""
        work = max(self.work, 0) * share
        self.work -= work
        return replace(self, work=work)
