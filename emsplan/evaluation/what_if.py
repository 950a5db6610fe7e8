"""What if? Two strategies, or one in two worlds, on every day that the fit has not seen."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from emsplan.calls.history import History
from emsplan.core.comparison import Comparison, compare
from emsplan.core.intervals import Interval, gain
from emsplan.core.strategy import Cover, Strategy
from emsplan.core.world import World, day_numbers
from emsplan.errors import InputError
from emsplan.evaluation import changes
from emsplan.evaluation.basis import Basis, Resolve, fit_basis
from emsplan.evaluation.evaluate import evaluate
from emsplan.evaluation.splits import next_day, split_days
from emsplan.evaluation.validation import validate
from emsplan.features.areas import area_names
from emsplan.features.build import build_world
from emsplan.features.region import fit_region
from emsplan.files.rosters import Stations
from emsplan.files.strategies import Stated, read_strategy
from emsplan.settings import Settings
from emsplan.today.memory import Memory
from emsplan.today.roster import in_service
from emsplan.wording import count

MOST_DEMAND_PERCENT = 900
MOST_HANDOVER_MIN = 1440
_TODAY = {
    "given": "today's roster",
    "inferred": "the roster inferred from the log",
    "assumed": "an assumed roster",
}


@dataclass(frozen=True)
class Question:
    """With no file, a side is today's practice. The other fields change the `after` side."""

    after: Path | None = None
    before: Path | None = None
    demand_percent: float = 0.0
    handover_min: float = 0.0
    close: tuple[str, ...] = ()
    add: tuple[str, ...] = ()  # each as STATION@HH:MM+HOURS

    def __post_init__(self) -> None:
        if not -100 < self.demand_percent <= MOST_DEMAND_PERCENT:
            raise InputError(
                f"Demand cannot change by {self.demand_percent:g}%. Give a percentage above -100 "
                f"and up to {MOST_DEMAND_PERCENT}: 20 adds a fifth."
            )
        if not abs(self.handover_min) <= MOST_HANDOVER_MIN:
            raise InputError(
                f"Handover cannot change by {self.handover_min:g} minutes. Give at most "
                f"{MOST_HANDOVER_MIN}, either way."
            )


@dataclass(frozen=True, eq=False)
class Side:
    label: str
    strategy: Strategy
    world: World
    fitted_on: frozenset[date] = frozenset()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Answer:
    comparison: Comparison
    before: Side
    after: Side
    seen: tuple[date, ...]  # the days compared that a side was fitted on
    unseen_gain: Interval | None  # in priority 1 on the other days, where there are both kinds
    names: dict[str, str]  # of the areas
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return self.comparison.to_json() | {
            "labels": {"before": self.before.label, "after": self.after.label},
            "area_names": self.names,
            "seen_days": [day.isoformat() for day in self.seen],
            "gain_on_unseen_days": self.unseen_gain and self.unseen_gain.to_json(),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }


def fit_for_unseen_days(
    history: History, settings: Settings, resolve: Resolve = Path, state: Path | None = None
) -> Basis:
    """The fit of the default plan, under the operations simulator, which alone knows the cost.

    Its slowest parts are remembered in the folder `state`.
    """
    split = split_days(history.days, next_day(history), settings.plan)
    settings = settings.with_plan(simulator="operations")
    return fit_basis(history, settings, split, resolve, memory=Memory(state))


def answer(basis: Basis, question: Question) -> Answer:
    days = basis.split.unseen
    before = _side(basis, question.before)
    after = _changed(basis, _side(basis, question.after), question)
    scores = [evaluate(side.strategy, side.world) for side in (before, after)]
    seen = tuple(day for day in days if day in before.fitted_on | after.fitted_on)
    unseen_gain, unseen = None, day_numbers(sorted(set(days) - set(seen)))
    if seen and len(unseen):
        unseen_gain = gain(scores[1].tally_on(unseen), scores[0].tally_on(unseen))
    warnings = [
        *_fitted_warnings(question, before, after, days),
        *before.warnings,
        *after.warnings,
        *(warning for side in (before, after) for warning in _roster_warnings(side)),
    ]
    if before.strategy.roster.typed != after.strategy.roster.typed:
        warnings.append(
            "Only one side has vehicle types, and on the other any unit may take any call. That "
            "flatters the side with none. Give types on both sides."
        )
    comparison, fit, model = compare(*scores), validate(basis, days), basis.world.model
    warnings += [*model.warnings, *fit.cautions(comparison), *fit.misfits]
    notes = [*before.notes, *after.notes, *fit.rounding, *model.notes]
    return Answer(
        comparison,
        before,
        after,
        seen,
        unseen_gain,
        area_names(basis.world),
        tuple(dict.fromkeys(warnings)),
        tuple(dict.fromkeys(notes)),
    )


