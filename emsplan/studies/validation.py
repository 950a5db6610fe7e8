"""The operations simulator beside the log's own response times, on days it was not fitted to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.comparison import Comparison
from emsplan.core.operations import BLOCKS, block_of
from emsplan.core.outcome import Kpi, Outcome
from emsplan.core.score import Cost
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.fit.build import build_world, with_model
from emsplan.fit.logged import count_recent_calls, logged_response
from emsplan.fit.today.roster import Today
from emsplan.ingest.files.rosters import format_roster_rows
from emsplan.ingest.files.strategies import allocation_json
from emsplan.settings import Settings
from emsplan.studies.evaluate import evaluate, trace
from emsplan.studies.features import Features
from emsplan.wording import count, percent

REPLAYS = 3
MIN_CALLS = 100  # fewer leave a 90th percentile too noisy to judge
# A share on time fits poorly if it is off by this much, and by this many standard errors.
_POOR_SHARE, _POOR_ERRORS = 0.05, 2.6
_MOVED = 0.02  # a change that moves an area's share on time by this much rests on it
_LOAD_SHARES = (0.2, 0.45, 0.7, 0.9)
_BLOCKS = [f"{hour:02}:00" for hour in range(0, 24, 24 // BLOCKS)]
_UNCHECKED = (
    "The log has no response times, so the simulator cannot be checked against it. "
    "Trust the differences between plans more than the shares themselves."
)
_FIGURES = {"mean_min": "mean", "p90_min": "90th percentile"}


@dataclass(frozen=True)
class LoggedAndSimulated:
    """The share on time in one area, part of the day or level of load, logged and simulated."""

    calls: int
    observed: float  # the share on time
    simulated: float
    poor: bool  # far apart, and not by chance


@dataclass(frozen=True, eq=False)
class Validation:
    """How the simulator compares with the log. The matches are for the objective's priority."""

    priority: int
    simulated: Kpi  # of the calls that the log times, counted as the log counts them
    cost: Cost
    today: Today
    days: tuple[date, ...]
    notes: tuple[str, ...]
    area_names: Mapping[str, str]
    # The defaults are for a log that has no response times.
    observed: Kpi | None = None
    poor_priorities: tuple[str, ...] = (_UNCHECKED,)  # where the simulator is far from the log
    other_warnings: tuple[str, ...] = ()  # such as that the fleet to plan for is unlike today's
    by_area: Mapping[str, LoggedAndSimulated] = field(default_factory=dict)
    by_hour: Mapping[str, LoggedAndSimulated] = field(default_factory=dict)
    # The load is the number of calls in the hour before.
    by_load: Mapping[str, LoggedAndSimulated] = field(default_factory=dict)
    rounding: tuple[str, ...] = ()  # why plans show fewer calls on time than the log

    @property
    def misfits(self) -> tuple[str, ...]:
        return (*self.poor_priorities, *self._warn_of_areas(self.by_area))

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.misfits + self.other_warnings

    @property
    def all_notes(self) -> tuple[str, ...]:
        return self.notes + self.rounding

    def warnings_beside(self, comparison: Comparison) -> list[str]:
        """List the warnings, first those about areas on which this comparison rests."""
        named = warn_of_moved_areas(self.by_area, comparison)
        rest = {area: match for area, match in self.by_area.items() if area not in named}
        others = *self.poor_priorities, *self.other_warnings, *self._warn_of_areas(rest)
        return [*named.values(), *others]

    def _warn_of_areas(self, by_area: Mapping[str, LoggedAndSimulated]) -> list[str]:
        poor = [(self.area_names[area], match) for area, match in by_area.items() if match.poor]
        named = [
            f"{name} ({percent(match.simulated)} against the log's {percent(match.observed)})"
            for name, match in sorted(poor, key=lambda pair: -pair[1].calls)
        ]
        if named[5:]:
            named[5:] = [f"and {len(named) - 5} more"]
        text = f"The simulator gets priority {self.priority} on time wrong in: {'; '.join(named)}."
        return [text] if poor else []

    def to_json(self) -> dict[str, Any]:
        views = {"by_area": self.by_area, "by_hour": self.by_hour, "by_load": self.by_load}
        return {
            "observed": self.observed and self.observed.to_json(),
            "simulated": self.simulated.to_json(),
            **{view: {k: asdict(m) for k, m in found.items()} for view, found in views.items()},
            "area_names": dict(self.area_names),
            "allocation": allocation_json(self.today.roster),
            "roster": format_roster_rows(self.today.roster),
            "inferred": self.today.source != "given",
            "roster_source": self.today.source,
            "unit_hours_per_day": self.cost.unit_hours,
            "utilisation": self.cost.utilisation,
            "km_per_day": self.cost.km,
            "days": [day.isoformat() for day in self.days],
            "warnings": list(self.warnings),
            "notes": list(self.all_notes),
        }


