"""Two vehicle types in the daily plan: placing them, scoring them, and typing other plans.

A scenario is one day's incidents in one window of the clock.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.geometry import points
from emsplan.core.requests import DAY_MIN
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.errors import InputError
from emsplan.models.problem import Result, SolverLimits
from emsplan.models.two_types import dispatch, methods
from emsplan.models.two_types.dispatch import CoverageScore
from emsplan.models.two_types.problem import DispatchProblem, TwoTypeProblem, placement_of
from emsplan.models.two_types.rules import CoverageRules
from emsplan.models.two_types.scenarios import Scenarios
from emsplan.settings import Settings
from emsplan.settings.fleet import CoverageSettings, FleetSettings, ShiftSettings
from emsplan.wording import clock, count

_STEP_MIN = 15
_LIMIT_OVER_THRESHOLD = 3  # the paper's 30 and 10 minutes
_FEW_SCENARIOS = 30
_SCORING_S = 30.0  # only reached where many incidents need several units and units are short


@dataclass(frozen=True)
class Window:
    """A stretch of the local clock.

    Past midnight it wraps round to the same day's first minutes, as the next may be a test day.
    """

    start_min: int
    length_min: int

    def __str__(self) -> str:
        return f"{clock(self.start_min)} to {clock((self.start_min + self.length_min) % DAY_MIN)}"

    def holds(self, clock_min: Floats) -> Bools:
        return (clock_min - self.start_min) % DAY_MIN < self.length_min


def choose_window(clock_min: Floats, shift: Window, settings: CoverageSettings) -> Window:
    """Take the window in the settings if it starts during `shift`, or else the busiest.

    It ends with `shift` at the latest, since another fleet takes over then.
    """
    room_min = shift.length_min if shift.length_min < DAY_MIN else DAY_MIN + settings.window_min
    if settings.window_start is not None:
        hours, minutes = map(int, settings.window_start.split(":"))
        offset = (hours * 60 + minutes - shift.start_min) % DAY_MIN
        if offset < shift.length_min:
            return Window(hours * 60 + minutes, min(settings.window_min, room_min - offset))
    length_min = min(settings.window_min, room_min)
    windows = [
        Window((shift.start_min + offset) % DAY_MIN, length_min)
        for offset in range(0, room_min - length_min + 1, _STEP_MIN)
    ]
    return max(windows, key=lambda window: np.count_nonzero(window.holds(clock_min)))


def scenarios_in(world: World, days: Ints, window: Window) -> Scenarios:
    """Make one scenario for each of the sorted `days`, even if its window has no calls.

    Every station is offered to every incident, not only the call's feasible ones.
    """
    day = world.requests.day
    keep = np.flatnonzero(window.holds(world.calls["clock_min"].to_numpy()) & np.isin(day, days))
    keep = keep[np.argsort(day[keep], kind="stable")]
    calls, model = world.calls[keep], world.model
    priority, scenes = calls["priority"].to_numpy(), points(calls)
    factor = model.travel.factor(calls["clock_min"].to_numpy())
    response_min = np.empty((calls.height, world.stations.height))
    for level in np.unique(priority).tolist():
        own = priority == level
        travel_min = model.travel.table(points(world.stations), scenes[own], level).T
        response_min[own] = model.jobs.lead_min(level) + travel_min * factor[own, None]
    first = np.append(np.searchsorted(day[keep], days), len(keep))
    bls, als = calls["job_bls"].to_numpy(), calls["job_als"].to_numpy()
    return Scenarios(world.requests.stations, first, bls, als, response_min, priority)


def check(world: World, settings: Settings) -> None:
    """Refuse settings under which no two-type plan can be made for these calls."""
    _make_rules(settings)
    calls = world.calls
    als = calls["job_als"].to_numpy()
    for shift, fleet in enumerate(settings.fleets):
        on_duty = _shift_window(settings, shift).holds(calls["clock_min"].to_numpy())
        if fleet.als == 0 and (needing := int(np.count_nonzero(als[on_duty]))):
            whose = f"The shift {fleet.name!r}" if isinstance(fleet, ShiftSettings) else "The fleet"
            raise InputError(
                f"{whose} has no ALS unit, and a BLS unit cannot stand in for one. The log has "
                f"{count(needing, 'incident')} with that need. In emsplan.toml, raise als, or set "
                'coverage.needs_from = "priority" with coverage.needs that ask for none.'
            )


def solve(
    method: str,
    world: World,
    fleet: FleetSettings | ShiftSettings,
    settings: Settings,
    limits: SolverLimits,
    *,
    start: Allocation | None = None,
    current: Allocation | None = None,
    max_moves: int | None = None,
) -> Result:
    """Place one of `settings.fleets`. `world` holds the training days and no others."""
    window, scenarios, rules = _fit_shift(world, settings, settings.fleets.index(fleet))
    problem = TwoTypeProblem(
        scenarios,
        rules,
        fleet.bls or 0,
        fleet.als or 0,
        world.stations["capacity"].to_numpy(),
        current.units if current else None,
        max_moves,
    )
    if len(scenarios.need) == 0:
        raise InputError(
            f"No training day has an incident from {window}. Change coverage.window_start, or "
            "raise coverage.window_min."
        )
    result = methods.solve(method, problem, limits, start)
    message = " ".join([result.message, *_warnings(problem)]).strip()
    return replace(result, message=message, details={**result.details, "window": str(window)})


def score(strategy: Strategy, training: World, scored: World, settings: Settings) -> CoverageScore:
    """Score the days of `scored` by the full model. `training` fixes the windows and penalty.

    A day is one scenario. With shifts, it adds up all their windows.
    """
    allocations = strategy.roster.by_shift(scored.names)
    days, windows, parts = np.unique(scored.requests.day), [], []
    for shift, allocation in enumerate(allocations):
        window, _, rules = _fit_shift(training, settings, shift)
        problem = DispatchProblem(scenarios_in(scored, days, window), rules)
        windows.append(str(window))
        parts.append(dispatch.score(problem, placement_of(allocation), _SCORING_S)[0])
    return CoverageScore(
        np.sum([part.objective for part in parts], axis=0),
        np.sum([part.by_class for part in parts], axis=0),
        np.sum([part.decay for part in parts], axis=0),
        sum(part.unproven for part in parts),
        tuple(windows),
    )


def assign_unit_types(allocation: Allocation, als: int, world: World) -> Allocation:
    """Make `als` of the units advanced, with no regard to where advanced care is needed.

    The units are sorted by the calls in their station's area and taken at even intervals
    (systematic sampling), so busy and quiet stations both get their share.
    """
    stations = len(allocation.stations)
    calls = np.bincount(world.calls["nearest"].to_numpy(), minlength=stations)
    busiest_first = np.argsort(-calls, kind="stable")
    line = np.repeat(busiest_first, allocation.units[busiest_first])
    taken = line[(2 * np.arange(als) + 1) * len(line) // max(2 * als, 1)]
    return replace(allocation, als=np.bincount(taken, minlength=stations))


def _fit_shift(
    training: World, settings: Settings, shift: int
) -> tuple[Window, Scenarios, CoverageRules]:
    """Choose a shift's window, scenarios and penalty from the training days."""
    hours, clock_min = _shift_window(settings, shift), training.calls["clock_min"].to_numpy()
    window = choose_window(clock_min, hours, settings.coverage)
    days = np.unique(training.requests.day[hours.holds(clock_min)])
    latest = days[-settings.coverage.max_scenarios :]
    scenarios, rules = scenarios_in(training, latest, window), _make_rules(settings)
    return window, scenarios, replace(rules, penalty=rules.penalty_for(scenarios))