def _side(basis: Basis, path: Path | None) -> Side:
    world, today = basis.world.on(basis.split.unseen), basis.today
    if path is None:
        return Side(_TODAY[today.source], Strategy(today.roster), world, notes=(today.note,))
    stated = read_strategy(path, Stations.of(world.stations))
    roster = in_service(stated.roster, basis.settings) if stated.roster else today.roster
    if not roster.crews:
        raise InputError(f"{path} places no unit. Give at least one.")
    notes, whole = [*(() if stated.roster else (today.note,))], basis.world
    if new := sorted(set(roster.stations) - set(world.names)):
        sites = _with_sites(world.stations, stated, new, path, basis.settings.fleet.capacity)
        whole = build_world(whole.logged_calls(), sites, whole.model)
        world = whole.on(basis.split.unseen)
        notes.append(f"{path.name} uses sites that are not in the stations file: {', '.join(new)}.")
    cover = None
    if stated.policy:
        # What the policy knows is fitted anew, so that it has not seen the days compared.
        region = fit_region(whole, basis.settings, basis.split.fit)
        cover = Cover(stated.policy, stated.parameters, region, stated.max_moves)
    strategy = Strategy(roster, stated.rule(world.names), cover, stated.tactics)
    return Side(str(path), strategy, world, stated.fitted_on, stated.notes, tuple(notes))


def _with_sites(
    stations: pl.DataFrame, stated: Stated, new: list[str], path: Path, capacity: int
) -> pl.DataFrame:
    for station in new:
        if station not in stated.sites:
            with _about(str(path)):
                Stations.of(stations).find(station)
            raise InputError(f"{path}: give station {station!r} by its id.")
    rows = [
        {"station": station, "capacity": capacity} | vars(stated.sites[station]) for station in new
    ]
    return pl.concat([stations, pl.DataFrame(rows)], how="diagonal_relaxed")


def _changed(basis: Basis, side: Side, question: Question) -> Side:
    roster, cover, world = side.strategy.roster, side.strategy.cover, side.world
    stations, what, notes, warnings = Stations.of(world.stations), [], [], []
    with _about("Cannot close that"):
        closed = changes.nearest_open(world.stations, [stations.find(s) for s in question.close])
    for station, taker in closed.items():
        what.append(f"station {station} closed")
        if crews := sum(crew.station == station for crew in roster.crews):
            notes.append(f"Station {taker} takes the {count(crews, 'crew')} of station {station}.")
        elif cover is None and side.strategy.tactics is None:
            warnings.append(
                f"No crew is based at station {station}, so closing it changes nothing."
            )
    roster = changes.with_stations_closed(roster, closed)
    if tactics := side.strategy.tactics:
        tactics = replace(tactics, capacity={**tactics.capacity, **dict.fromkeys(closed, 0)})
    if cover:
        capacity = cover.region.capacity * ~np.isin(world.names, list(closed))
        cover = replace(cover, region=cover.region._replace(capacity=capacity))
    for text in question.add:
        with _about(f"Cannot add {text!r}"):
            roster = changes.with_crew(roster, text, stations)
            if roster.crews[-1].station in closed:
                raise InputError("that station is closed. Add the crew at another.")
        what.append(f"a crew added at {text.strip()}")

    percent, extra_min = question.demand_percent, question.handover_min
    if percent or extra_min:
        calls, model, days = world.logged_calls(), world.model, basis.split.unseen
        calls = changes.with_demand(calls, world.stations, days, percent, model, basis.settings)
        model = replace(model, jobs=replace(model.jobs, extra_handover_min=extra_min))
        world = replace(build_world(calls, world.stations, model), days=world.days)
    what += [f"{percent:+g}% demand"] * bool(percent)
    what += [f"{extra_min:+g} min at hospital"] * bool(extra_min)
    if extra_min and not (side.world.calls["job_handover_min"] > 0).any():
        warnings.append(
            "No patient is taken to hospital in this model, so handover changes nothing."
        )
    return replace(
        side,
        label=side.label + (f", with {' and '.join(what)}" if what else ""),
        strategy=Strategy(roster, side.strategy.rule, cover, tactics),
        world=world,
        warnings=(*side.warnings, *warnings),
        notes=(*side.notes, *notes),
    )


def _fitted_warnings(
    question: Question, before: Side, after: Side, days: tuple[date, ...]
) -> Iterator[str]:
    for path, side in ((question.after, after), (question.before, before)):
        if seen := len(side.fitted_on.intersection(days)):
            yield (
                f"{path} was fitted on {seen} of the {count(len(days), 'day')} compared, so its "
                "figures here are flattering. Its own study gives figures from unseen days."
            )


def _roster_warnings(side: Side) -> Iterator[str]:
    roster = side.strategy.roster
    peak = roster.at_peak().fleet
    if roster.vehicles and roster.vehicles < peak:
        yield (
            f"In {side.label}, up to {peak} crews share {count(roster.vehicles, 'vehicle')}, so "
            "some are paid while they wait for one. Raise fleet.vehicles if there are more."
        )


@contextmanager
def _about(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
