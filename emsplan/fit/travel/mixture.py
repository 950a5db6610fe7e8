"""Fits a line to travel times when only some trips began at the station that the log names.

A unit is often on the road, or covering for a neighbour, when it is sent. Least squares on the
distance from its station then gives a slope that is far too flat, and distant stations look
close. So each trip is taken to be one of two kinds. Either it began at the station, and its time
is gamma distributed about the line. Or it began elsewhere, and its time says nothing about that
distance. Expectation-maximisation finds the line and each trip's chance of being on it.
"""

import numpy as np
from scipy.special import gammaln

from emsplan.core.arrays import Floats

_ROUNDS = 60
_SHORTEST_MIN = 0.25  # a logged 0 is a rounded time, and the gamma density needs it positive
_LEAST_SPREAD = 0.02


def fit_line(length: Floats, minutes: Floats, paces: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return the line's start, pace and spread, and each trip's chance of being on it.

    The pace is within `paces`, and the start is 0 or more.
    """
    minutes = np.maximum(minutes, _SHORTEST_MIN)
    elsewhere = _empirical_density(minutes)
    # Start from the short trips, which a far-off station's leverage cannot flatten.
    on_line = np.where(length <= np.quantile(length, 0.9), 0.7, 0.01)
    expected = np.full_like(minutes, minutes.mean())
    for _ in range(_ROUNDS):
        start, pace = _weighted_line(length, minutes, on_line / expected**2, paces)
        expected = np.maximum(start + pace * length, _SHORTEST_MIN)
        ratio = minutes / expected
        spread = max(float(np.average((ratio - 1) ** 2, weights=on_line)) ** 0.5, _LEAST_SPREAD)
        shape, share = spread**-2, float(np.clip(on_line.mean(), 0.05, 0.999))
        log_density = shape * (np.log(shape * ratio) - ratio) - gammaln(shape) - np.log(minutes)
        here = share * np.exp(log_density) + 1e-300
        on_line = here / (here + (1 - share) * elsewhere)
    return np.array([start, pace, spread]), on_line


def _weighted_line(
    length: Floats, minutes: Floats, weights: Floats, paces: tuple[float, float]
) -> tuple[float, float]:
    mean_length, mean_min = (float(np.average(v, weights=weights)) for v in (length, minutes))
    variance = np.average((length - mean_length) ** 2, weights=weights)
    covariance = np.average((length - mean_length) * (minutes - mean_min), weights=weights)
    pace = covariance / variance if variance > 1e-9 else paces[0]
    if mean_min < pace * mean_length:
        pace = float((weights * length) @ minutes / ((weights * length) @ length))
    pace = float(np.clip(pace, *paces))
    return max(mean_min - pace * mean_length, 0.0), pace


def _empirical_density(minutes: Floats) -> Floats:
    """Return each time's density, in bins around whole minutes, to which many logs round."""
    whole = np.rint(minutes).astype(np.int64)
    return np.asarray(np.bincount(whole)[whole] / len(minutes) * np.where(whole == 0, 2, 1))
