"""Works out the BLS and ALS units that each incident needs."""

import numpy as np
import polars as pl

from emsplan.core.arrays import Ints
from emsplan.core.world import Practice
from emsplan.settings.fleet import MAX_UNITS_NEEDED


def units_needed(calls: pl.DataFrame, practice: Practice) -> tuple[Ints, Ints]:
    """Return the BLS and the ALS units that each call needs, at least one in all.

    Where the log has vehicle types, the need is what was sent. Otherwise it is the priority's need,
    and any further ambulances that the log counts are BLS.
    """
    rank = np.minimum(calls["priority"].to_numpy(), len(practice.needs)) - 1
    bls, als = np.array(practice.needs, np.int64)[rank].T
    if not practice.needs_from_log:
        return bls, als
    sent = np.clip(_column(calls, "ambulances", 1), 1, MAX_UNITS_NEEDED)
    sent_als = np.minimum(_column(calls, "als", -1), sent)
    typed = sent_als >= 0
    return (
        np.where(typed, sent - sent_als, np.maximum(bls, sent - als)),
        np.where(typed, sent_als, als),
    )


def _column(calls: pl.DataFrame, name: str, missing: int) -> Ints:
    if name not in calls.columns:
        return np.full(calls.height, missing, np.int64)
    return calls[name].cast(pl.Int64).fill_null(missing).to_numpy()