def validate(features: Features, days: Sequence[date]) -> Validation:
    """Simulate today's roster on `days`, which the fit has not seen, and compare with the log."""
    held_out, today = features.world.on(days), features.today
    world, notes = _without_logged_times(held_out), [today.note]
    strategy, model = Strategy(today.roster), world.model
    score = evaluate(strategy, world)
    targets, priority = score.targets, score.objective.priority
    counted = model.responders_count(world.requests.priority)
    if np.any(counted != held_out.model.responders_count(world.requests.priority)):
        notes.append(
            "The log's arrival times seem to include first responders, so they are counted here. "
            "Plans count them only where the target says so."
        )
    logged = logged_response(held_out.calls, model.practice, counted)[score.outcome.call]
    timed, names = ~np.isnan(logged), score.area_names
    found = Validation(priority, score.kpi, score.cost, today, tuple(days), tuple(notes), names)
    if not timed.any():
        return found

    exact = score.outcome.take(timed)
    observed, urgent = replace(exact, response_min=logged[timed]), exact.priority == priority
    simulated, calls, rounding = _round_as_logged(exact, world), world.calls[exact.call], []
    if model.whole_minutes:
        log, like, true = (
            percent(side.tally(targets).share(priority)) for side in (observed, simulated, exact)
        )
        rounding.append(
            f"The log has whole minutes, so its {log} of priority {priority} on time includes "
            f"calls up to a minute late. The simulator has {like} when counted in the same way, "
            f"and {true} to the second. Plans and what-ifs count to the second too."
        )

    # Several replays are averaged, since one would be as noisy in an area as the log itself.
    made = [simulated.on_time(targets)]
    for seed in range(model.seed + 1, model.seed + REPLAYS):
        other = with_model(world, replace(model, seed=seed))
        outcome = evaluate(strategy, other).outcome.take(timed)
        made.append(_round_as_logged(outcome, other).on_time(targets))

    def matches(group: Ints, labels: Sequence[str]) -> dict[str, LoggedAndSimulated]:
        seen, chance = observed.on_time(targets), np.mean(made, axis=0)
        return {
            labels[g]: _match(seen[urgent & (group == g)], chance[urgent & (group == g)])
            for g in np.unique(group[urgent])
        }

    kpis = observed.kpi(targets), simulated.kpi(targets)
    return replace(
        found,
        observed=kpis[0],
        simulated=kpis[1],
        poor_priorities=tuple(_warn_of_priorities(*kpis)),
        other_warnings=tuple(_warn_of_other_fleet(today, features.settings)),
        by_area=matches(score.area[timed], score.areas),
        by_hour=matches(block_of(calls["clock_min"].to_numpy()), _BLOCKS),
        by_load=matches(*_group_by_load(count_recent_calls(world.calls)[exact.call], urgent)),
        rounding=tuple(rounding),
    )


def validation_trace(features: Features, days: Sequence[date]) -> pl.DataFrame:
    """Give a row for each call of the replay that `validate` scores."""
    return trace(Strategy(features.today.roster), _without_logged_times(features.world.on(days)))


def fits_poorly(logged_min: float, simulated_min: float) -> bool:
    """Whether a simulated mean or percentile is more than a tenth off the log's."""
    return abs(simulated_min - logged_min) > 0.1 * logged_min


