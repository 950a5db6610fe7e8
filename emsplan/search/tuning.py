"""Steps in the numbers of a policy's `Tactics`. Each step multiplies a few of them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from emsplan.core.tactics import Tactics

# These are the least and the greatest value of each parameter.
_RANGES = {
    "busy_share": (0.03, 0.8),
    "sending.slack_km": (0.2, 15.0),
    "sending.km_cost": (1e-4, 0.1),
    "sending.hold_min": (0.5, 15.0),
    "posting.discount": (1e-3, 0.5),
    "posting.km_cost": (2e-5, 0.03),
    "posting.home_bonus": (1e-4, 0.3),
    "posting.threshold": (1e-3, 0.5),
}
# Raising these parameters brings a strategy back within each limit.
_RESTRAINTS = {
    "driving": ("posting.km_cost", "posting.threshold", "posting.home_bonus"),
    "hours": ("posting.home_bonus",),
    "area_points": ("posting.threshold", "posting.home_bonus"),
    "lower_priority_mean": ("sending.km_cost", "divert_gain_min"),
    "targets": ("sending.km_cost", "divert_gain_min"),
}
# The user's least gain for reassigning a unit is only ever raised, so no random step draws it.
_DIVERT_RANGE = (0.5, math.inf)


def draw_step(tactics: Tactics, rng: np.random.Generator) -> tuple[dict[str, float], int]:
    """Draw factors for one to three parameters, and a change in the free units that hold a call."""
    chosen = rng.permutation(_in_use(tactics, _RANGES))[: rng.integers(1, 4)].tolist()
    factors = dict(zip(chosen, np.exp(rng.normal(0, 0.7, len(chosen))), strict=True))
    return factors, int(rng.choice([-1, 0, 1], p=[0.08, 0.8, 0.12]))


def draw_restraint(
    tactics: Tactics, limits: Iterable[str], rng: np.random.Generator
) -> dict[str, float]:
    """Draw factors that make dearer what the tactics spend too much of."""
    names = sorted({name for limit in limits for name in _RESTRAINTS.get(limit, ())})
    return {name: rng.uniform(1, 1.7) for name in _in_use(tactics, names)}


def take_step(tactics: Tactics, factors: Mapping[str, float], hold: int = 0) -> Tactics:
    for name, factor in factors.items():
        tactics = _scale(tactics, name.split("."), factor, _RANGES.get(name, _DIVERT_RANGE))
    if sending := tactics.sending:
        return replace(tactics, sending=replace(sending, hold_at=max(sending.hold_at + hold, 0)))
    return tactics


def _in_use(tactics: Tactics, names: Iterable[str]) -> list[str]:
    parts = {name: getattr(tactics, name.split(".")[0]) for name in names}
    return [name for name, part in parts.items() if part not in (None, math.inf)]


def _scale(owner: Any, path: list[str], factor: float, bounds: tuple[float, float]) -> Any:
    value = getattr(owner, path[0])
    if path[1:]:
        return replace(owner, **{path[0]: _scale(value, path[1:], factor, bounds)})
    # A small fleet starts above some ranges, and raising such a value must not lower it.
    stepped = np.clip(value * factor, bounds[0], max(bounds[1], value if factor > 1 else 0))
    return replace(owner, **{path[0]: float(f"{stepped:.3g}")})
