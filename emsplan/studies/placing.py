"""Placing the service's crews by one of the allocation methods, for any study that needs to."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools
from emsplan.core.requests import DAY_MIN, WEEK_MIN, Requests
from emsplan.core.roster import Roster, Shift, shift_index
from emsplan.core.strategy import ProtectionRule, Strategy
from emsplan.core.world import World
from emsplan.errors import EmsplanError, InputError, WorkersError
from emsplan.models import registry
from emsplan.models.apportion import count_nearest_calls, rebase_crews
from emsplan.models.problem import GIVEN, Judge, Problem, Result, SolverLimits
from emsplan.progress import log
from emsplan.studies.candidates import Candidate
from emsplan.studies.evaluate import simulator_for
from emsplan.studies.features import Features

# Past this many calls a search gains more from further moves than from further days.
_POOLED_CALLS = 60_000
_RULE_SLOT_MIN = 30


def check_fleet(features: Features) -> None:
    """Refuse settings under which no method could place the fleet."""
    settings, stations = features.settings, features.world.stations
    fleet, room = max(fleet.units for fleet in settings.fleets), int(stations["capacity"].sum())
    if fleet > room:
        raise InputError(
            f"A fleet of {fleet} is more than the {stations.height} stations hold ({room}). In "
            "emsplan.toml, lower fleet.units or raise fleet.capacity; or add stations."
        )
    if settings.plan.max_moves is not None and features.current is None:
        raise InputError(
            "plan.max_moves counts from today's allocation, and the stations file gives none. "
            "Add a units column to it, or remove plan.max_moves from emsplan.toml."
        )
    if features.has_two_types:
        from emsplan.models.two_types import fleet as two_types

        two_types.check(features.world, settings)


def attempt(method: str, solve: Callable[[], Candidate]) -> Candidate:
    """Turn a solve that fails or overruns into a failed candidate, so that the study goes on."""
    try:
        return solve()
    except WorkersError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, EmsplanError) else repr(error)
        log.warning("%s failed: %s", method, cause)
        return Candidate(method, "failed", None, message=cause, excluded=cause)


def solve(features: Features, method: str, start: Candidate | None = None) -> Candidate:
    """Solve on the training days, and tune on the validation period."""
    log.info("Solving %s", method)
    return _solve_shifts(features, method, start, options=None)


def refit(features: Features, chosen: Candidate) -> Candidate:
    """Solve again on all history, with the options that were tuned."""
    log.info("Refitting %s on all history", chosen.method)
    options = [result.options for result in chosen.results]
    return _solve_shifts(features.refitted(), chosen.method, chosen, options)


def state_problem(features: Features, shift: int = 0) -> Problem:
    """State the allocation problem of one shift, on that shift's calls."""
    settings, split, plan = features.settings, features.split, features.settings.plan
    train, pooled = _on(features, split.train, shift).requests, _on(features, split.fit, shift)
    if not len(train):
        raise InputError(
            f"The shift {settings.shifts[shift].name!r} has no calls on the training "
            "days. Make it longer, or export a longer log."
        )
    pooled = pooled.take(_latest(pooled.requests, _POOLED_CALLS))
    sampled, operations = _during(features, features.sampled, shift), plan.simulator == "operations"
    return Problem(
        train.take(_latest(train, plan.model_calls)),
        settings.fleets[shift].units,
        features.world.stations["capacity"].to_numpy(writable=True),
        settings.response_targets,
        current=features.current,
        max_moves=plan.max_moves,
        start_from_search=plan.start_from_search,
        tie_break=plan.tie_break,
        pooled=pooled.requests,
        sampled=sampled.requests,
        simulator=simulator_for(pooled) if operations else None,
        sampled_simulator=simulator_for(sampled) if operations else None,
    )


