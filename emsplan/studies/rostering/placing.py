"""Moving crews between stations, by the queueing estimate. Their hours stay as they are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.core.objective import Objective
from emsplan.core.roster import Crew
from emsplan.search.local_search import LocalSearch, Solution
from emsplan.search.penalised import Assessment, PenalisedObjective
from emsplan.studies.rostering.need import CrewNeed, estimate_totals
from emsplan.studies.rostering.rules import HOURS, RosterRules, duty_of, on_duty, pattern_of

PENALTY_WEIGHT = 3.0
_SHORTLIST = 4
_PASSES = 4
_LEAST_GAIN = 1e-5


@dataclass(frozen=True, eq=False)
class _Placement:
    station: Ints  # of each crew
    totals: Floats  # as `SampledWeeks.totals`, with a row for each period


class StationSearch:
    """A period is the hours of the week in which the same crews are on duty."""

    def __init__(
        self,
        need: CrewNeed,
        crews: Sequence[Crew],
        rules: RosterRules,
        objective: Objective,
        baseline: Sequence[Crew] | None = None,
    ) -> None:
        """The objective's limits hold against the `baseline`. With none, there are no limits."""
        self._crews, self._need, self._rules, queueing = list(crews), need, rules, need.queueing
        hourly = on_duty(crews, np.arange(HOURS) * 60 + 30)
        self._working, period = np.unique(hourly, axis=1, return_inverse=True)
        hours = (period.ravel() == np.arange(self._working.shape[1])[:, None]).astype(float)
        self._load = hours @ queueing.load / hours.sum(axis=1)[:, None]
        self._urgent, self._share = hours @ queueing.urgent, hours @ queueing.share
        self._exact = on_duty(crews)
        self._als = np.array([bool(crew.als) for crew in crews])
        station = np.array([rules.stations.index(crew.station) for crew in crews])
        totals = [self._estimate(period, station[None])[0] for period in range(len(hours))]
        self._start = before = _Placement(station, np.array(totals))
        if baseline is None:
            objective = objective.without_limits()
        else:
            before = StationSearch(need, baseline, rules, objective)._start
        estimate = need.weeks.estimate(before.totals.sum(axis=0))
        self._objective = PenalisedObjective(objective, estimate)

    def improve(self) -> tuple[Crew, ...]:
        """Move one crew at a time, until none gains by moving."""
        start = self._solutions([self._start])[0]
        search = LocalSearch(start, None, _LEAST_GAIN, PENALTY_WEIGHT)
        return self._crews_at(search.climb(self._neighbourhood, _PASSES).station)

    def shortlist(self, c: int, placement: _Placement | None = None) -> Ints:
        """List the best other stations with room for a crew, by its busiest period alone."""
        placement = placement or self._start
        periods, capacity = np.flatnonzero(self._working[c]), self._rules.capacity
        present = np.zeros((len(capacity), int(self._exact[c].sum())), np.int64)
        np.add.at(present, placement.station, self._exact[:, self._exact[c]])
        room = present.max(axis=1) < capacity
        room[placement.station[c]] = False
        free = np.flatnonzero(room)
        if len(free) <= _SHORTLIST or not len(periods):
            return free[:_SHORTLIST]
        urgent = self._urgent[periods].sum(axis=1)
        period, totals = int(periods[urgent.argmax()]), placement.totals
        change = self._estimate(period, _with_crew_at(placement.station, c, free)) - totals[period]
        found = self._assess(totals.sum(axis=0) + change * urgent.sum() / urgent.max())
        order = np.argsort(PENALTY_WEIGHT * found.penalty - found.value, kind="stable")
        return free[order[:_SHORTLIST]]

    def _neighbourhood(
        self, search: LocalSearch[_Placement]
    ) -> Iterator[list[Solution[_Placement]]]:
        """Yield each crew's moves. Once a crew stays, those with the same duty are passed over."""
        staying = set[Crew]()
        for c, crew in enumerate(self._crews):
            current = search.current
            duty = duty_of(replace(crew, station=self._rules.stations[current.state.station[c]]))
            if crew.name not in self._rules.keep and duty not in staying:
                yield self._moves_of(c, current.state)
                if search.current is current:
                    staying.add(duty)

    def _moves_of(self, c: int, placement: _Placement) -> list[Solution[_Placement]]:
        station, rules = placement.station, self._rules
        options = [*_with_crew_at(station, c, self.shortlist(c, placement))]
        options += self._swaps(c, station)
        if (most := rules.max_changed) is not None:
            options = [each for each in options if rules.changed(self._crews_at(each)) <= most]
        if not options:
            return []
        totals = np.repeat(placement.totals[None], len(options), axis=0)
        for period in np.flatnonzero(self._working[c]).tolist():
            totals[:, period] = self._estimate(period, np.array(options))
        return self._solutions(list(map(_Placement, options, totals)))

    def _swaps(self, c: int, station: Ints) -> Iterator[Ints]:
        """An advanced crew may trade stations with a basic one on the same shift."""
        pattern = pattern_of(self._crews[c])
        for other, crew in enumerate(self._crews if self._als[c] else ()):
            if not crew.als and crew.name not in self._rules.keep and pattern_of(crew) == pattern:
                swapped = station.copy()
                swapped[[c, other]] = station[[other, c]]
                yield swapped

    def _crews_at(self, station: Ints) -> tuple[Crew, ...]:
        names = (self._rules.stations[s] for s in station)
        return tuple(replace(c, station=at) for c, at in zip(self._crews, names, strict=True))

    def _assess(self, totals: Floats) -> Assessment:
        return self._objective.assess(self._need.weeks.estimate(totals))

    def _solutions(self, placements: Sequence[_Placement]) -> list[Solution[_Placement]]:
        found = self._assess(np.array([each.totals.sum(axis=0) for each in placements]))
        return list(map(Solution, placements, found.value.tolist(), found.penalty.tolist()))

    def _estimate(self, period: int, options: Ints) -> Floats:
        """Estimate the period's totals for each row of stations."""
        queueing, working = self._need.queueing, self._working[:, period]

        def totals(crews: Ints, part: float) -> Floats:
            units = np.zeros((len(options), len(self._rules.stations)), np.int64)
            np.add.at(units, (np.arange(len(options))[:, None], options[:, crews]), 1)
            load = part * self._load[period]
            return estimate_totals(queueing, units, load, self._urgent[period], self._share[period])

        found = totals(np.flatnonzero(working), 1.0)
        if self._rules.als_share and (need := queueing.als_calls):
            # Advanced crews take the calls that need them, and their part of the others.
            part = max(need, self._rules.als_share)
            found = (1 - need) * found + need * totals(np.flatnonzero(working & self._als), part)
        return found


def _with_crew_at(station: Ints, c: int, choices: Ints) -> Ints:
    """Give every crew's station, with a row for each of the choices for crew `c`."""
    options = np.tile(station, (len(choices), 1))
    options[:, c] = choices
    return options