def _shift_window(settings: Settings, shift: int) -> Window:
    starts = [own.start_min for own in settings.shifts] or [0]
    length_min = (starts[(shift + 1) % len(starts)] - starts[shift]) % DAY_MIN
    return Window(starts[shift], length_min or DAY_MIN)


def _make_rules(settings: Settings) -> CoverageRules:
    """Give each priority its own target by default, as routine calls are driven to slowly."""
    own, thresholds = settings.coverage, []
    for priority, target in sorted(settings.targets.items()):
        within_min = own.within_min or target.within_min
        limit_min = own.limit_min or _LIMIT_OVER_THRESHOLD * within_min
        if limit_min < within_min:
            raise InputError(
                f"coverage.limit_min ({limit_min:g}) is below the target of priority {priority} "
                f"({within_min:g} min). Raise it in emsplan.toml, or set coverage.within_min."
            )
        thresholds.append((within_min, limit_min))
    (within_min, limit_min), *lower = thresholds
    return CoverageRules(
        within_min, limit_min, own.weights, own.surrogate_weights, own.penalty, tuple(lower)
    )


def _warnings(problem: TwoTypeProblem) -> Iterator[str]:
    """Yield the reasons why these scenarios may say little about where units should stand."""
    scenarios, fleet = problem.scenarios, problem.bls + problem.als
    if len(scenarios) < _FEW_SCENARIOS:
        yield (
            f"It is fitted to only {count(len(scenarios), 'scenario')}, one a training day, and "
            "may follow their chance."
        )
    if (needed := scenarios.need.sum() / len(scenarios)) > fleet:
        yield (
            f"An average scenario needs {needed:.1f} units, and each of the {fleet} goes only "
            "once, so some needs go unmet wherever units stand. If jobs are shorter than the "
            "window, lower coverage.window_min."
        )
