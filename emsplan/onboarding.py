"""`emsplan init` beyond reading the files: the service's name, standard, areas and crews."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from emsplan.calls.history import History, current_allocation
from emsplan.calls.setup import Setup, init_service, make_stored_path
from emsplan.calls.store.refresh import load_history
from emsplan.core.world import World
from emsplan.errors import InputError
from emsplan.evaluation.splits import MIN_DAYS, next_day, split_days
from emsplan.features.build import build_world
from emsplan.features.logged import logged_calls
from emsplan.features.model import fit_service
from emsplan.files.rosters import roster_rows
from emsplan.files.writing import csv_bytes, write_whole
from emsplan.service import SETTINGS_FILE, Service
from emsplan.settings.file import settings_text, validate_settings
from emsplan.settings.levers import USUAL_LEVERS
from emsplan.settings.standards import STANDARDS
from emsplan.today.roster import REMEDY, Today, assumed_today, roster_of_log, size_text, with_types

ROSTER_FILE = "roster.csv"
_FIRST_GUESS = 8  # units, until the log has been read
_BUSY_SHARE = 0.35  # of an assumed fleet's time


def start_service(
    folder: str | Path,
    calls: str | Path,
    *,
    fleet: int | None = None,
    name: str | None = None,
    standard: str | None = None,
    areas: str | Path | None = None,
    responders: str | Path | None = None,
    **reading: Any,
) -> Setup:
    """With no `fleet`, today's roster is found from the log. `reading` goes to `init_service`."""
    if fleet is None and (reading.get("bls"), reading.get("als")) != (None, None):
        if None in (reading.get("bls"), reading.get("als")):
            raise InputError("One type's number needs the other's. Give --fleet, or both of them.")
        fleet = reading["bls"] + reading["als"]
    if standard and reading.get("within_min") is not None:
        raise InputError("A standard has its own thresholds. Give --standard or --within.")
    folder = Path(folder).expanduser().resolve()
    files = {"areas": areas, "responders": responders}
    changes: dict[str, Any] = {
        key: {"path": make_stored_path(folder, file)} for key, file in files.items() if file
    }
    changes |= {"name": name} if name else {}
    changes["plan"] = {"levers": USUAL_LEVERS}

    earlier = folder / SETTINGS_FILE
    kept = earlier.read_bytes() if earlier.exists() else None
    setup = init_service(folder, calls, fleet=_FIRST_GUESS if fleet is None else fleet, **reading)
    try:
        setup = _with_crews(_with_standard(_changed(setup, changes), standard), fleet)
    except InputError:  # settings that cannot be used must not be left behind
        earlier.unlink() if kept is None else write_whole(earlier, kept)
        raise
    write_whole(setup.path, settings_text(setup.settings))
    return setup


def _with_standard(setup: Setup, name: str | None) -> Setup:
    if name is None:
        return setup
    standard, classes = STANDARDS[name], len(setup.settings.targets)
    targets = {
        n: target.model_dump(exclude_unset=True) for n, target in enumerate(standard.targets, 1)
    }
    notes = [note for note in setup.assumed if not note.startswith("Default targets")]
    warnings = list(setup.warnings)
    if 1 < len(targets) != classes:
        warnings.append(
            f"The standard has {len(targets)} categories, and the log's priorities make {classes}. "
            "Check that they match under [calls.priorities]."
        )
    setup = replace(setup, assumed=(*notes, standard.note), warnings=tuple(warnings))
    return _changed(setup, {"targets": targets})


