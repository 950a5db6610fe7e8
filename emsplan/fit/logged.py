"""Prepares the log's calls for fitting, with what the history's other tables say of each."""

import numpy as np
import polars as pl

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.world import Practice
from emsplan.ingest.history import CALLS, History

# The columns that a world's calls have beside those of the history.
_ADDED_COLUMNS = pl.Schema(
    {
        "district": pl.String(),
        "hospital": pl.String(),
        "responder_min": pl.Float64(),  # on the target's clock, until a first responder was there
        "dispatch_min": pl.Float64(),  # received to dispatched, any wait for a unit included
        "waited": pl.Boolean(),  # if so, `handling_min` is unknown
    }
)


def prepare_calls(history: History, practice: Practice) -> pl.DataFrame:
    """Add each call's district, its first responder's time, and whether it waited."""
    calls = history.calls
    if history.labels.height:
        labels = history.labels.rename({"area": "district"})
        calls = calls.join(labels, on="call", how="left", maintain_order="left")
    others = history.responses.filter(~pl.col("ambulance")).drop_nulls(["call", "on_scene_min"])
    if others.height:
        others = others.join(calls.select("call", "priority"), on="call")
        off = pl.lit(pl.Series(practice.off_clock(others["priority"].to_numpy())))
        after_dispatch = pl.when(off == 1).then("dispatched_min")
        start = after_dispatch.when(off == 2).then("en_route_min").otherwise(0)
        first = (
            others.with_columns(responder_min=pl.col("on_scene_min") - start)
            .filter(pl.col("responder_min") >= 0)
            .group_by("call")
            .agg(pl.col("responder_min").sort_by("on_scene_min", "responder_min").first())
        )
        calls = calls.join(first, on="call", how="left", maintain_order="left")
    waited = pl.Series(_waited_for_unit(calls))
    return add_missing_columns(calls).with_columns(
        dispatch_min="handling_min",
        waited=waited,
        handling_min=pl.when(~pl.lit(waited)).then("handling_min"),
    )


def add_missing_columns(calls: pl.DataFrame) -> pl.DataFrame:
    """Add, as nulls, those of a world's logged columns that the calls lack."""
    columns = (*_ADDED_COLUMNS.items(), *CALLS.items())
    absent = (pl.lit(None, kind).alias(name) for name, kind in columns if name not in calls)
    return calls.with_columns(absent)


def logged_response(calls: pl.DataFrame, practice: Practice, responders_count: Bools) -> Floats:
    """Return each call's logged response on its target's clock, or NaN if it has none."""
    off = practice.off_clock(calls["priority"].to_numpy())
    after_dispatch = pl.col("response_min") - pl.col("dispatch_min")
    after_start = pl.coalesce("travel_min", after_dispatch - pl.col("turnout_min"))
    clocks = calls.select("response_min", dispatch=after_dispatch, en_route=after_start)
    minutes = clocks.cast(pl.Float64).to_numpy()[np.arange(len(off)), off]
    other = np.where(responders_count, calls["responder_min"].to_numpy(), np.nan)
    return np.where(other < minutes, other, minutes)


def in_whole_minutes(calls: pl.DataFrame) -> bool:
    timed = calls["response_min"].drop_nulls().drop_nans()
    return len(timed) > 0 and bool((timed % 1 == 0).sum() >= 0.99 * len(timed))


def received_minutes(calls: pl.DataFrame) -> Floats:
    """Return when each call was received, in minutes since 1970."""
    return np.asarray(calls["time"].dt.epoch("us").to_numpy() / 60e6)


def count_recent_calls(calls: pl.DataFrame) -> Ints:
    """Count the calls in the hour before each one, as a measure of load."""
    received = received_minutes(calls)
    ordered = np.sort(received)
    return np.searchsorted(ordered, received) - np.searchsorted(ordered, received - 60)


def count_jobs_under_way(start: Floats, end: Floats, at: Floats) -> Ints:
    known = np.isfinite(start + end)
    started, ended = (np.searchsorted(np.sort(t[known]), at, side="right") for t in (start, end))
    return started - ended


def _waited_for_unit(calls: pl.DataFrame) -> Bools:
    """Mark the calls that were dispatched just as a unit became free, and so had queued.

    The simulator makes its own queues, so such a call's handling time must not include the wait.
    """
    received, handling = received_minutes(calls), calls["handling_min"].cast(pl.Float64).to_numpy()
    sent = received + handling
    clear = sent + calls["busy_min"].cast(pl.Float64).to_numpy()
    known = np.isfinite(clear)
    if known.sum() < 2:
        return np.zeros(len(received), bool)
    slack_min = 1.0 if in_whole_minutes(calls) else 0.5
    usual, long = np.nanquantile(handling, [0.5, 0.9])
    names = calls.select(pl.coalesce("unit", "station").rank("dense")).to_series().to_numpy()
    named = np.isfinite(names.astype(float))
    # Give each unit its own stretch of one long time axis, so that one search serves them all.
    offset = np.where(named, names, 0) * 1e8

    def follows_a_clear(clears: Floats, offset: Floats | float) -> Bools:
        clears = np.sort(clears)
        latest = clears[np.maximum(np.searchsorted(clears, sent + offset + 1e-3) - 1, 0)] - offset
        return np.asarray((latest > received) & (np.abs(sent - latest) <= slack_min))

    own = named & (handling > usual) & follows_a_clear((clear + offset)[known], offset)
    busy = count_jobs_under_way(sent, clear, received)
    crowded = (busy >= np.quantile(busy, 0.75)) & (handling > long)
    return np.asarray(own | (~named & crowded & follows_a_clear(clear[known], 0.0)))
