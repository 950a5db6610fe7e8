"""The event log as tables for people: a row for each job, and a row for each move."""

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats, Ints, Records
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.simulation.operations import event_log as events
from emsplan.simulation.operations.event_log import find_rows, read_column

_STAGES = {
    "dispatched": events.DISPATCHED,
    "en_route": events.SET_OFF,
    "on_scene": events.ON_SCENE,
    "left_scene": events.LEFT_SCENE,
    "at_hospital": events.AT_HOSPITAL,
    "clear": events.CLEAR,
}


def trace_table(world: World, strategy: Strategy, jobs: Records, log: Records) -> pl.DataFrame:
    """Times are UTC. A stage that did not happen is null."""
    roster, order = strategy.roster, np.argsort(jobs["call"], kind="stable")
    call = jobs["call"][order].astype(np.int64)
    rows = {stage: find_rows(log, event, len(jobs))[order] for stage, event in _STAGES.items()}
    rows["on_scene"][jobs["cancelled"][order]] = -1
    times = {stage: read_column(log, "time_min", found) for stage, found in rows.items()}
    sent = rows["dispatched"]
    crew, post = (_nullable(read_column(log, key, sent)).cast(pl.Int64) for key in ("crew", "post"))
    before = read_column(log, "event", np.append(_previous_rows(log), -1)[sent])
    return world.calls[call].select(
        "call",
        "priority",
        scored=pl.col("located") & ~pl.col("cancelled"),
        unit=_crew_names(roster).gather(crew),
        als=pl.Series([bool(crew.als) for crew in roster.crews], dtype=pl.Boolean).gather(crew),
        station=_site_names(world, strategy).gather(post),
        from_station=pl.Series(np.isin(before, (events.ON_DUTY, events.AT_POST))),
        diverted=pl.Series(np.isin(order, log["job"][log["event"] == events.REASSIGNED])),
        received="time",
        **{stage: _moments(world, minutes) for stage, minutes in times.items()},
        response_min=_nullable(times["on_scene"] - world.requests.time_min[call]),
        km=_nullable(read_column(log, "km", rows["clear"]) - read_column(log, "km", sent)),
        first_responder_min=pl.when(pl.col("job_responder_min").is_finite()).then(
            "job_responder_min"
        ),
    )


def move_table(world: World, strategy: Strategy, log: Records) -> pl.DataFrame:
    rows, sites = np.flatnonzero(log["event"] == events.MOVED), _site_names(world, strategy)
    return pl.DataFrame(
        {
            "time": _moments(world, log["time_min"][rows]),
            "unit": _crew_names(strategy.roster).gather(log["crew"][rows]),
            "from": sites.gather(log["post"][_previous_rows(log)[rows]]),
            "to": sites.gather(log["post"][rows]),
        }
    )


def _previous_rows(log: Records) -> Ints:
    """For each row but a crew's first, find that crew's row before it."""
    order, previous = np.argsort(log["crew"], kind="stable"), np.zeros(len(log), np.int64)
    previous[order[1:]] = order[:-1]
    return previous


def _nullable(values: Floats) -> pl.Series:
    return pl.Series(values, nan_to_null=True)


def _site_names(world: World, strategy: Strategy) -> pl.Series:
    posts = strategy.tactics.posts if strategy.tactics else ()
    return pl.Series([*world.names, *(post.name for post in posts)], dtype=pl.String)


def _crew_names(roster: Roster) -> pl.Series:
    return pl.Series([crew.name for crew in roster.crews], dtype=pl.String)


def _moments(world: World, minutes: Floats) -> pl.Series:
    micros = (minutes - world.requests.time_min[:1]) * 60e6
    micros += world.calls["time"].head(1).dt.epoch("us").to_numpy()
    whole_ms = pl.Series(np.rint(micros / 1000), nan_to_null=True).cast(pl.Int64)
    return (whole_ms * 1000).cast(pl.Datetime("us", "UTC"))