def _with_crews(setup: Setup, fleet: int | None) -> Setup:
    history = load_history(Service(setup.path.parent, setup.settings))
    if fleet is None:  # a warning about the first guess would be of a fleet that nobody has
        setup = replace(
            setup, warnings=tuple(w for w in setup.warnings if "fewer than the fleet" not in w)
        )
        if given := current_allocation(history.stations):
            fleet = given.fleet
            setup = _sized(setup, fleet)
    if not _days_to_learn(setup, history):
        if fleet is None:
            raise InputError(
                "The log has too few days with positions to show how many crews work. Give --fleet."
            )
        return setup

    world = _fit_days(setup, history)
    found = roster_of_log(world, history.responses)
    if fleet is not None:
        return _beside_fleet(setup, found) if found else setup
    setup = _sized(setup, found.roster.at_peak().fleet if found else _enough_units(world))
    if setup.settings.stations is None:  # sites are proposed anew, as many as there are units
        history = load_history(Service(setup.path.parent, setup.settings))
        world = _fit_days(setup, history)
        found = roster_of_log(world, history.responses)
    found = found or assumed_today(world, setup.settings)
    path = _write_roster(setup, found)
    own = {"units": setup.settings.fleet.units, "roster": path.name, "roster_source": found.source}
    note = found.note.removesuffix(f" {REMEDY}")  # of an assumed roster; it is set here
    note += f" Every study is measured against it, so check and correct {path}."
    return _changed(replace(setup, warnings=(note, *setup.warnings)), {"fleet": own})


def _beside_fleet(setup: Setup, found: Today) -> Setup:
    """What the log shows, beside the fleet that the user has stated."""
    settings = setup.settings
    path = _write_roster(setup, replace(found, roster=with_types(found.roster, settings)))
    hours = 168 * settings.fleet.units
    ratio = hours / found.roster.hours_per_week - 1
    note = (
        f"The fleet of {settings.fleet.units} works {hours:,} hours a week, which is "
        f"{abs(ratio):.0%} {'more' if ratio > 0 else 'less'} than the log shows: "
        f"{size_text(found.roster)} ({found.source}). To plan for those crews instead, check "
        f'{path} and set fleet.roster = "{path.name}".'
    )
    if abs(ratio) > 0.1:
        return replace(setup, warnings=(*setup.warnings, note))
    return replace(setup, assumed=(*setup.assumed, note))


def _days_to_learn(setup: Setup, history: History) -> tuple[date, ...]:
    """Those of a plan, so that the roster has not seen its test days. None if they show nothing."""
    if len(history.days) < MIN_DAYS:
        return ()
    days = split_days(history.days, next_day(history), setup.settings.plan).fit
    located = history.calls.drop_nulls(["lat", "lon"])["day"].is_in(list(days)).any()
    return days if located else ()


def _fit_days(setup: Setup, history: History) -> World:
    service, days = Service(setup.path.parent, setup.settings), _days_to_learn(setup, history)
    model = fit_service(history, service.settings, days, service.resolve)
    calls = logged_calls(history, model.practice).filter(pl.col("day").is_in(list(days)))
    return build_world(calls, history.stations, model).on(days)


def _enough_units(world: World) -> int:
    requests = world.requests
    busy = requests.round_trip_min[requests.first[:-1]].sum() / (1440 * len(world.days))
    return min(max(math.ceil(busy / _BUSY_SHARE), 2), int(world.stations["capacity"].sum()))


def _write_roster(setup: Setup, today: Today) -> Path:
    """Under a new name if a different one is there, since it may hold the user's corrections."""
    content = csv_bytes(pl.DataFrame(roster_rows(today.roster), infer_schema_length=None))
    names = (ROSTER_FILE if n == 1 else f"roster-{n}.csv" for n in range(1, 10_000))
    paths = (setup.path.with_name(name) for name in names)
    path = next(path for path in paths if not path.exists() or path.read_bytes() == content)
    write_whole(path, content)
    return path


def _sized(setup: Setup, units: int) -> Setup:
    return _changed(setup, {"fleet": {"units": units}})


def _changed(setup: Setup, changes: Mapping[str, Any]) -> Setup:
    data = setup.settings.model_dump(exclude_unset=True) | dict(changes)
    return replace(setup, settings=validate_settings(data, "init"))
