"""The three relocation policies, each worked out from its definition.

A policy is given the units on duty in the order of their vehicles, and a tie goes to the first.
It answers with one move, as (unit, station), or with None.
"""

import math
from collections import Counter
from itertools import pairwise

import numpy as np


def make_cover_policy(cover):
    kinds = {"dmexclp": Dmexclp, "compliance": ComplianceTable, "poisson-risk": PoissonRisk}
    return kinds[cover.policy](cover)


def find_gaps(wanted, present):
    """Give the lines of a compliance table that have no unit. A site fills its upper ones first."""
    return [
        site for line, site in enumerate(wanted) if wanted[: line + 1].count(site) > present[site]
    ]


def count_free(units, now):
    """Count the free units at each site, those on their way to it included."""
    return Counter(unit.post for unit in units if unit.is_free(now))


class _CoverPolicy:
    def __init__(self, cover):
        self.region, self.parameters = cover.region, cover.parameters
        self.max_moves = math.inf if cover.max_moves is None else cover.max_moves
        self.stations = range(len(cover.region.xy))
        reach = list(zip(self.region.reach_station, self.region.reach_chance, strict=True))
        self.reach = [reach[first:stop] for first, stop in pairwise(self.region.reach_first)]

    def drive_min(self, unit, station, now):
        if unit.is_standing(now):
            return self.region.drive_min[unit.post, station]
        km = math.dist(unit.back.at(now), self.region.xy[station])
        return self.region.start_min + self.region.min_per_km * km

    def may_move(self, unit):
        return unit.moves < self.max_moves

    def stations_with_room(self, free):
        return [s for s in self.stations if free[s] < self.region.capacity[s]]

    def expected_coverage(self, free):
        """A zone is served by its nearest unit that is not busy, and each is busy with chance q."""
        q, total = self.parameters["busy_share"], 0
        for demand, reach in zip(self.region.demand, self.reach, strict=True):
            chances = [chance for station, chance in reach for _ in range(free[station])]
            total += demand * sum((1 - q) * q**k * chance for k, chance in enumerate(chances))
        return total

    def expected_calls(self, station, start, end):
        """Give the priority 1 calls expected in an area between two minutes of the week."""
        until = self.region.calls_until[station]

        def since_zero(minute):
            periods, steps = divmod(minute / self.region.step_min, len(until) - 1)
            return periods * until[-1] + np.interp(steps, range(len(until)), until)

        return since_zero(end) - since_zero(start)

    def list_intervals(self, station, units, now, week_min, start, back_of):
        """Cut a station's horizon, which begins `start` minutes from now, where units get back.

        Give the units present and the calls expected in each part. An overdue unit is left out.
        """
        own = [unit for unit in units if unit.post == station]
        standing = sum(unit.is_standing(now) for unit in own)
        returns = [back_of(unit) - now for unit in own if not unit.is_standing(now)]
        returns = [after for after in returns if after > 0]
        stop = start + self.region.horizon_min[station]
        cuts = sorted({start, stop, *(after for after in returns if start < after < stop)})
        return [
            (
                standing + sum(after <= begin for after in returns),
                self.expected_calls(station, week_min + begin, week_min + end),
            )
            for begin, end in pairwise(cuts)
        ]

    def measure_risk(self, units, now, week_min):
        """Add up the chances of more calls than units, knowing when each will truly be back."""
        return sum(
            1 - sum(_poisson(calls, mean) for calls in range(present + 1))
            for station in self.stations
            for present, mean in self.list_intervals(
                station, units, now, week_min, 0, lambda unit: unit.back.end
            )
        )


def _poisson(count, mean):
    return mean**count * math.exp(-mean) / math.factorial(count)


class Dmexclp(_CoverPolicy):
    def choose_move(self, units, now, week_min, reporting):
        """Post the unit that has just reported. If it stays, try three standing ones."""
        free, longest_min = count_free(units, now), self.parameters["longest_min"]
        if reporting and self.may_move(reporting):
            gains = self._rate_posts(reporting, free, now, math.inf)
            overfull = free[reporting.post] > self.region.capacity[reporting.post]
            if gains and (overfull or max(gains.values()) > 1e-9):
                return reporting, max(gains, key=gains.get)

        # One unit is tried from each of the three stations that would miss one least.
        donors = {}
        for unit in units:
            if unit.is_standing(now) and self.may_move(unit):
                donors.setdefault(unit.post, unit)
        least_missed = sorted(donors, key=lambda s: -self.expected_coverage(free - Counter([s])))
        gains = {
            (donors[origin], station): gain
            for origin in least_missed[:3]
            for station, gain in self._rate_posts(donors[origin], free, now, longest_min).items()
            if gain > 1e-9
        }
        return max(gains, key=gains.get, default=None)

    def _rate_posts(self, unit, free, now, longest_min):
        """Give how much better than its present post each station is that the unit could go to."""
        others = free - Counter([unit.post])

        def value(station):
            cost = self.parameters["cost_per_min"] * self.drive_min(unit, station, now)
            return self.expected_coverage(others + Counter([station])) - cost

        staying = value(unit.post)
        return {
            station: value(station) - staying
            for station in self.stations_with_room(others)
            if self.drive_min(unit, station, now) <= longest_min
        }


class ComplianceTable(_CoverPolicy):
    def __init__(self, cover):
        """Each line of the table adds the station that raises the expected coverage most."""
        super().__init__(cover)
        self.table = []
        while room := self.stations_with_room(Counter(self.table)):
            best = max(room, key=lambda s: self.expected_coverage(Counter([*self.table, s])))
            self.table.append(best)

    def choose_move(self, units, now, week_min, reporting):
        """Fill the highest gap that a spare unit can. Only a standing one's drive is limited."""
        free = count_free(units, now)
        wanted = self.table[: free.total()]
        spare = [u for u in units if u.is_free(now) and free[u.post] > wanted.count(u.post)]
        for gap in find_gaps(wanted, free):
            drives = {u: self.drive_min(u, gap, now) for u in spare if self.may_move(u)}
            longest_min = self.parameters["longest_min"]
            if able := [u for u in drives if drives[u] <= longest_min or not u.is_standing(now)]:
                return min(able, key=drives.get), gap
        return None


class PoissonRisk(_CoverPolicy):
    def choose_move(self, units, now, week_min, reporting):
        """Make the best move from an overfull station, or else the best one if it scores over 0."""
        free, scores = count_free(units, now), {}
        movable = [unit for unit in units if unit.is_standing(now) and self.may_move(unit)]
        for origin in dict.fromkeys(unit.post for unit in movable):
            mover = min((u for u in movable if u.post == origin), key=lambda u: u.moves)
            for station in self.stations_with_room(free):
                if station != origin:
                    scores[mover, station] = self._score(origin, station, units, now, week_min)
        forced = [(u, s) for u, s in scores if free[u.post] > self.region.capacity[u.post]]
        gainful = [move for move in scores if scores[move] > 0]
        return max(forced or gainful, key=scores.get, default=None)

    def _score(self, origin, destination, units, now, week_min):
        """Compare the chances that the unit is just the one needed there, and here."""
        drive_min = self.region.drive_min[origin, destination]

        def log_chance(station, added):
            intervals = self.list_intervals(
                station, units, now, week_min, drive_min, lambda unit: unit.expected_back
            )
            chances = [_poisson(present + added, max(mean, 1e-12)) for present, mean in intervals]
            return math.log(sum(chances) if self.parameters["summed"] else math.prod(chances))

        cost = self.parameters["gamma"] * 60 * drive_min  # gamma is per second
        return log_chance(destination, 1) - log_chance(origin, 0) - cost
