"""Fits the model of a service to its log: travel, job times, hospitals and first responders."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from pathlib import Path

import polars as pl
from pydantic import BaseModel

from emsplan.core.geometry import km_between, nearest, points
from emsplan.core.jobs import JobModel
from emsplan.core.operations import Hospitals, Responders
from emsplan.core.travel import Router, TravelModel
from emsplan.core.world import Areas, Practice, ServiceModel, World
from emsplan.errors import InputError
from emsplan.fit.areas import find_areas
from emsplan.fit.hospitals import fit_hospitals
from emsplan.fit.logged import in_whole_minutes, prepare_calls
from emsplan.fit.responders import fit_responders, read_responders
from emsplan.fit.stages import fit_jobs
from emsplan.fit.travel.fit import fit_travel
from emsplan.ingest.history import History
from emsplan.settings import Settings
from emsplan.settings.simulation import TravelSettings
from emsplan.wording import count

_MOST_POSITIONS = 5000
_OFF_CLOCK = {"call": 0, "dispatch": 1, "en_route": 2}
_WHAT_IF = "To try a change, use emsplan compare"


def fit_service(
    history: History,
    settings: Settings,
    days: Sequence[date],
    resolve: Callable[[str], Path] = Path,
) -> ServiceModel:
    """Fit to the calls of `days` alone. `resolve` finds the files that the settings name."""
    calls, stations = prepare_calls(history, practice_of(settings)), history.stations
    router = _open_router(history, settings.travel, resolve)
    areas = find_areas(calls, stations, settings, resolve)
    hospitals = Hospitals(tuple(history.hospitals["name"].fill_null("")), points(history.hospitals))
    listed = read_responders(settings, stations.height, resolve)
    training = calls.filter(pl.col("day").is_in(list(days)))
    return _fit(training, stations, settings, router, areas, hospitals, listed)


def refit_service(world: World, settings: Settings) -> ServiceModel:
    """Fit again to all the calls of a world, without reading the user's files again."""
    model = world.model
    listed = model.responders if settings.responders else None
    hospitals = Hospitals(model.hospitals.names, model.hospitals.places)
    calls, router = world.logged_calls(), model.travel.router
    return _fit(calls, world.stations, settings, router, model.areas, hospitals, listed)


def practice_of(settings: Settings) -> Practice:
    """Collect the settings that the simulators need."""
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
    settings: Settings,
    router: Router | None,
    areas: Areas,
    hospitals: Hospitals,
    responders: Responders | None,
) -> ServiceModel:
    """Fit to the calls. The last four arguments come from the user's other files."""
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
    travel = fit_travel(calls, stations, settings.travel, router)
    if calls["service_min"].count() < calls["busy_min"].count() / 2:
        sites, scenes = points(stations), points(located)
        typical_km = km_between(sites[nearest(sites, scenes)], scenes).mean(keepdims=True)
        drive = pl.Series(travel.by_distance.minutes(typical_km, priority))
        left_over = (pl.col("busy_min") - turnout - pl.col("travel_min").fill_null(drive)).clip(0)
        completed = calls.with_columns(pl.col("service_min").fill_null(left_over))
        jobs = fit_jobs(completed, settings.jobs)
    practice, zones = practice_of(settings), points(stations)
    hospitals, findings = fit_hospitals(calls, hospitals, travel.by_distance)
    first = responders or fit_responders(calls, zones, practice)
    if waited := calls["waited"].sum():
        findings.append(
            f"{count(int(waited), 'logged call')} waited for a unit. Their handling times are "
            "drawn anew, since the simulator makes its own waits."
        )
    return ServiceModel(
        travel,
        jobs,
        practice,
        areas,
        zones,
        hospitals,
        points(located.gather_every(-(-located.height // _MOST_POSITIONS))),
        settings.travel.feasible_stations,
        settings.plan.seed,
        in_whole_minutes(calls),
        tuple(_warn_of_overrides(settings, jobs, travel, bool(hospitals.names))),
        responders=first,
        out_of_service=settings.operations.out_of_service or 0.0,
        findings=tuple(findings),
    )


def _open_router(
    history: History, settings: TravelSettings, resolve: Callable[[str], Path]
) -> Router | None:
    """Return the matrix or the road network, or None if travel is by distance."""
    if settings.matrix:
        from emsplan.fit.travel.matrix import open_matrix

        return open_matrix(resolve(settings.matrix), history)
    if settings.roads:
        from emsplan.fit.travel.roads import open_roads

        return open_roads(resolve(settings.roads), resolve(".emsplan/roads"))
    return None


def _warn_of_overrides(
    settings: Settings, jobs: JobModel, travel: TravelModel, has_hospitals: bool
) -> Iterator[str]:
    """Warn of each changed setting that has no effect, because the log overrides it."""
    timed = jobs.service.fitted
    logged = {
        "handling_min": jobs.handling.fitted,
        "turnout_min": jobs.turnout.fitted,
        "scene_min": timed or jobs.scene.fitted,
        "transport_min": timed or jobs.transport.fitted or has_hospitals,
        "handover_min": timed or jobs.handover.fitted,
        "cancelled_min": jobs.cancelled.fitted,
        "transport_share": jobs.transports_logged,
        "spread": timed and jobs.handling.fitted and jobs.turnout.fitted,
    }
    for name, overrides in logged.items():
        if overrides and _differs_from_default(settings.jobs, name):
            cause = "the log has its own job times"
            if name == "transport_min" and not (timed or jobs.transport.fitted):
                cause = "the drive to the hospitals is used"
            hint = ", as in --handover 10" if name == "handover_min" else ""
            yield f"jobs.{name} has no effect, since {cause}. {_WHAT_IF}{hint}."
    for name in ("speed_kmh", "routine_speed_kmh", "start_min", "spread"):
        if travel.fitted and _differs_from_default(settings.travel, name):
            yield (
                f"travel.{name} is overridden, since travel is fitted to the log. Set travel.fit = "
                f"false to use it. {_WHAT_IF}."
            )


def _differs_from_default(section: BaseModel, name: str) -> bool:
    return bool(getattr(section, name) != type(section).model_fields[name].default)
