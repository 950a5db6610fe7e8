"""A score: how one strategy did in one world, and at what cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.core.objective import Objective
from emsplan.core.outcome import Kpi, Outcome, Tally, alpha_response, finite
from emsplan.core.targets import Targets


@dataclass(frozen=True)
class Cost:
    """The whole fleet's cost on a mean day. What a simulator does not model is NaN."""

    unit_hours: float  # worked: on duty, and overrun
    overrun_hours: float
    busy_hours: float
    km: float  # in straight lines
    moves: float
    risk: float  # Hêche's E[R], summed after each dispatch; 0 with no cover policy
    move_ups: float = 0.0  # the moves that were of a standing unit

    @classmethod
    def over(
        cls,
        days: int,
        rostered_hours: float,
        overrun_min: float,
        busy_min: float,
        *,
        km: float = math.nan,
        moves: int = 0,
        risk: float = 0.0,
        move_ups: int = 0,
    ) -> "Cost":
        """Divide totals by the number of days."""
        overrun_hours = overrun_min / 60
        hours = rostered_hours + overrun_hours, overrun_hours, busy_min / 60
        totals = (*hours, km, moves, risk, move_ups)
        return cls(*(float(total / max(days, 1)) for total in totals))

    @property
    def utilisation(self) -> float:
        return self.busy_hours / self.unit_hours if self.unit_hours else 0.0


@dataclass(frozen=True, eq=False)
class Score:
    """It keeps each call's response, so that any view can be drawn with no further replay."""

    days: Ints
    outcome: Outcome
    area: Ints  # of each call of the outcome, as an index into `areas`
    areas: tuple[str, ...]
    objective: Objective
    cost: Cost
    # At each call, the chance that one of the objective's priority would have been on time there.
    chance: Floats | None = None
    area_names: Mapping[str, str] = field(default_factory=dict)  # as a sentence names each area

    @classmethod
    def joined(cls, parts: Sequence["Score"]) -> "Score":
        """Join the scores of worlds whose days follow one another."""
        columns = zip(*(vars(part.outcome).values() for part in parts), strict=True)
        costs, days = [astuple(part.cost) for part in parts], [part.days for part in parts]
        chances = [part.chance for part in parts if part.chance is not None]
        return replace(
            parts[0],
            chance=np.concatenate(chances) if len(chances) == len(parts) else None,
            days=np.concatenate(days),
            outcome=Outcome(*map(np.concatenate, columns)),
            area=np.concatenate([part.area for part in parts]),
            cost=Cost(*np.average(costs, axis=0, weights=list(map(len, days))).tolist()),
        )

    @property
    def targets(self) -> Targets:
        return self.objective.targets

    @cached_property
    def kpi(self) -> Kpi:
        return self.outcome.kpi(self.targets)

    @cached_property
    def tally(self) -> Tally:
        return self.outcome.tally(self.targets, self.days)

    @cached_property
    def expected(self) -> tuple[Floats, Floats]:
        """The objective's calls expected on time, and in all, for each day.

        This estimates their share on time with little noise, since the chance is taken at calls
        of every priority. Each area is weighted by its calls of the objective's priority.
        """
        urgent = self.outcome.priority == self.objective.priority
        if self.chance is None:
            weight, chance = urgent * 1.0, self.outcome.on_time(self.targets) * 1.0
        else:
            shares = np.bincount(self.area, urgent) / np.bincount(self.area).clip(1)
            weight, chance = shares[self.area], self.chance
        row, size = np.searchsorted(self.days, self.outcome.day), len(self.days)
        on_time, calls = (np.bincount(row, each, size) for each in (weight * chance, weight))
        return np.asarray(on_time, float), np.asarray(calls, float)

    def by_area(self) -> dict[str, Outcome]:
        """Split the outcome among the areas that have a call."""
        return {self.areas[a]: self.outcome.take(self.area == a) for a in np.unique(self.area)}

    def tally_on(self, days: Ints) -> Tally:
        return self.outcome.take(np.isin(self.outcome.day, days)).tally(self.targets, days)

    def alpha_min(self, priority: int) -> float:
        """Give the time within which the priority's target share arrives; NaN with no calls."""
        response_min = self.outcome.response_min[self.outcome.priority == priority]
        return alpha_response(response_min, self.targets.late_share(priority))

    def served(self, priority: int | None = None) -> tuple[Floats, Ints]:
        """For each day, sum the response minutes of the calls served, and count those calls."""
        keep = np.isfinite(self.outcome.response_min)
        if priority is not None:
            keep &= self.outcome.priority == priority
        row, size = np.searchsorted(self.days, self.outcome.day[keep]), len(self.days)
        minutes = np.bincount(row, self.outcome.response_min[keep], size)
        return np.asarray(minutes, float), np.bincount(row, minlength=size)

    def to_json(self) -> dict[str, Any]:
        areas = {name: part.kpi(self.targets).to_json() for name, part in self.by_area().items()}
        return self.kpi.to_json() | {
            "unit_hours_per_day": self.cost.unit_hours,
            "overrun_hours_per_day": self.cost.overrun_hours,
            "km_per_day": finite(self.cost.km),
            "moves_per_day": self.cost.moves,
            "utilisation": self.cost.utilisation,
            "by_area": areas,
        }
