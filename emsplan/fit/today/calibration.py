"""Fits what a log shows only given a roster: driving, first responders and time out of service.

Every figure fitted here is an input of the simulator. No correction is added to its results, so a
change of crews, stations or demand is still answered by simulating it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.world import ServiceModel, World
from emsplan.fit.today.arrivals import ArrivalModel, Parameters, scale_drives
from emsplan.fit.today.memory import NO_FIT_CACHE, FitCache, Json
from emsplan.fit.today.roster import Today
from emsplan.fit.today.trips import (
    FEWEST_TRIPS,
    Trips,
    extract_trips,
    latest_calls,
    simulate_distances,
)
from emsplan.fit.today.unnamed import fit_driving_from_stations, infer_responders
from emsplan.settings import Settings
from emsplan.wording import count

_OUT_OF_SERVICE = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
_EXTRA_WAITS = 0.02  # the share of calls that may wait in the simulator and not in the log
# A zone keeps its first responders if they raise the log-likelihood by this much, and if they
# reach this share of its calls first.
_LEAST_GAIN, _LEAST_SHARE = 6.0, 0.1
_PRIOR_SD = 0.15
_LOWER_PRIORITY_WEIGHT = 0.3  # of such a trip, when an hour's or a zone's speed is matched


@dataclass(frozen=True, eq=False)
class _Fit:
    parameters: Parameters
    present: Bools  # [kind, zone]: where there are first responders
    out_of_service: float
    load_error: float = 0.0
    waiting: float = 0.0


def calibrate(
    world: World, today: Today, settings: Settings, memory: FitCache = NO_FIT_CACHE
) -> ServiceModel:
    """Return the world's model, calibrated on its calls under today's roster."""
    world = latest_calls(world)
    trips, kinds = extract_trips(world, today.roster)
    if len(trips) < FEWEST_TRIPS or not settings.travel.fit:
        return world.model
    calibrator = _Calibrator(world, today, trips, kinds)

    def find() -> Json:
        best = calibrator.find_best(settings)
        arrays = {"parameters": best.parameters.vector.tolist(), "present": best.present.tolist()}
        return arrays | {"out_of_service": best.out_of_service}

    found = memory.recall("calibration", world, settings, (today.source, today.roster), find)
    parameters = calibrator.guess.with_vector(np.array(found["parameters"]))
    fit = _Fit(parameters, np.array(found["present"]), found["out_of_service"])
    model = calibrator.build_model(fit)
    return replace(model, findings=(*_describe_fit(model, trips, settings), *model.findings))


class _Calibrator:
    def __init__(self, world: World, today: Today, trips: Trips, kinds: Ints) -> None:
        self.world, self.roster, self.trips, self.kinds = world, today.roster, trips, kinds
        self.guess, self.sample = Parameters.guess(trips, len(world.model.zones)), trips.sample()
        self.unnamed = today.source == "assumed" or np.isfinite(trips.home_km).mean() < 0.5

    @cached_property
    def from_stations(self) -> Parameters:
        return fit_driving_from_stations(self.world, self.trips)

    def find_best(self, settings: Settings) -> _Fit:
        """Raise the time out of service until the model slows under load as the log does."""
        best = self.fit_at(self.world.model.out_of_service, None)
        if settings.operations.out_of_service is not None or best.load_error <= 2:
            return best
        waited = float(np.mean(self.world.calls["waited"].to_numpy()))
        most_waiting = max(best.waiting, waited) + _EXTRA_WAITS
        for share in _OUT_OF_SERVICE:
            fit = self.fit_at(share, best)
            if fit.waiting > most_waiting or abs(fit.load_error) > abs(best.load_error) + 0.3:
                break
            best = fit
            if best.load_error < 0.5:
                break
        return best

    def build_model(self, fit: _Fit) -> ServiceModel:
        model, parameters = self.world.model, fit.parameters
        responders = model.responders
        if fit.present.any():
            found = parameters.responders(self.kinds, fit.present)
            responders = replace(responders, in_arrivals=True) if responders else found
        driving = parameters.driving(self.kinds)
        return replace(
            model, driving=driving, responders=responders, out_of_service=fit.out_of_service
        )

    def fit_at(self, out_of_service: float, near: _Fit | None) -> _Fit:
        """Fit the other parameters for this share of time out of service, from `near`."""
        model = self.build_model(near) if near else self.world.model
        model = replace(model, out_of_service=out_of_service)
        km, waiting = simulate_distances(replace(self.world, model=model), self.roster)
        km = km[self.trips.call]
        sample, sample_km = self.trips.take(self.sample), km[self.sample]
        if self.unnamed:
            parameters, present = self.from_stations, self.guess.no_responders
            listed = self.world.model.responders
            if not (listed and listed.source == "units"):
                parameters, present = infer_responders(self.trips, km, parameters)
        elif near:
            arrivals = ArrivalModel(sample, sample_km, near.present)
            parameters, present = arrivals.fit(near.parameters, self.guess, 20), near.present
        else:
            parameters, present = self._fit_with_responders(sample, sample_km)
        replayed = ArrivalModel(self.trips, km, present, use_home=False)
        parameters = self._match_lateness(replayed, parameters)
        return _Fit(parameters, present, out_of_service, replayed.load_error(parameters), waiting)

    def _fit_with_responders(self, trips: Trips, km: Floats) -> tuple[Parameters, Bools]:
        """Allow first responders everywhere, then keep them only where the log needs them."""
        guess, listed = self.guess, self.world.model.responders
        none = guess.no_responders
        plain = ArrivalModel(trips, km, none)
        parameters = plain.fit(guess, guess)
        if listed and listed.source == "units":  # the log lists them as units already
            return parameters, none
        everywhere = ArrivalModel(trips, km, ~none)
        both = everywhere.fit(parameters, guess, 100)
        cell = trips.kind * none.shape[1] + trips.zone

        def sum_by_cell(values: Floats) -> Floats:
            return np.bincount(cell, values, none.size).reshape(none.shape).astype(float)

        gain = everywhere.log_likelihoods(both) - plain.log_likelihoods(both)
        calls = np.maximum(sum_by_cell(np.ones(len(trips))), 1)
        first = sum_by_cell(everywhere.responder_first_chance(both)) / calls
        present = (sum_by_cell(gain) > _LEAST_GAIN) & (first > _LEAST_SHARE)
        # The whole fit must gain too, since a zone may gain only by distorting the ambulances' fit.
        overall = everywhere.log_likelihoods(both).sum() - plain.log_likelihoods(parameters).sum()
        if not present.any() or overall < 3 * _LEAST_GAIN:
            return parameters, none
        return ArrivalModel(trips, km, present).fit(both, guess), present

    def _match_lateness(self, replayed: ArrivalModel, parameters: Parameters) -> Parameters:
        """Adjust speeds by priority, hour and zone until replays are late as often as the log.

        The likelihood used each unit's logged station, which the simulator will not know.
        """
        trips, step, error = self.trips, 0.05, replayed.lateness_error(parameters)
        sooner = replayed.chance_later(parameters, trips.log_thresholds - step).sum(axis=0)
        slope, noise = (sooner - trips.late + error) / step, float(np.var(error))
        # First responders go mostly to priority 1, so in their zones their own speed is adjusted.
        urgent, zones = trips.kind == 0, len(parameters.zone)
        by_priority = np.where(urgent, 1, _LOWER_PRIORITY_WEIGHT)
        steps = [
            ("kind", trips.kind, len(parameters.start), np.ones(len(trips))),
            ("block", trips.block, len(parameters.block), by_priority),
            ("zone", trips.zone, zones, by_priority),
        ]
        if replayed.has_responders.any():
            with_responders = (urgent & replayed.has_responders).astype(float)
            steps.append(("responders", trips.zone, zones, with_responders))
        for name, group, size, weight in steps * 2:
            errors, slopes, calls = (
                np.bincount(group, weight * values, size) for values in (error, slope, weight)
            )
            # This Newton step is shrunk, so a group with few calls moves only part of the way.
            change = errors * slopes / (slopes**2 + noise * calls / _PRIOR_SD**2 + 1e-9)
            parameters = scale_drives(parameters, name, change.clip(-0.3, 0.3))
            error = replayed.lateness_error(parameters)
        return parameters


def _describe_fit(model: ServiceModel, trips: Trips, settings: Settings) -> list[str]:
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
