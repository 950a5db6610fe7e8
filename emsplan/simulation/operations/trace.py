"""A replay as tables for people."""

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.simulation.policies.state import Records


def trace_table(world: World, strategy: Strategy, jobs: Records, trips: Records) -> pl.DataFrame:
    """Times are UTC. A stage that did not happen is null."""
    roster, order = strategy.roster, np.argsort(jobs["call"], kind="stable")
    jobs, trips = jobs[order], trips[order]
    calls = world.calls[jobs["call"].astype(np.int64)]
    served = trips["crew"] >= 0
    attended = served & ~jobs["cancelled"]
    unit = pl.Series(np.where(served, trips["crew"], np.nan), nan_to_null=True).cast(pl.Int64)
    post = pl.Series(np.where(served, trips["post"], np.nan), nan_to_null=True).cast(pl.Int64)
    dispatched, leave, clear, km = (
        np.where(served, trips[name], np.nan)
        for name in ("dispatch_min", "leave_min", "clear_min", "km")
    )
    on_scene = np.where(attended, trips["arrive_min"], np.nan)
    transport_min = calls["job_transport_min"].to_numpy()
    transported = transport_min + calls["job_handover_min"].to_numpy() > 0
    left_scene = np.where(transported, on_scene + calls["job_scene_min"].to_numpy(), np.nan)
    times = {
        "dispatched": dispatched,
        "en_route": np.where(leave <= clear, leave, np.nan),
        "on_scene": on_scene,
        "left_scene": left_scene,
        "at_hospital": left_scene + transport_min,
        "clear": clear,
    }
    return calls.select(
        "call",
        "priority",
        scored=pl.col("located") & ~pl.col("cancelled"),
        unit=_crew_names(roster).gather(unit),
        als=pl.Series([bool(crew.als) for crew in roster.crews], dtype=pl.Boolean).gather(unit),
        station=_site_names(world, strategy).gather(post),
        from_station=pl.Series(trips["from_station"] & served),
        diverted=pl.Series(trips["diverted"].copy()),
        received="time",
        **{name: _moments(world, minutes) for name, minutes in times.items()},
        response_min=pl.Series(np.where(attended, trips["response_min"], np.nan), nan_to_null=True),
        km=pl.Series(km, nan_to_null=True),
        first_responder_min=pl.when(pl.col("job_responder_min").is_finite()).then(
            "job_responder_min"
        ),
    )


def move_table(world: World, strategy: Strategy, moves: Records) -> pl.DataFrame:
    roster, stations = strategy.roster, _site_names(world, strategy)
    return pl.DataFrame(
        {
            "time": _moments(world, moves["time_min"]),
            "unit": _crew_names(roster).gather(moves["crew"].copy()),
            "from": stations.gather(moves["origin"].copy()),
            "to": stations.gather(moves["station"].copy()),
        }
    )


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