def _solve_shifts(
    features: Features,
    method: str,
    start: Candidate | None,
    options: Sequence[Mapping[str, Any]] | None,
) -> Candidate:
    """Solve each shift, and join the answers into one strategy. No `options` means tune them."""
    started, shifts = time.perf_counter(), features.settings.shifts
    results = tuple(
        _solve_shift(
            features,
            method,
            shift,
            start.results[shift] if start and start.strategy else None,
            None if options is None else options[shift],
        )
        for shift in range(len(features.settings.fleets))
    )
    labels = [f"{shift.name}: " for shift in shifts] or [""]
    message = " ".join(f"{a}{r.message}" for a, r in zip(labels, results, strict=True) if r.message)
    allocations = [result.allocation for result in results if result.allocation]
    seconds = time.perf_counter() - started
    if len(allocations) < len(results):
        return Candidate(method, "infeasible", None, seconds, message, results)
    status = "optimal" if all(result.status == "optimal" for result in results) else "feasible"
    roster = replace(
        Roster.in_shifts(allocations, shifts), vehicles=features.settings.fleet.vehicles
    )
    if features.roster:
        world = features.world.on(features.split.fit)
        room, calls = world.stations["capacity"].to_numpy(), count_nearest_calls(world.requests)
        roster = (
            features.roster
            if method == "current"
            else rebase_crews(features.roster, allocations[0], calls, room)
        )
    strategy = Strategy(roster, _merge_rules([result.rule for result in results], shifts))
    return Candidate(method, status, strategy, seconds, message, results)


def _solve_shift(
    features: Features,
    method: str,
    shift: int,
    start: Result | None,
    options: Mapping[str, Any] | None,
) -> Result:
    settings, fleet = features.settings, features.settings.fleets[shift]
    plan = settings.plan
    limits = SolverLimits(plan.time_limit_s / len(settings.fleets), plan.gap, plan.seed)
    if method in registry.TWO_TYPE_METHODS:
        from emsplan.models.two_types import fleet as two_types

        world, moves = _on(features, features.split.fit, shift), plan.max_moves
        result = two_types.solve(
            method,
            world,
            fleet,
            settings,
            limits,
            start=start.allocation if start else None,
            current=features.current,
            max_moves=moves,
        )
        kept = result.found_by == GIVEN
        return replace(result, found_by=start.found_by) if start and kept else result
    problem = replace(state_problem(features, shift), options=options or {})
    if start:
        problem = replace(
            problem, start=_untyped(start.allocation), start_by=start.found_by or GIVEN
        )
    judge = _judge(features, shift) if options is None else None
    result = registry.run(method, problem, limits, judge)
    if result.allocation is None or fleet.als is None:
        return replace(result, allocation=_untyped(result.allocation))
    if result.allocation.als is not None:
        return result
    from emsplan.models.two_types import fleet as two_types

    als = min(fleet.als, result.allocation.fleet)
    typed = two_types.assign_unit_types(
        result.allocation, als, _on(features, features.split.fit, shift)
    )
    return replace(result, allocation=typed)


def _judge(features: Features, shift: int) -> Judge:
    simulator = simulator_for(_on(features, features.split.period("validation"), shift))
    return lambda strategy: simulator.run(strategy).tally(features.settings.response_targets)


def _on(features: Features, days: Sequence[date], shift: int) -> World:
    return _during(features, features.world.on(days), shift)


def _during(features: Features, world: World, shift: int) -> World:
    return world.take(shift_index(features.settings.shifts, world.requests.week_min) == shift)


def _untyped(allocation: Allocation | None) -> Allocation | None:
    return allocation and replace(allocation, als=None)


def _latest(requests: Requests, calls: int) -> Bools:
    """Pick the latest whole days that hold at most so many calls, and always the last day."""
    if len(requests) <= calls:
        return np.ones(len(requests), bool)
    return np.asarray(requests.day > min(requests.day[-calls - 1], requests.day[-1] - 1))


def _merge_rules(
    rules: Sequence[ProtectionRule | None], shifts: Sequence[Shift]
) -> ProtectionRule | None:
    """Merge the shifts' rules into one, in which each half hour follows the shift on duty."""
    given = [rule for rule in rules if rule]
    if len(rules) == 1 or not given:
        return rules[0]
    middles = np.arange(_RULE_SLOT_MIN / 2, WEEK_MIN, _RULE_SLOT_MIN)
    each = np.array([r.station_at(middles) if r else np.full(len(middles), -1) for r in rules])
    protected = each[shift_index(shifts, middles), np.arange(len(middles))]
    return ProtectionRule(protected.reshape(7, DAY_MIN // _RULE_SLOT_MIN), given[0].bound_min)