def warn_of_moved_areas(
    by_area: Mapping[str, LoggedAndSimulated], comparison: Comparison
) -> dict[str, str]:
    """Warn, by area, of those that the simulator gets wrong and whose figures the change moves."""
    before, after = comparison.before.by_area(), comparison.after.by_area()
    targets, names, found = comparison.before.targets, comparison.before.area_names, {}
    for area, match in by_area.items():
        if match.poor and area in before and area in after:
            old, new = (
                side[area].tally(targets).share(comparison.priority) for side in (before, after)
            )
            if abs(new - old) >= _MOVED:
                found[area] = (
                    f"The result rests in part on {names[area]} ({100 * (new - old):+.0f} "
                    f"points), where the simulator has {percent(match.simulated)} of today's "
                    f"priority {comparison.priority} calls on time and the log "
                    f"{percent(match.observed)}."
                )
    return found


def _without_logged_times(world: World) -> World:
    """Have every part of a response drawn anew: copying one would check the log against itself."""
    model, calls = world.model, world.logged_calls()
    if model.responders and model.responders.in_arrivals:  # like with like, whatever the target
        model = replace(model, practice=replace(model.practice, responders_count=(None,)))
    calls = calls.drop("handling_min", "turnout_min", "responder_min", "waited")
    return replace(build_world(calls, world.stations, model), days=world.days)


def _round_as_logged(outcome: Outcome, world: World) -> Outcome:
    if not world.model.whole_minutes:
        return outcome
    second = world.calls["job_second"].to_numpy()[outcome.call]
    return replace(outcome, response_min=np.floor(outcome.response_min + second))


def _match(seen: Bools, made: Floats) -> LoggedAndSimulated:
    off = made - seen
    clear = abs(off.sum()) > _POOR_ERRORS * math.sqrt(off @ off)
    poor = bool(clear and abs(off.mean()) > _POOR_SHARE)
    return LoggedAndSimulated(len(seen), float(seen.mean()), float(made.mean()), poor)


def _group_by_load(recent: Ints, urgent: Bools) -> tuple[Ints, list[str]]:
    """Group calls by the calls in the hour before, from the quietest fifth to the busiest tenth."""
    ordered = np.sort(recent[urgent] if urgent.any() else recent)
    counts = np.unique(ordered)
    below = np.searchsorted(ordered, counts) / len(ordered)
    firsts = np.unique(
        [counts[0], *(counts[np.abs(below - share).argmin()] for share in _LOAD_SHARES)]
    )
    lasts = [*(firsts[1:] - 1), ordered[-1]]
    names = [str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True)]
    return (np.searchsorted(firsts, recent, side="right") - 1).clip(0), names


def _warn_of_priorities(observed: Kpi, simulated: Kpi) -> list[str]:
    judged = {p: seen for p, seen in observed.by_priority.items() if seen.calls >= MIN_CALLS}
    if not judged:
        return [f"No priority has {MIN_CALLS} held-out response times to check the simulator on."]
    warnings = []
    for priority, figures in judged.items():
        misses = []
        for key, name in _FIGURES.items():
            seen, made = getattr(figures, key), getattr(simulated.by_priority[priority], key)
            if made is None:
                misses.append(f"no {name}, as too many calls are lost")
            elif fits_poorly(seen, made):
                misses.append(f"a {name} of {made:.1f} min against the log's {seen:.1f}")
        if misses:
            warnings.append(
                f"The simulator fits priority {priority} poorly: it gives {' and '.join(misses)}. "
                "Treat that priority's figures as rough."
            )
    return warnings


def _warn_of_other_fleet(today: Today, settings: Settings) -> list[str]:
    """A good fit under one fleet does not make another fleet's figures match the log."""
    seen = today.roster.hours_per_week / 168
    planned = np.mean([fleet.units for fleet in settings.fleets])
    if today.source == "given" or settings.fleet.roster or abs(seen - planned) <= 0.25 * planned:
        return []
    return [
        f"The log looks like the work of {count(round(seen), 'crew')} on average, and the fleet "
        f"to plan has {planned:.0f}. Expect plans to show "
        f"{'slower' if seen > planned else 'faster'} responses than the log."
    ]
