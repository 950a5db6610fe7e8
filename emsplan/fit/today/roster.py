"""Finds today's roster: the crews that served the log's calls, as given or as inferred."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints
from emsplan.core.requests import DAY_MIN
from emsplan.core.roster import Crew, Roster
from emsplan.core.world import World
from emsplan.fit.today.inference import LoggedJobs, crews_from_names, crews_from_workload
from emsplan.fit.today.memory import NO_FIT_CACHE, FitCache, Json
from emsplan.fit.today.unnamed import assign_stations
from emsplan.ingest.files.rosters import StationLookup, read_roster
from emsplan.ingest.history import read_current_allocation
from emsplan.settings import Settings

_MOST_DAYS = 182
REMEDY = "Set fleet.roster to give the true one."


@dataclass(frozen=True, eq=False)
class Today:
    roster: Roster
    source: Literal["given", "inferred", "assumed"]
    note: str


def read_given_roster(
    stations: pl.DataFrame, settings: Settings, resolve: Callable[[str], Path]
) -> Roster | None:
    """Read the table that fleet.roster names, if it names one."""
    if not settings.fleet.roster:
        return None
    roster = read_roster(resolve(settings.fleet.roster), StationLookup.of(stations))
    return apply_fleet_settings(roster, settings)


def apply_fleet_settings(roster: Roster, settings: Settings) -> Roster:
    """Apply the service's number of vehicles and its vehicle types to a user's roster.

    If the settings and the crews have only one type, types are dropped, so that no call waits for a
    type that does not exist.
    """
    if settings.fleet.als is None and len({bool(crew.als) for crew in roster.crews}) < 2:
        roster = roster.untyped()
    return replace(roster, vehicles=roster.vehicles or settings.fleet.vehicles)


def with_fleet_of(roster: Roster | None, settings: Settings) -> Settings:
    """Return the settings with the units and types that the roster has at its peak."""
    if roster is None:
        return settings
    peak = roster.at_peak()
    als = None if peak.als is None else int(peak.als.sum())
    units = {"units": peak.fleet, "als": als, "bls": None if als is None else peak.fleet - als}
    return settings.model_copy(update={"fleet": settings.fleet.model_copy(update=units)})


def find_today(
    world: World,
    responses: pl.DataFrame,
    settings: Settings,
    stated: Roster | None = None,
    memory: FitCache = NO_FIT_CACHE,
) -> Today:
    """Take the roster from fleet.roster, else the stations file's units, else the log.

    A planned roster is skipped: a model fitted under it would give the new crews the old ones'
    results.
    """
    if stated and (source := settings.fleet.roster_source) != "planned":
        how = "" if source == "given" else f", {source} when it was written,"
        note = f"The roster in {settings.fleet.roster}{how} has {describe_size(stated)}."
        return Today(stated, source, note)
    if given := read_current_allocation(world.stations):
        note = f"Today's roster is the stations file's {given.fleet} units, around the clock."
        return Today(apply_fleet_settings(Roster.flat(given), settings), "given", note)

    def find() -> Json:
        found = infer_today(world, responses)
        return asdict(found) if found else {}

    if not (found := memory.recall("roster", world, settings, responses.hash_rows().sum(), find)):
        return assume_today(world, settings)
    crews = (Crew(**c | {"weekdays": tuple(c["weekdays"])}) for c in found["roster"]["crews"])
    roster = assign_crew_types(Roster(tuple(crews)), settings)
    return Today(roster, found["source"], f"{found['note']} {REMEDY}")


def infer_today(world: World, responses: pl.DataFrame) -> Today | None:
    """Infer the roster from the latest weeks, or None if they lack units and job times."""
    days = world.days[-_MOST_DAYS:].astype("datetime64[D]").tolist()
    jobs = LoggedJobs(world.on(days), responses)
    span = f"from {days[0]} to {days[-1]}"
    if crews := crews_from_names(jobs):
        roster = Roster(tuple(crews))
        note = f"Today's roster is inferred from the units sent {span}: {describe_size(roster)}."
        return Today(roster, "inferred", note)
    if not (jobs.timed and (crews := crews_from_workload(jobs))):
        return None
    roster = assign_stations(jobs.world, Roster(tuple(crews)))
    note = (
        f"The log does not tell one vehicle from another, so the crews are estimated from the "
        f"jobs under way {span}: {describe_size(roster)}. Their stations are assumed from "
        "response times."
    )
    return Today(roster, "assumed", note)


def assume_today(world: World, settings: Settings) -> Today:
    demand = np.bincount(world.calls["nearest"], minlength=len(world.names))
    spread = [
        Allocation.of(world.names, _largest_remainder(demand, f.units)) for f in settings.fleets
    ]
    roster = assign_crew_types(Roster.in_shifts(spread, settings.shifts), settings)
    note = (
        "Nothing says how many crews work today, or where. So the roster is assumed: "
        f"{describe_size(roster)}, spread in proportion to demand. {REMEDY}"
    )
    return Today(replace(roster, vehicles=settings.fleet.vehicles), "assumed", note)


def assign_crew_types(roster: Roster, settings: Settings) -> Roster:
    """Make untyped crews ALS or BLS in the fleet's proportion, if it has both types."""
    if settings.fleet.als is None:
        return roster
    share = settings.fleet.als / settings.fleet.units
    crews = (
        replace(crew, als=round(share * (n + 1)) > round(share * n)) if crew.als is None else crew
        for n, crew in enumerate(roster.crews)
    )
    return replace(roster, crews=tuple(crews))


