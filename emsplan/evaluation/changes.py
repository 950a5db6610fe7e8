"""The changes that a what-if can make to the stations, the roster, the levers or the calls."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from emsplan.core.geometry import km_table, points
from emsplan.core.roster import Crew, Roster
from emsplan.core.strategy import Strategy
from emsplan.core.world import ServiceModel
from emsplan.demand.rates import fit_rates
from emsplan.demand.sampling import sample_calls
from emsplan.errors import InputError
from emsplan.features.logged import recent_calls
from emsplan.files.rosters import Stations, minute_of_day, shift_length_min
from emsplan.files.strategies import Site
from emsplan.settings import Settings


def with_demand(
    calls: pl.DataFrame,
    stations: pl.DataFrame,
    days: Sequence[date],
    percent: float,
    model: ServiceModel,
    settings: Settings,
) -> pl.DataFrame:
    """The calls of `days`, with more drawn like them or some left out at random.

    The real calls stay, which keeps most of the luck the same on both sides. Their handling
    slows with the load as far as the log shows it to.
    """
    seed = settings.plan.seed
    real = calls.with_columns(recent=recent_calls(calls))
    if percent <= 0:
        changed = real.filter(np.random.default_rng(seed).random(calls.height) >= -percent / 100)
    else:
        rates = fit_rates(calls, stations, days)
        more = sample_calls(rates, calls, days, settings.timezone, seed, percent / 100)
        # A copied handling time was made under another load, so these are drawn.
        changed = pl.concat([real, more.drop("handling_min")], how="diagonal_relaxed")
    slower = (
        model.jobs.crowding * (pl.lit(pl.Series(recent_calls(changed))) - pl.col("recent"))
    ).exp()
    return changed.with_columns(pl.col("handling_min") * slower).drop("recent")


def with_sites(stations: pl.DataFrame, placed: Mapping[str, Site], capacity: int) -> pl.DataFrame:
    """A listed station moves, and keeps its capacity. Any other is added, with this one."""
    rooms = dict(stations.select("station", "capacity").rows())
    rows = [
        {"station": station, "capacity": rooms.get(station, capacity)} | vars(site)
        for station, site in placed.items()
    ]
    kept = stations.filter(~pl.col("station").is_in(list(placed)))
    return pl.concat([kept, pl.DataFrame(rows)], how="diagonal_relaxed") if rows else stations


def without_levers(strategy: Strategy, off: Collection[str]) -> Strategy:
    """Units reach posts only by cover, so those go with it."""
    if not off:
        return strategy
    roster, tactics = strategy.roster, strategy.tactics
    if "reserve" in off:
        crews = (replace(crew, reserved=False) for crew in roster.crews)
        roster = replace(roster, crews=tuple(crews))
    if tactics:
        tactics = replace(
            tactics,
            sending=None if "dispatch" in off else tactics.sending,
            posting=None if "cover" in off else tactics.posting,
            divert_gain_min=math.inf if "divert" in off else tactics.divert_gain_min,
            posts=() if "cover" in off or "posts" in off else tactics.posts,
        )
        if not (tactics.sending or tactics.posting or tactics.divert_gain_min < math.inf):
            tactics = None
    rule = None if "dispatch" in off else strategy.rule
    return Strategy(roster, rule, None if "cover" in off else strategy.cover, tactics)


def nearest_open(stations: pl.DataFrame, closed: Collection[str]) -> dict[str, str]:
    """For each closed station, the open one that is nearest in a straight line."""
    shut = stations["station"].is_in(list(closed))
    if shut.all():
        raise InputError("no station would be left. Leave at least one open.")
    gone, left = stations.filter(shut), stations.filter(~shut)
    nearest = km_table(points(gone), points(left)).argmin(axis=1)
    return dict(zip(gone["station"], left["station"].gather(nearest), strict=True))


def with_stations_closed(roster: Roster, moves: dict[str, str]) -> Roster:
    crews = (replace(crew, station=moves.get(crew.station, crew.station)) for crew in roster.crews)
    return replace(roster, crews=tuple(crews))


def with_crew(roster: Roster, text: str, stations: Stations) -> Roster:
    """`text` is STATION@HH:MM+HOURS. The crew works every day, and is basic in a typed roster."""
    parts = re.fullmatch(r"(.+)@([^@+]+)\+\s*(\d+(?:\.\d+)?)\s*h?", text.strip())
    if parts is None:
        raise InputError("give STATION@HH:MM+HOURS, as in S1@07:00+12.")
    taken = {crew.name for crew in roster.crews}
    crew = Crew(
        next(name for n in range(1, len(taken) + 2) if (name := f"added {n}") not in taken),
        stations.find(parts[1].strip()),
        minute_of_day(parts[2]),
        shift_length_min(float(parts[3])),
        als=False if roster.typed else None,
    )
    return replace(roster, crews=(*roster.crews, crew))
