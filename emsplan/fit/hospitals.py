"""Fits where patients are taken, and how long each hospital keeps a crew."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import logsumexp, softmax

from emsplan.core.arrays import Floats, Ints
from emsplan.core.geometry import km_table, points
from emsplan.core.operations import Hospitals, lognormal_sigma
from emsplan.core.travel import ROUTINE, Lines
from emsplan.fit.shrinkage import FEWEST_VALUES, fit_group_factors
from emsplan.ingest.files.names import normalise_name

_MOST_TRANSPORTS = 3000
_LEAST_GAIN = 0.05  # in log-likelihood per transport, or else patients go to the nearest hospital
_ROUNDS = 25
_TRANSPORT_SPREAD = 0.45


def fit_hospitals(
    calls: pl.DataFrame, known: Hospitals, lines: Lines
) -> tuple[Hospitals, list[str]]:
    """Fit a multinomial logit of the choice of hospital, by expectation-maximisation.

    The evidence is the log's hospital column or, where it has none, how long each transport took.
    """
    taken = (
        calls.drop_nulls(["lat", "lon"])
        .filter(pl.col("hospital").is_not_null() | (pl.col("transport_min") > 0))
        .tail(_MOST_TRANSPORTS)
    )
    if len(known.names) < 2 or taken.height < FEWEST_VALUES:
        return known, []
    km, named = km_table(points(taken), known.places), _logged_hospital(taken, known)
    evidence, notes = _log_likelihood(taken, known, km, lines), []
    unmatched = taken.filter(pl.Series(named < 0))["hospital"]
    if unlisted := unmatched.drop_nulls().unique().sort().to_list():
        listed = ", ".join(unlisted[:5]) + (" and others" if unlisted[5:] else "")
        notes.append(f"The hospitals file lacks {listed}, so those patients go to others.")

    reach_km = float(np.median(km.min(axis=1))) + 0.5
    found = replace(known, appeal=np.zeros(len(known.names)), reach_km=reach_km)
    for _ in range(_ROUNDS):
        prior = softmax(found.log_chances(km), axis=1)
        posterior = softmax(found.log_chances(km) + evidence, axis=1)
        assert found.appeal is not None
        appeal = found.appeal + np.log((posterior.sum(axis=0) + 0.5) / (prior.sum(axis=0) + 0.5))
        # Update the distance decay after the appeal. A far hospital and an unpopular one look
        # alike, so both steps at once would overshoot.
        prior = softmax(replace(found, appeal=appeal).log_chances(km), axis=1)
        expected_km = (prior * km).sum(axis=1, keepdims=True)
        step = ((prior - posterior) * km).sum() / max((prior * (km - expected_km) ** 2).sum(), 1e-9)
        decay = np.clip(1 / found.reach_km + step, 0.5 / found.reach_km, 2 / found.reach_km)
        found = replace(found, appeal=appeal, reach_km=float(np.clip(1 / decay, 0.05, 100)))
    nearest = km.argmin(axis=1)
    prior = softmax(found.log_chances(km), axis=1)
    fitted = logsumexp(np.log(prior + 1e-300) + evidence, axis=1).mean()
    posterior = softmax(found.log_chances(km) + evidence, axis=1)
    if fitted - evidence[np.arange(len(km)), nearest].mean() < _LEAST_GAIN:
        found, posterior = known, np.eye(len(known.names))[nearest]
    else:
        source = "the log's hospital column" if (named >= 0).mean() > 0.5 else "the transport times"
        passing = 1 - posterior[np.arange(len(km)), nearest].mean()
        notes.append(f"By {source}, {passing:.0%} of patients go past the nearest hospital.")
    handover = taken["handover_min"].to_numpy()
    timed = np.isfinite(handover)
    factors = fit_group_factors(handover[timed], posterior.argmax(axis=1)[timed], len(known.names))
    return replace(found, handover=factors), notes


def choose_destinations(
    calls: pl.DataFrame, scenes: Floats, hospitals: Hospitals, lines: Lines, uniform: Floats
) -> Ints:
    """Return each call's logged hospital, or else draw one that suits its transport time."""
    km, named = km_table(scenes, hospitals.places), _logged_hospital(calls, hospitals)
    if hospitals.appeal is None:
        return np.where(named >= 0, named, km.argmin(axis=1))
    chances = softmax(hospitals.log_chances(km) + _log_likelihood(calls, hospitals, km, lines), 1)
    drawn = (chances.cumsum(axis=1)[:, :-1] < uniform[:, None]).sum(axis=1)
    return np.where(named >= 0, named, drawn)


def _logged_hospital(calls: pl.DataFrame, hospitals: Hospitals) -> Ints:
    index = {normalise_name(name): i for i, name in enumerate(hospitals.names)}
    found = {
        text: index.get(normalise_name(text), -1)
        for text in calls["hospital"].drop_nulls().unique()
    }
    return calls["hospital"].replace_strict(found, default=-1, return_dtype=pl.Int64).to_numpy()


def _log_likelihood(calls: pl.DataFrame, hospitals: Hospitals, km: Floats, lines: Lines) -> Floats:
    """Return the log-likelihood of each call's record, as [call, hospital]."""
    minutes = calls["transport_min"].cast(pl.Float64).to_numpy()[:, None]
    expected = np.maximum(lines.minutes(km, ROUTINE), 0.5)
    z = np.log(np.maximum(minutes, 0.5) / expected) / lognormal_sigma(_TRANSPORT_SPREAD)
    by_time = np.nan_to_num(np.log(np.exp(-(z**2) / 2) + 0.01))
    named = _logged_hospital(calls, hospitals)[:, None]
    return np.where(named < 0, by_time, np.where(named == np.arange(km.shape[1]), 0.0, -20.0))
