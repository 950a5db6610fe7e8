"""Fits a log that does not say where each ambulance came from.

Driving is fitted first, without a roster, so that a wrong roster cannot distort it. Its residuals
then place the crews, and what remains is attributed to first responders.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logit

from emsplan.core.arrays import Bools, Floats
from emsplan.core.requests import WEEK_MIN
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.fit.today.arrivals import ArrivalModel, Parameters
from emsplan.fit.today.trips import FEWEST_TRIPS, Trips, extract_trips, latest_calls, station_km
from emsplan.search.budget import Budget
from emsplan.search.local_search import LocalSearch, Solution
from emsplan.simulation.operations.simulator import OperationsSimulator

_OTHER_STATIONS = (1, 1, 2, 3)  # by rank, where a drive did not begin at the nearest
_MOST_MOVES = 70
_EXTREME_STATIONS = 3  # crews are tried between this many of the most over- and underserved
_LEAST_Z, _LEAST_LOAD_Z = 4.0, 2.5  # standard errors
_LEAST_CHANCE, _MOST_CHANCE = 0.15, 0.98
_SLOWINGS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)  # of the logarithm of the ambulances' drives

_Placed = tuple[Roster, Floats]  # a roster, and the residual that it leaves at each station


def fit_driving_from_stations(world: World, trips: Trips) -> Parameters:
    """Fit driving as a mixture of drives from the nearest station and from the next few."""
    guess, trips = Parameters.guess(trips, len(world.model.zones)), trips.take(trips.sample())
    km = station_km(world)[trips.call]
    others = km[:, np.minimum(_OTHER_STATIONS, km.shape[1] - 1)]
    arrivals = ArrivalModel(replace(trips, home_km=km[:, 0]), others, guess.no_responders)
    # Slow roads in a zone must not stand in for a station with no crew.
    return arrivals.fit(guess, guess, 100, zone=1e-3)


def assign_stations(world: World, roster: Roster) -> Roster:
    """Move the crews to stations from which the replay is late where and when the log is."""
    world = latest_calls(world)
    trips, kinds = extract_trips(world, roster)
    if len(trips) < FEWEST_TRIPS or len(world.names) < 2:
        return roster
    parameters = fit_driving_from_stations(world, trips)
    model = replace(world.model, driving=parameters.driving(kinds))
    simulator, budget = OperationsSimulator(replace(world, model=model)), Budget(_MOST_MOVES)
    cell = world.calls["nearest"].to_numpy()[trips.call] * 4 + trips.block // 2

    def evaluate(roster: Roster) -> Solution[_Placed]:
        """Sum the residuals as [station, quarter of the day], less the part that all share."""
        km = simulator.replay(Strategy(roster)).drives()[0][trips.call]
        km = np.where(np.isnan(km), 100, km.clip(0))
        replayed = ArrivalModel(trips, km[:, None], parameters.no_responders, use_home=False)
        error = replayed.lateness_error(parameters)
        totals = np.bincount(cell, error - error.mean(), 4 * len(world.names)).reshape(-1, 4)
        return Solution((roster, totals.sum(axis=1, dtype=float)), -float(np.abs(totals).sum()))

    def neighbours(search: LocalSearch[_Placed]) -> Iterator[list[Solution[_Placed]]]:
        start = search.current
        for moved in _propose_moves(*start.state, world):
            budget.work -= 1
            yield [evaluate(moved)]
            if search.current is not start:  # the other proposals are out of date
                return

    # A move must gain more than noise would.
    return LocalSearch(evaluate(roster), budget, least_gain=0.002 * len(trips)).climb(neighbours)[0]


def infer_responders(trips: Trips, km: Floats, parameters: Parameters) -> tuple[Parameters, Bools]:
    """Put first responders in the zones where priority 1 is clearly quicker than the replays.

    If priority 1 also slows clearly less under load than the replays do, responders work all over
    the service. The fitted drives were then partly theirs, so the ambulances are made slower.
    """
    parameters = replace(
        parameters.with_responders_as_ambulances(), sent=np.zeros_like(parameters.sent)
    )
    rows = np.flatnonzero(trips.kind == 0)
    urgent = partial(ArrivalModel, trips.take(rows), km[rows], use_home=False)
    found, present = _fit_responders(urgent, parameters, _LEAST_Z)
    if urgent(present).load_error(found) > -_LEAST_LOAD_Z:
        return found, present
    for slowing in _SLOWINGS:
        change = slowing * (np.arange(len(parameters.start)) == 0)
        slow = replace(parameters, start=parameters.start + change, scale=parameters.scale + change)
        found, present = _fit_responders(urgent, slow, 0)
        if urgent(present).load_error(found) > -0.5:
            break
    return found, present


def _fit_responders(
    urgent: Callable[[Bools], ArrivalModel], p: Parameters, least_z: float
) -> tuple[Parameters, Bools]:
    """Find each zone's chance of a responder that makes replays late as often as the log."""
    zones, present = len(p.zone), p.no_responders
    plain = urgent(present)
    error = plain.lateness_error(p)
    certain = replace(p, sent_in_zone=np.full(zones, 20.0))
    most = urgent(~present).lateness_error(certain) - error
    quicker, room, noise = (
        np.bincount(plain.trips.zone, values, zones) for values in (-error, most, error**2)
    )
    chance = (quicker / np.maximum(room, 1e-9)).clip(1e-3, _MOST_CHANCE)
    present[0] = (quicker > least_z * np.sqrt(noise)) & (chance > _LEAST_CHANCE)
    return replace(p, sent_in_zone=logit(chance)), present


def _propose_moves(roster: Roster, errors: Floats, world: World) -> Iterator[Roster]:
    """Move or swap a crew from where the log is later than the replay to where it is quicker."""
    order = [world.names[s] for s in np.argsort(-errors, kind="stable")]
    staffed = [station for station in order if station in roster.stations]
    pairs = sorted(np.ndindex(_EXTREME_STATIONS, _EXTREME_STATIONS), key=sum)
    for a, b in pairs:
        if a >= len(staffed) or b >= len(order) or staffed[a] == order[-1 - b]:
            continue
        source, target = staffed[a], order[-1 - b]
        leaving, staying = (
            {(c.start_min, c.length_min, c.weekdays): c for c in roster.crews if c.station == at}
            for at in (source, target)
        )
        for crew in sorted(leaving.values(), key=lambda crew: crew.length_min):
            shorter = (other for other in staying.values() if other.length_min < crew.length_min)
            for back in (None, *shorter):
                to = {crew: target, back: source}
                crews = tuple(replace(c, station=to.get(c, c.station)) for c in roster.crews)
                if _has_room(moved := replace(roster, crews=crews), target, world):
                    yield moved


def _has_room(roster: Roster, station: str, world: World) -> bool:
    week_min = np.arange(0, WEEK_MIN, 30)
    there = sum(crew.works_at(week_min) for crew in roster.crews if crew.station == station)
    return bool(np.max(there) <= world.stations["capacity"][world.names.index(station)])
