"""Learning from the log how the service works."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from emsplan.core.geometry import km_between, nearest, points
from emsplan.core.operations import Hospitals, Responders
from emsplan.core.travel import Router
from emsplan.core.world import Areas, Practice, ServiceModel, World
from emsplan.errors import InputError
from emsplan.fit import responders
from emsplan.fit.areas import find_areas
from emsplan.fit.hospitals import fit_hospitals
from emsplan.fit.logged import in_whole_minutes, prepare_calls
from emsplan.fit.overrides import warn_of_overrides
from emsplan.fit.stages import fit_jobs
from emsplan.fit.travel.fit import fit_travel
from emsplan.fit.travel.router import open_router
from emsplan.ingest.history import History
from emsplan.settings import Settings
from emsplan.wording import count

POSITIONS = 5000
_OFF_CLOCK = {"call": 0, "dispatch": 1, "en_route": 2}


@dataclass(frozen=True, eq=False)
class _Given:
    """What comes from the user's other files."""

    router: Router | None
    areas: Areas
    hospitals: Hospitals
    responders: Responders | None


def fit_service(
    history: History,
    settings: Settings,
    days: Sequence[date],
    resolve: Callable[[str], Path] = Path,
) -> ServiceModel:
    """Learn from the calls of `days` alone. `resolve` finds the files that the settings name."""
    calls, stations = prepare_calls(history, practice_of(settings)), history.stations
    given = _Given(
        open_router(history, settings.travel, resolve),
        find_areas(calls, stations, settings, resolve),
        Hospitals(tuple(history.hospitals["name"].fill_null("")), points(history.hospitals)),
        responders.read_responders(settings, stations.height, resolve),
    )
    return _fit(calls.filter(pl.col("day").is_in(list(days))), stations, given, settings)


def refit_service(world: World, settings: Settings) -> ServiceModel:
    """Learn anew, from all the calls of a world."""
    model = world.model
    listed = model.responders if settings.responders else None
    hospitals = Hospitals(model.hospitals.names, model.hospitals.places)
    given = _Given(model.travel.router, model.areas, hospitals, listed)
    return _fit(world.logged_calls(), world.stations, given, settings)


def practice_of(settings: Settings) -> Practice:
    operations, coverage = settings.operations, settings.coverage
    targets = [settings.targets[priority] for priority in sorted(settings.targets)]
    return Practice(
        settings.timezone,
        settings.objective,
        settings.plan.simulator,
        operations.queue,
        operations.dispatch_on_road,
        operations.multi_unit,
        operations.divert_gain_min if operations.divert else math.inf,
        settings.fleet.als is not None,
        tuple((need.bls, need.als) for need in coverage.needs),
        coverage.needs_from != "priority",
        tuple(_OFF_CLOCK[target.clock_starts] for target in targets),
        tuple(target.first_responders for target in targets),
    )


def _fit(
    calls: pl.DataFrame,
    stations: pl.DataFrame,
    given: _Given,
    settings: Settings,
) -> ServiceModel:
    located = calls.drop_nulls(["lat", "lon"])
    if located.is_empty():
        raise InputError(
            "None of the days to learn from has a call with a position. "
            "Export a longer log, and see what `emsplan check` says about its positions."
        )
    # Where the log skips a time stamp, the stage is what the other stages leave over.
    jobs = fit_jobs(calls, settings.jobs)
    priority = calls["priority"].to_numpy()
    handling = pl.coalesce("dispatch_min", "handling_min").fill_null(
        pl.Series(jobs.dispatch.mean(priority))
    )
    turnout = pl.col("turnout_min").fill_null(pl.Series(jobs.turnout.mean(priority)))
    left_over = (pl.col("response_min") - handling - turnout).clip(0)
    if calls["travel_min"].count() < calls["response_min"].count() / 2:
        calls = calls.with_columns(pl.col("travel_min").fill_null(left_over))
    travel = fit_travel(calls, stations, settings.travel, given.router)
    if calls["service_min"].count() < calls["busy_min"].count() / 2:
        sites, scenes = points(stations), points(located)
        typical_km = km_between(sites[nearest(sites, scenes)], scenes).mean(keepdims=True)
        drive = pl.Series(travel.by_distance.minutes(typical_km, priority))
        left_over = (pl.col("busy_min") - turnout - pl.col("travel_min").fill_null(drive)).clip(0)
        jobs = fit_jobs(
            calls.with_columns(pl.col("service_min").fill_null(left_over)), settings.jobs
        )
    practice, zones = practice_of(settings), points(stations)
    hospitals, findings = fit_hospitals(calls, given.hospitals, travel.by_distance)
    first = given.responders or responders.fit_responders(calls, zones, practice)
    if waited := calls["waited"].sum():
        findings.append(
            f"{count(int(waited), 'logged call')} waited for a unit. Their handling times are "
            "drawn anew, since the simulator makes its own waits."
        )
    return ServiceModel(
        travel,
        jobs,
        practice,
        given.areas,
        zones,
        hospitals,
        points(located.gather_every(-(-located.height // POSITIONS))),
        settings.travel.feasible_stations,
        settings.plan.seed,
        in_whole_minutes(calls),
        tuple(warn_of_overrides(settings, jobs, travel, bool(hospitals.names))),
        responders=first,
        out_of_service=settings.operations.out_of_service or 0.0,
        findings=tuple(findings),
    )
