"""Fits how long each stage of a job takes: the log's own distribution, or else a default."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import gammaincinv

from emsplan.core.arrays import Floats
from emsplan.core.jobs import LEVELS, JobModel, Stage
from emsplan.core.operations import BLOCKS, block_of
from emsplan.fit.logged import add_missing_columns, count_recent_calls
from emsplan.fit.shrinkage import FEWEST_VALUES, fit_group_factors
from emsplan.settings.simulation import JobSettings

_FEWEST_TIMES = 30
_VARY_BY_TIME_OF_DAY = ("handling_min", "turnout_min", "handover_min")


def fit_jobs(calls: pl.DataFrame, settings: JobSettings) -> JobModel:
    classes = int(calls["priority"].to_numpy().max(initial=1))
    cancelled = pl.col("cancelled").fill_null(False)
    calls = add_missing_columns(calls).with_columns(
        recent=count_recent_calls(calls), dispatch_min=pl.coalesce("dispatch_min", "handling_min")
    )
    attended = calls.filter(~cancelled)
    crowding, usual_calls = _fit_crowding(calls)

    def fit_stage(rows: pl.DataFrame, column: str, default_min: float) -> Stage:
        timed = rows.select("priority", column).drop_nulls()
        if timed.height < _FEWEST_TIMES:
            return Stage(_gamma_quantiles(default_min, settings.spread)[None], False)
        samples = [_of_priority(timed, column, p) for p in range(1, classes + 1)]
        found = Stage(np.array([np.quantile(sample, LEVELS) for sample in samples]), True)
        if column not in _VARY_BY_TIME_OF_DAY:
            return found
        timed = rows.drop_nulls(column)
        usual_min = np.maximum(found.mean(timed["priority"].to_numpy()), 1e-9)
        ratio = timed[column].to_numpy() / usual_min
        if column == "handling_min":
            ratio /= np.exp(crowding * (timed["recent"].to_numpy() - usual_calls))
        blocks = block_of(timed["clock_min"].to_numpy())
        return replace(found, by_block=fit_group_factors(ratio, blocks, BLOCKS))

    known = attended.select("priority", pl.col("transported").cast(pl.Float64)).drop_nulls()
    shares = [settings.transport_share]
    if known.height >= _FEWEST_TIMES:
        shares = [_of_priority(known, "transported", p).mean() for p in range(1, classes + 1)]
    not_transported = attended.filter(~pl.col("transported"))
    stages = {
        "handling": fit_stage(calls, "handling_min", settings.handling_min),
        "dispatch": fit_stage(calls, "dispatch_min", settings.handling_min),
        "turnout": fit_stage(calls, "turnout_min", settings.turnout_min),
        "scene": fit_stage(attended, "scene_min", settings.scene_min),
        "transport": fit_stage(attended, "transport_min", settings.transport_min),
        "handover": fit_stage(attended, "handover_min", settings.handover_min),
        "stay": fit_stage(not_transported, "service_min", settings.scene_min),
        "service": fit_stage(attended, "service_min", settings.scene_min),
        "cancelled": fit_stage(calls.filter(cancelled), "busy_min", settings.cancelled_min),
    }
    return JobModel(
        **stages,
        transport_share=np.array(shares),
        transports_logged=known.height >= _FEWEST_TIMES,
        notes=_describe_assumptions(stages, settings),
        crowding=crowding,
        usual_calls=usual_calls,
        extra_handover_min=0,
    )


def _fit_crowding(calls: pl.DataFrame) -> tuple[float, float]:
    """Regress handling time on the calls of the hour before, within each part of the day.

    Return the slope, or 0 if it is under three standard errors, and the mean of those calls.
    """
    timed = calls.drop_nulls("handling_min")
    if timed.height < FEWEST_VALUES:
        return 0.0, 0.0
    minutes = pl.col("handling_min").clip(upper_bound=pl.col("handling_min").quantile(0.99))
    rows = timed.with_columns(minutes, block=block_of(timed["clock_min"].to_numpy()))
    relative = pl.col("handling_min") / pl.mean("handling_min").over("priority", "block") - 1
    extra_calls = pl.col("recent") - pl.mean("recent").over("priority", "block")
    slower, busier = rows.select(relative.fill_nan(0), extra_calls).to_numpy().T
    variation = max(float(busier @ busier), 1e-9)
    slope = float(slower @ busier) / variation
    significant = slope > 3 * slower.std() / variation**0.5
    return slope if significant else 0.0, float(timed["recent"].to_numpy().mean())


def _of_priority(rows: pl.DataFrame, column: str, priority: int) -> Floats:
    """Return this priority's values, or those of all priorities if it has too few."""
    own = rows.filter(pl.col("priority") == priority)
    return (own if own.height >= _FEWEST_TIMES else rows)[column].to_numpy()


def _gamma_quantiles(mean_min: float, spread: float) -> Floats:
    if spread < 1e-3:
        return np.full(len(LEVELS), mean_min)
    shape = gammaincinv(spread**-2, LEVELS)
    return np.asarray(mean_min * shape / shape.mean())


def _describe_assumptions(stages: dict[str, Stage], settings: JobSettings) -> tuple[str, ...]:
    assumed = {
        "handling": f"call handling {settings.handling_min:g} min",
        "turnout": f"turnout {settings.turnout_min:g} min",
    }
    if not stages["service"].fitted:
        assumed |= {
            "scene": f"{settings.scene_min:g} min on scene",
            "transport": f"{settings.transport_share:.0%} of patients taken to hospital",
            "handover": f"{settings.handover_min:g} min handover",
        }
    notes = []
    if missing := [text for name, text in assumed.items() if not stages[name].fitted]:
        notes.append(
            f"The log lacks job times, so these means are assumed: {', '.join(missing)}. "
            "Set your own under [jobs]."
        )
    if stages["service"].fitted and not stages["scene"].fitted:
        notes.append(
            "The log has no hospital times. Each job keeps its logged length, and the longest "
            f"{settings.transport_share:.0%} are taken to include a transport."
        )
    return tuple(notes)
