"""Fitting what a log shows only through a roster: driving, first responders and time off the road.

Every figure fitted here is a cause inside the simulator. Nothing is added to its results, so it
still answers a change of crews, stations or demand by simulating it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.world import ServiceModel, World
from emsplan.settings import Settings
from emsplan.today.arrivals import Arrivals, Parameters, slower
from emsplan.today.memory import NO_MEMORY, Json, Memory
from emsplan.today.roster import Today
from emsplan.today.trips import FEWEST_TRIPS, Trips, latest, logged_trips, simulated_km
from emsplan.today.unnamed import driving_from_stations, unexplained
from emsplan.wording import count

_OUT_OF_SERVICE = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
_EXTRA_WAITS = 0.02  # the share of calls that may wait in the simulator and not in the log
# A zone keeps its first responders if they raise the log-likelihood by this much, and if they
# reach this share of its calls first.
_CLEAR_GAIN, _CLEAR_SHARE = 6.0, 0.1
_ZONE_WIDTH = 0.15
_OTHERS_WEIGHT = 0.3  # of a lower priority's trip, in levelling an hour or a zone


@dataclass(frozen=True, eq=False)
class _Fit:
    parameters: Parameters
    present: Bools  # [kind, zone]: where there are first responders
    out_of_service: float
    load_error: float = 0.0
    waiting: float = 0.0


def calibrated(
    world: World, today: Today, settings: Settings, memory: Memory = NO_MEMORY
) -> ServiceModel:
    """The world's model, refined on its calls, which were served under today's roster."""
    world = latest(world)
    trips, kinds = logged_trips(world, today.roster)
    if len(trips) < FEWEST_TRIPS or not settings.travel.fit:
        return world.model
    fitting = _Fitting(world, today, trips, kinds)

    def find() -> Json:
        best = fitting.best(settings)
        arrays = {"parameters": best.parameters.vector.tolist(), "present": best.present.tolist()}
        return arrays | {"out_of_service": best.out_of_service}

    found = memory.recall("calibration", world, settings, (today.source, today.roster), find)
    parameters = fitting.guess.like(np.array(found["parameters"]))
    model = fitting.model(_Fit(parameters, np.array(found["present"]), found["out_of_service"]))
    return replace(model, findings=(*_findings(model, trips, settings), *model.findings))


class _Fitting:
    def __init__(self, world: World, today: Today, trips: Trips, kinds: Ints) -> None:
        self.world, self.roster, self.trips, self.kinds = world, today.roster, trips, kinds
        self.guess, self.sample = Parameters.guess(trips, len(world.model.zones)), trips.sample()
        self.unnamed = today.source == "assumed" or np.isfinite(trips.home_km).mean() < 0.5

    @cached_property
    def from_stations(self) -> Parameters:
        return driving_from_stations(self.world, self.trips)

    def best(self, settings: Settings) -> _Fit:
        """Time out of service is raised for as long as the log slows more under load."""
        best = self.at(self.world.model.out_of_service, None)
        if settings.operations.out_of_service is not None or best.load_error <= 2:
            return best
        waited = float(np.mean(self.world.calls["waited"].to_numpy()))
        most_waiting = max(best.waiting, waited) + _EXTRA_WAITS
        for share in _OUT_OF_SERVICE:
            fit = self.at(share, best)
            if fit.waiting > most_waiting or abs(fit.load_error) > abs(best.load_error) + 0.3:
                break
            best = fit
            if best.load_error < 0.5:
                break
        return best

    def model(self, fit: _Fit) -> ServiceModel:
        model, parameters = self.world.model, fit.parameters
        responders = model.responders
        if fit.present.any():
            found = parameters.responders(self.kinds, fit.present)
            responders = replace(responders, in_arrivals=True) if responders else found
        driving = parameters.driving(self.kinds)
        return replace(
            model, driving=driving, responders=responders, out_of_service=fit.out_of_service
        )

    def at(self, out_of_service: float, near: _Fit | None) -> _Fit:
        """Everything else, for this share of time out of service."""
        model = replace(
            self.model(near) if near else self.world.model, out_of_service=out_of_service
        )
        km, waiting = simulated_km(replace(self.world, model=model), self.roster)
        km = km[self.trips.call]
        sample, sample_km = self.trips.take(self.sample), km[self.sample]
        if self.unnamed:
            parameters, present = self.from_stations, self.guess.nowhere
            listed = self.world.model.responders
            if not (listed and listed.source == "units"):
                replayed = Arrivals(self.trips, km, present, use_home=False)
                parameters, present = unexplained(replayed, parameters)
        elif near:
            present = near.present
            parameters = Arrivals(sample, sample_km, present).fit(near.parameters, self.guess, 20)
        else:
            parameters, present = self._with_responders(sample, sample_km)
        replayed = Arrivals(self.trips, km, present, use_home=False)
        parameters = self._levelled(replayed, parameters)
        return _Fit(parameters, present, out_of_service, replayed.load_error(parameters), waiting)

    def _with_responders(self, trips: Trips, km: Floats) -> tuple[Parameters, Bools]:
        """First responders are allowed everywhere, and then kept only where the log needs them."""
        guess, listed = self.guess, self.world.model.responders
        nowhere = guess.nowhere
        plain = Arrivals(trips, km, nowhere)
        parameters = plain.fit(guess, guess)
        if listed and listed.source == "units":  # they have rows of their own
            return parameters, nowhere
        everywhere = Arrivals(trips, km, ~nowhere)
        both = everywhere.fit(parameters, guess, 100)
        cell = trips.kind * nowhere.shape[1] + trips.zone

        def summed(values: Floats) -> Floats:
            return np.bincount(cell, values, nowhere.size).reshape(nowhere.shape).astype(float)

        gain = everywhere.each(both) - plain.each(both)
        first = summed(everywhere.responders_first(both)) / np.maximum(
            summed(np.ones(len(trips))), 1
        )
        present = (summed(gain) > _CLEAR_GAIN) & (first > _CLEAR_SHARE)
        # Whatever a zone gains, the whole fit must gain too: it may only have bent the ambulances'.
        overall = everywhere.each(both).sum() - plain.each(parameters).sum()
        if not present.any() or overall < 3 * _CLEAR_GAIN:
            return parameters, nowhere
        return Arrivals(trips, km, present).fit(both, guess), present

    def _levelled(self, replayed: Arrivals, parameters: Parameters) -> Parameters:
        """Speeds by priority, hour and zone under which the replays are late as often as the log.

        The likelihood leans on the logged stations, which the simulator will not have.
        """
        trips, step, error = self.trips, 0.05, replayed.lateness_error(parameters)
        sooner = replayed.later(parameters, trips.log_limits - step).sum(axis=0)
        slope, noise = (sooner - trips.late + error) / step, float(np.var(error))
        # First responders go mostly to priority 1, so in their zones it is they that are levelled.
        urgent, sizes = trips.kind == 0, (parameters.start, parameters.block, parameters.zone)
        steps = [
            ("kind", trips.kind, len(sizes[0]), np.ones(len(trips))),
            ("block", trips.block, len(sizes[1]), np.where(urgent, 1, _OTHERS_WEIGHT)),
            ("zone", trips.zone, len(sizes[2]), np.where(urgent, 1, _OTHERS_WEIGHT)),
        ]
        if replayed.may_come.any():
            steps.append(
                ("responders", trips.zone, len(sizes[2]), 1.0 * (urgent & replayed.may_come))
            )
        for name, group, size, weight in steps * 2:
            errors, slopes, calls = (
                np.bincount(group, weight * values, size) for values in (error, slope, weight)
            )
            # A group with few calls moves only part of the way.
            change = errors * slopes / (slopes**2 + noise * calls / _ZONE_WIDTH**2 + 1e-9)
            parameters = slower(parameters, name, change.clip(-0.3, 0.3))
            error = replayed.lateness_error(parameters)
        return parameters


def _findings(model: ServiceModel, trips: Trips, settings: Settings) -> list[str]:
    assert model.driving
    driving, one = model.driving, np.ones(3, np.int64)
    mean_factor = np.mean(driving.by_zone[trips.zone] * driving.by_block[trips.block])
    times = [f"{m:.1f}" for m in mean_factor * driving.minutes(np.array([1.0, 3, 10]), one)]
    zones = driving.by_zone[np.unique(trips.zone)]
    found = [
        f"Driving is fitted to {len(trips):,} logged trips under the baseline. To priority 1, an "
        f"ambulance takes {times[0]} min for 1 km, {times[1]} for 3 and {times[2]} for 10, times "
        f"{driving.by_block.min():.2f} to {driving.by_block.max():.2f} by hour and "
        f"{zones.min():.2f} to {zones.max():.2f} by place."
    ]
    if model.responders and model.responders.source == "arrivals":
        around = count(int(model.responders.chance.any(axis=0).sum()), "station")
        found.append(
            f"Around {around}, some arrivals are too quick for any ambulance. They are taken to be "
            "first responders, which stay as they are whatever a plan changes."
        )
    if model.out_of_service and settings.operations.out_of_service is None:
        found.append(
            f"The log slows under load as if crews were out of service, or on work that it does "
            f"not hold, for {model.out_of_service:.0%} of their free time. Set "
            "operations.out_of_service if you know that share."
        )
    return found
