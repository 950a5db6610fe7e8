"""The likelihood of arrivals, against differences and against drawn drives."""

import numpy as np
from pytest import approx

from emsplan.fit.today.arrivals import ArrivalModel, Parameters
from emsplan.fit.today.trips import Trips


def case(size):
    rng = np.random.default_rng(0)
    low = rng.integers(1, 12, size).astype(float)
    home_km = np.where(rng.random(size) < 0.7, rng.uniform(0, 6, size), np.nan)
    kind, zone, block, recent = (rng.integers(0, n, size) for n in (2, 3, 8, 9))
    remote = rng.normal(0, 0.4, size)
    trips = Trips(np.arange(size), kind, zone, block, remote, recent, low, low + 1, home_km)
    guess = Parameters.guess(trips, 3)
    parameters = guess.with_vector(guess.vector + rng.normal(0, 0.2, len(guess.vector)))
    return ArrivalModel(trips, rng.uniform(0, 8, (size, 3)), ~guess.no_responders), parameters


def test_the_gradient_is_the_slope_of_the_likelihood():
    arrivals, p = case(200)
    value, slope = arrivals._log_likelihood_and_gradient(p)
    assert value == approx(arrivals.log_likelihoods(p).sum())
    steps = 1e-6 * np.eye(len(slope))
    differences = [
        (arrivals.log_likelihoods(p.with_vector(p.vector + s)).sum() - value) / 1e-6 for s in steps
    ]
    assert slope == approx(differences, abs=2e-3)


def test_the_chance_of_being_later_is_that_of_the_drives_which_the_simulator_draws():
    arrivals, p = case(40)
    trips, kinds, rng = arrivals.trips, np.arange(2), np.random.default_rng(1)
    driving, responders = p.driving(kinds), p.responders(kinds, arrivals.present)

    def drawn(mean, spread):
        sigma = np.sqrt(np.log1p(spread**2))
        return mean * rng.lognormal(-(sigma**2) / 2, sigma, (20_000, len(trips)))

    km, priority = arrivals.km[:, 0], trips.kind + 1
    mean = driving.minutes(km, priority) * driving.factor(trips.zone, trips.block * 180.0)
    ambulance = drawn(mean, driving.spread[trips.kind])
    first = drawn(
        responders.minutes(trips.zone, 2 * np.exp(trips.remoteness) - 0.5), responders.spread
    )
    first[rng.random(first.shape) > responders.sent(priority, trips.zone)] = np.inf
    one = ArrivalModel(trips, km[:, None], arrivals.present, use_home=False)
    later = one.chance_later(p, np.log(np.full((1, len(trips)), 5.0)))[0]
    assert later == approx((np.minimum(ambulance, first) > 5).mean(axis=0), abs=0.015)
