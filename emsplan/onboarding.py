"""Finish `emsplan init`: set the service's name, response standard, areas and roster."""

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
from emsplan.files.rosters import roster_csv
from emsplan.files.writing import write_whole
from emsplan.service import SETTINGS_FILE, Service
from emsplan.settings.file import settings_text, validate_settings
from emsplan.settings.levers import USUAL_LEVERS
from emsplan.settings.standards import STANDARDS
from emsplan.today.roster import REMEDY, Today, assumed_today, roster_of_log, size_text, with_types

ROSTER_FILE = "roster.csv"
_PLACEHOLDER_FLEET = 8  # units that are assumed until the log has been read
_ASSUMED_UTILISATION = 0.35  # the unit hour utilisation that sizes an assumed fleet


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
    """Set up a service. `reading` holds further arguments for `init_service`.

    With no `fleet`, today's roster is inferred from the log.
    """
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
    if name:
        changes["name"] = name
    changes["plan"] = {"levers": USUAL_LEVERS}

    earlier = folder / SETTINGS_FILE
    kept = earlier.read_bytes() if earlier.exists() else None
    units = _PLACEHOLDER_FLEET if fleet is None else fleet
    setup = init_service(folder, calls, fleet=units, **reading)
    try:
        setup = _apply_standard(_change_settings(setup, changes), standard)
        setup = _add_roster(setup, fleet)
    except InputError:  # settings that cannot be used must not be left behind
        if kept is None:
            earlier.unlink()
        else:
            write_whole(earlier, kept)
        raise
    write_whole(setup.path, settings_text(setup.settings))
    return setup


def _apply_standard(setup: Setup, name: str | None) -> Setup:
    if name is None:
        return setup
    standard, classes = STANDARDS[name], len(setup.settings.targets)
    targets = {
        n: target.model_dump(exclude_unset=True) for n, target in enumerate(standard.targets, 1)
    }
    notes = [note for note in setup.assumed if not note.startswith("Default targets")]
    warnings = list(setup.warnings)
    if len(targets) > 1 and len(targets) != classes:
        warnings.append(
            f"The standard has {len(targets)} categories, and the log's priorities make {classes}. "
            "Check that they match under [calls.priorities]."
        )
    setup = replace(setup, assumed=(*notes, standard.note), warnings=tuple(warnings))
    return _change_settings(setup, {"targets": targets})


def _add_roster(setup: Setup, fleet: int | None) -> Setup:
    history = load_history(Service(setup.path.parent, setup.settings))
    if fleet is None:  # the placeholder fleet is not the user's, so drop its warning
        warnings = tuple(w for w in setup.warnings if "fewer than the fleet" not in w)
        setup = replace(setup, warnings=warnings)
        if given := current_allocation(history.stations):
            fleet = given.fleet
            setup = _set_fleet(setup, fleet)
    if not _choose_fit_days(setup, history):
        if fleet is None:
            raise InputError(
                "The log has too few days with positions to show how many crews work. Give --fleet."
            )
        return setup

    world = _build_fit_world(setup, history)
    found = roster_of_log(world, history.responses)
    if fleet is not None:
        return _compare_with_fleet(setup, found) if found else setup
    setup = _set_fleet(setup, found.roster.at_peak().fleet if found else _estimate_fleet(world))
    if setup.settings.stations is None:  # sites are proposed anew, as many as there are units
        history = load_history(Service(setup.path.parent, setup.settings))
        world = _build_fit_world(setup, history)
        found = roster_of_log(world, history.responses)
    found = found or assumed_today(world, setup.settings)
    path = _write_roster(setup, found)
    own = {"units": setup.settings.fleet.units, "roster": path.name, "roster_source": found.source}
    note = found.note.removesuffix(f" {REMEDY}")  # init is applying that remedy
    note += f" Every study is measured against it, so check and correct {path}."
    return _change_settings(replace(setup, warnings=(note, *setup.warnings)), {"fleet": own})


def _compare_with_fleet(setup: Setup, found: Today) -> Setup:
    """Write the roster that the log shows, and note how it differs from the stated fleet."""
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
    service, days = Service(setup.path.parent, setup.settings), _choose_fit_days(setup, history)
    model = fit_service(history, service.settings, days, service.resolve)
    calls = logged_calls(history, model.practice).filter(pl.col("day").is_in(list(days)))
    return build_world(calls, history.stations, model).on(days)


def _estimate_fleet(world: World) -> int:
    requests = world.requests
    busy = requests.round_trip_min[requests.first[:-1]].sum() / (1440 * len(world.days))
    units = max(math.ceil(busy / _ASSUMED_UTILISATION), 2)
    return min(units, int(world.stations["capacity"].sum()))


def _write_roster(setup: Setup, today: Today) -> Path:
    """Write the roster. A different one is never replaced, since the user may have edited it."""
    content = roster_csv(today.roster)
    names = (ROSTER_FILE if n == 1 else f"roster-{n}.csv" for n in range(1, 10_000))
    paths = (setup.path.with_name(name) for name in names)
    path = next(path for path in paths if not path.exists() or path.read_bytes() == content)
    write_whole(path, content)
    return path


def _set_fleet(setup: Setup, units: int) -> Setup:
    return _change_settings(setup, {"fleet": {"units": units}})


def _change_settings(setup: Setup, changes: Mapping[str, Any]) -> Setup:
    data = setup.settings.model_dump(exclude_unset=True) | dict(changes)
    return replace(setup, settings=validate_settings(data, "init"))
