"""Which crew to base at which station: moves that a coverage model finds worth simulating."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints
from emsplan.core.roster import Roster
from emsplan.search.coverage import marginal_coverage
from emsplan.search.local_search import LocalSearch, Solution


@dataclass(frozen=True, eq=False)
class CrewMoves:
    names: tuple[str, ...]
    capacity: Ints
    own_roster: bool  # the user's, whose crews keep their names
    current: Allocation | None
    max_moves: int | None

    def gains(self, roster: Roster, reached: Floats, q: float, crews: Sequence[int]) -> Floats:
        """Give the coverage won by moving each of `crews` to each station, or -inf if barred."""
        working = roster.on_duty()[1]
        station = np.array([self.names.index(crew.station) for crew in roster.crews])
        present = np.zeros((len(self.names), working.shape[1]), np.int64)
        np.add.at(present, station, working)
        found = np.empty((len(crews), len(self.names)))
        for row, c in zip(found, crews, strict=True):
            duty = np.flatnonzero(working[c])
            beside = working[:, duty[len(duty) // 2]] & (np.arange(len(station)) != c)
            added = marginal_coverage(reached, station[beside].tolist(), q)
            room = present[:, duty].max(axis=1) < self.capacity
            row[:] = np.where(room, added - added[station[c]], -np.inf)
            row[station[c]] = -np.inf
        return found

    def changed(self, roster: Roster, c: int, station: int | None = None) -> Roster | None:
        """Move crew `c` or, given no station, reserve or release it. Give None if barred."""
        crews = list(roster.crews)
        if station is None:
            crews[c] = replace(crews[c], reserved=not crews[c].reserved)
        else:
            crews[c] = replace(crews[c], station=self.names[station])
        roster = replace(roster, crews=tuple(crews))
        return roster if self.allows(roster) else None

    def allows(self, roster: Roster) -> bool:
        if self.current is None or self.max_moves is None:
            return True
        moves = (placed.moves_from(self.current) for placed in roster.by_shift(self.names))
        return max(moves) <= self.max_moves

    def tidy(self, roster: Roster) -> Roster:
        """Name the crews that emsplan made up after their stations, as in every other plan."""
        if self.own_roster:
            return roster
        named = Roster.in_shifts(roster.by_shift(self.names), roster.shifts)
        return replace(named, vehicles=roster.vehicles)

    def settled(self, roster: Roster, reached: Floats, q: float) -> Roster:
        """Move each crew in turn to where it covers most, up to three times over."""

        def best_moves(search: LocalSearch[Roster]) -> Iterator[list[Solution[Roster]]]:
            for c in range(len(roster.crews)):
                current = search.current
                gains = self.gains(current.state, reached, q, [c])[0]
                if gains.max() > 0 and (
                    moved := self.changed(current.state, c, int(gains.argmax()))
                ):
                    yield [Solution(moved, current.value + gains.max())]

        return self.tidy(LocalSearch(Solution(roster, 0.0), least_gain=1e-4).climb(best_moves, 3))