def describe_size(roster: Roster) -> str:
    """Describe a roster's size, as in `9 to 14 crews on duty, 1,932 hours a week`."""
    week_min = np.arange(0, 7 * DAY_MIN, 15)
    on_duty = np.sum([crew.works_at(week_min) for crew in roster.crews], axis=0)
    crews = " to ".join(dict.fromkeys(map(str, (on_duty.min(), on_duty.max()))))
    return f"{crews} crews on duty, {roster.hours_per_week:,.0f} hours a week"


def names_units(world: World) -> bool:
    """Whether the log says for most calls which unit or station responded."""
    named: int = world.calls.select(pl.coalesce("unit", "station").count()).item()
    return named >= world.calls.height / 2


def make_hindsight_roster(world: World) -> Roster:
    """Build a roster of the units that the log shows at work each day. This is hindsight."""
    at_work = _count_units_at_work(world)
    seen = np.zeros((len(world.days), len(world.names)), np.int64)
    row = np.searchsorted(world.days, at_work["date"].to_numpy())
    np.add.at(seen, (row, at_work["station"]), at_work["units"].to_numpy())
    crews = (
        Crew(f"{station}/{k + 1}", station, dates=tuple(world.days[daily > k].tolist()))
        for station, daily in zip(world.names, seen.T, strict=True)
        for k in range(daily.max(initial=0))
    )
    return Roster(tuple(crews))


def _count_units_at_work(world: World) -> pl.DataFrame:
    """Return the `units` and the `station` of each name on each `date`.

    A name may be one vehicle or a squad, so each day it counts as the most jobs that it had at
    once. If the log gives it no station, it is put where most of those jobs were.
    """
    requests, names = world.requests, world.requests.stations
    expected_min = pl.lit(requests.response_min[requests.first[:-1]]) + pl.sum_horizontal(
        "job_scene_min", "job_transport_min", "job_handover_min"
    )
    jobs = world.calls.select(
        name=pl.coalesce("unit", "station"),
        base=pl.col("station").replace_strict(names, range(len(names)), default=None),
        area="nearest",
        date=requests.day,
        start=pl.lit(requests.time_min) + pl.col("job_handling_min"),
        busy=pl.col("busy_min").fill_null(expected_min),
    ).drop_nulls("name")
    # A minute's slack, as a log in whole minutes lets one vehicle's jobs seem to overlap.
    ends = jobs.with_columns(start=pl.col("start") + (pl.col("busy") - 1).clip(1e-6), change=-1)
    station = pl.coalesce(pl.col("base").drop_nulls().mode().min(), pl.col("area").mode().min())
    return (
        pl.concat([jobs.with_columns(change=1), ends])
        .sort("start", "change", maintain_order=True)
        .with_columns(jobs=pl.col("change").cum_sum().over("name"))
        .filter(pl.col("change") > 0)
        .group_by("name", "date")
        .agg(units=pl.col("jobs").max(), station=station)
    )


def _largest_remainder(weights: Floats | Ints, fleet: int) -> Ints:
    """Share out whole units in proportion to the weights."""
    shares = (weights + 1e-9) / (weights + 1e-9).sum() * fleet
    units = np.floor(shares).astype(np.int64)
    units[np.argsort(units - shares, kind="stable")[: fleet - units.sum()]] += 1
    return np.asarray(units)
