"""Finish `emsplan init`: set the service's name, areas, responders and roster."""

import math
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from emsplan.core.world import World
from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.fit.logged import prepare_calls
from emsplan.fit.model import fit_service
from emsplan.fit.today.roster import (
    REMEDY,
    Today,
    assign_crew_types,
    assume_today,
    describe_size,
    infer_today,
)
from emsplan.ingest.files.rosters import encode_roster_csv
from emsplan.ingest.files.writing import write_atomically
from emsplan.ingest.history import History, read_current_allocation
from emsplan.ingest.setup import Setup, make_stored_path, propose_settings
from emsplan.ingest.store.refresh import load_history
from emsplan.settings.plan import INIT_LEVERS
from emsplan.studies.splits import MIN_DAYS, next_day, split_days

ROSTER_FILE = "roster.csv"
_ASSUMED_UTILISATION = 0.35  # the unit hour utilisation that sizes an assumed fleet


def init_service(
    folder: str | Path,
    calls: str | Path,
    *,
    fleet: int | None = None,
    name: str | None = None,
    areas: str | Path | None = None,
    responders: str | Path | None = None,
    **reading: Any,
) -> Setup:
    """Set up a service. `reading` holds further arguments for `propose_settings`.

    With no `fleet`, today's roster is inferred from the log.
    """
    if fleet is None and (reading.get("bls"), reading.get("als")) != (None, None):
        if None in (reading.get("bls"), reading.get("als")):
            raise InputError("One type's number needs the other's. Give --fleet, or both of them.")
        fleet = reading["bls"] + reading["als"]
    if reading.get("standard") and reading.get("within_min") is not None:
        raise InputError("A standard has its own thresholds. Give --standard or --within.")
    folder = Path(folder).expanduser().resolve()
    files = {"areas": areas, "responders": responders}
    changes: dict[str, Any] = {
        key: {"path": make_stored_path(folder, file)} for key, file in files.items() if file
    }
    if name:
        changes["name"] = name
    changes["plan"] = {"levers": INIT_LEVERS}
    setup = propose_settings(folder, calls, fleet=fleet, **reading)
    setup.data |= changes
    _add_roster(setup, fleet)
    setup.save()
    return setup


def _add_roster(setup: Setup, fleet: int | None) -> None:
    history = load_history(setup.service)
    if fleet is None and (given := read_current_allocation(history.stations)):
        fleet = setup.data["fleet"]["units"] = given.fleet
    if not _choose_fit_days(setup, history):
        if fleet is None:
            raise InputError(
                "The log has too few days with positions to show how many crews work. Give --fleet."
            )
        return

    world = _build_fit_world(setup, history)
    found = infer_today(world, history.responses)
    if fleet is not None:
        if found:
            _compare_with_fleet(setup, found)
        return
    setup.data["fleet"]["units"] = found.roster.at_peak().fleet if found else _estimate_fleet(world)
    if setup.settings.stations is None:  # sites are proposed anew, as many as there are units
        history = load_history(setup.service)
        world = _build_fit_world(setup, history)
        found = infer_today(world, history.responses)
    found = found or assume_today(world, setup.settings)
    path = _write_roster(setup, found)
    setup.data["fleet"] |= {"roster": path.name, "roster_source": found.source}
    note = found.note.removesuffix(f" {REMEDY}")  # init is applying that remedy
    note += f" Every study is measured against it, so check and correct {path}."
    setup.warnings.insert(0, note)


def _compare_with_fleet(setup: Setup, found: Today) -> None:
    """Write the roster that the log shows, and note how it differs from the stated fleet."""
    settings = setup.settings
    path = _write_roster(setup, replace(found, roster=assign_crew_types(found.roster, settings)))
    hours = 168 * settings.fleet.units
    ratio = hours / found.roster.hours_per_week - 1
    note = (
        f"The fleet of {settings.fleet.units} works {hours:,} hours a week, which is "
        f"{abs(ratio):.0%} {'more' if ratio > 0 else 'less'} than the log shows: "
        f"{describe_size(found.roster)} ({found.source}). To plan for those crews instead, check "
        f'{path} and set fleet.roster = "{path.name}".'
    )
    setup.add(note, warn=abs(ratio) > 0.1)


def _choose_fit_days(setup: Setup, history: History) -> tuple[date, ...]:
    """Return a plan's fitting days, so that the roster never sees its test days.

    The result is empty if the log is too short, or those days have no positions.
    """
    if len(history.days) < MIN_DAYS:
        return ()
    days = split_days(history.days, next_day(history), setup.settings.plan).fit
    located = history.calls.drop_nulls(["lat", "lon"])["day"].is_in(list(days)).any()
    return days if located else ()


def _build_fit_world(setup: Setup, history: History) -> World:
    service, days = setup.service, _choose_fit_days(setup, history)
    model = fit_service(history, service.settings, days, service.resolve)
    calls = prepare_calls(history, model.practice).filter(pl.col("day").is_in(list(days)))
    return build_world(calls, history.stations, model).on(days)


def _estimate_fleet(world: World) -> int:
    requests = world.requests
    busy = requests.round_trip_min[requests.first[:-1]].sum() / (1440 * len(world.days))
    units = max(math.ceil(busy / _ASSUMED_UTILISATION), 2)
    return min(units, int(world.stations["capacity"].sum()))


def _write_roster(setup: Setup, today: Today) -> Path:
    """Write the roster. A different one is never replaced, since the user may have edited it."""
    content = encode_roster_csv(today.roster)
    names = (ROSTER_FILE if n == 1 else f"roster-{n}.csv" for n in range(1, 10_000))
    paths = (setup.path.with_name(name) for name in names)
    path = next(path for path in paths if not path.exists() or path.read_bytes() == content)
    write_atomically(path, content)
    return path
