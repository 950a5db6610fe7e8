"""Finds placements by greedy construction and local search.

One matching without a unit prices every station that the unit could go to, so all moves are ranked
at the cost of one matching per occupied pool. The true objective then tests them in that order.
"""

import time
from collections.abc import Iterator

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.models.two_types.dispatch import Matching, estimate_gain
from emsplan.models.two_types.problem import ALS, BLS, TwoTypeProblem

_NOISE = 1e-9
# A round gives up after this many slots were dispatched for moves that failed, or 50 moves.
_PATIENCE_SLOTS = 1_000_000

# The pools, as (type, station), that each lose a unit, and those that each gain one.
_Move = tuple[list[tuple[int, int]], list[tuple[int, int]]]


def place_greedily(problem: TwoTypeProblem, deadline: float) -> Ints:
    """Add one unit at a time where `sabc` gains most. Past the deadline, gains are guessed."""
    gain = problem.surrogate_gain + problem.nearness
    placement = np.zeros((2, len(problem.room)), np.int64)
    gains = np.zeros(placement.shape)
    for placed in range(problem.bls + problem.als):
        if placed == 0 or time.perf_counter() < deadline:
            gains = Matching.of(problem.scenarios, gain, placement).marginal_gains()
        units = placement.sum(axis=0)
        may_move = np.maximum(units - problem.kept, 0).sum() < problem.most_above_kept
        has_room = units < (problem.room if may_move else problem.kept)
        allowed = np.outer(placement.sum(axis=1) < problem.fleet, has_room)
        kind, station = divmod(int(np.argmax(np.where(allowed, gains, -1.0))), len(units))
        placement[kind, station] += 1
        gains[:, station] /= 2
    return placement


def improve(problem: TwoTypeProblem, placement: Ints, surrogate: bool, deadline: float) -> Ints:
    """Move one unit, or swap a basic with an advanced one, while the objective rises.

    Among equally good placements it moves on to the one with shorter responses.
    """
    scenarios = problem.scenarios
    gain = (problem.surrogate_gain if surrogate else problem.relaxed_gain) + problem.nearness
    by_slot = surrogate or bool(np.all(scenarios.need == 1))  # then the matching is the objective
    patience = max(50, _PATIENCE_SLOTS // max(int(scenarios.need.sum()), 1))

    def judge(trial: Ints, to_beat: float) -> tuple[float, float]:
        """Return the objective, and the matching's total, which bounds it and breaks ties."""
        if by_slot:
            return (Matching.of(scenarios, gain, trial).total,) * 2
        value = estimate_gain(problem, trial)
        close = value > to_beat - _NOISE
        return value, Matching.of(scenarios, gain, trial).total if close else -np.inf

    value, matched = judge(placement, -np.inf)
    moved = {-1}
    while moved:
        moved, failures = set(), 0
        for losing, gaining in _rank_moves(problem, placement, gain, matched, value, deadline):
            if failures > patience or time.perf_counter() > deadline:
                break
            stations = {station for _, station in losing + gaining}
            if stations & moved:  # its rank is out of date
                continue
            trial = placement.copy()
            trial[tuple(zip(*losing, strict=True))] -= 1
            trial[tuple(zip(*gaining, strict=True))] += 1
            if not problem.allows(trial):
                continue
            new_value, new_matched = judge(trial, value)
            if new_value > value + _NOISE or new_matched > matched + _NOISE:
                placement, value, matched = trial, new_value, new_matched
                moved, failures = moved | stations, 0
            else:
                failures += 1
    return placement


def _rank_moves(
    problem: TwoTypeProblem,
    placement: Ints,
    gain: Floats,
    matched: float,
    floor: float,
    deadline: float,
) -> Iterator[_Move]:
    """Yield the moves that leave the matching's total above `floor`, the best first."""
    stations = placement.shape[1]
    # [type, from, to] for a unit's move; a last table for swaps, [basic's station, advanced's].
    after = np.full((3, stations, stations), -np.inf)
    retyped = np.full((2, stations), -np.inf)
    for kind, station in np.argwhere(placement):
        if time.perf_counter() > deadline:
            return
        without = placement.copy()
        without[kind, station] -= 1
        rest = Matching.of(problem.scenarios, gain, without)
        totals = rest.total + rest.marginal_gains()
        after[kind, station], retyped[kind, station] = totals[kind], totals[1 - kind, station]
    # Only an estimate: it takes the two halves of a swap to be independent.
    after[2] = retyped[BLS][:, None] + retyped[ALS] - matched
    after[:, np.arange(stations), np.arange(stations)] = -np.inf
    promising = after > floor + _NOISE
    for kind, here, there in np.argwhere(promising)[np.argsort(-after[promising], kind="stable")]:
        if kind == 2:
            yield [(BLS, here), (ALS, there)], [(BLS, there), (ALS, here)]
        else:
            yield [(kind, here)], [(kind, there)]
