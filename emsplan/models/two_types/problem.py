"""A two-type problem, and the tables that its methods share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints
from emsplan.errors import InputError
from emsplan.models.two_types.rules import (
    PARTIAL,
    PARTIAL_LATE,
    TOO_FAR,
    TOTAL,
    TOTAL_LATE,
    CoverageRules,
)
from emsplan.models.two_types.scenarios import Scenarios
from emsplan.wording import count

# A placement is the units at [type, station].
BLS, ALS = range(2)


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    """Scenarios with their rules. A gain is measured from sending no unit at all."""

    scenarios: Scenarios
    rules: CoverageRules

    @cached_property
    def penalty(self) -> float:
        return self.rules.penalty_for(self.scenarios)

    @cached_property
    def arrival(self) -> Ints:
        """TOO_FAR, LATE or ON_TIME, as [incident, station]."""
        return self.rules.arrival(self.scenarios)

    @cached_property
    def class_gain(self) -> Floats:
        """The gain of each of the five classes."""
        return np.append(np.array(self.rules.weights) + self.penalty, 0.0)

    @cached_property
    def surrogate_gain(self) -> Floats:
        """The gain of filling one slot in `sabc`, as [incident, station]."""
        on_time, late = np.array(self.rules.surrogate_weights) + self.penalty
        return np.array([0.0, late, on_time])[self.arrival]

    @cached_property
    def relaxed_gain(self) -> Floats:
        """A gain per slot, as [incident, station], whose sum bounds the gain of any class.

        It is exact for an incident that needs one unit.
        """
        gain, need = self.class_gain, self.scenarios.need
        late = np.maximum(gain[TOTAL_LATE] / need, gain[PARTIAL_LATE])
        on_time = np.maximum(gain[TOTAL] / need, gain[PARTIAL])
        by_arrival = np.column_stack((np.zeros(len(need)), late, on_time))
        return np.take_along_axis(by_arrival, self.arrival, axis=1)

    @cached_property
    def nearness(self) -> Floats:
        """A gain for a shorter response, as [incident, station], that only breaks ties."""
        _, limit_min = self.rules.thresholds(self.scenarios)
        share = np.minimum(self.scenarios.response_min / limit_min[:, None], 1.0)
        return np.where(self.arrival == TOO_FAR, 0.0, 1e-7 * (2 - share))

    def null_objective(self, surrogate: bool) -> float:
        """Return the objective if no unit is sent anywhere."""
        need = self.scenarios.need
        return -self.penalty * (int(need.sum()) if surrogate else len(need)) / len(self.scenarios)


@dataclass(frozen=True, eq=False)
class TwoTypeProblem(DispatchProblem):
    bls: int
    als: int
    capacity: Ints | None = None  # most units at each station, both types together
    current: Ints | None = None  # today's units at each station
    max_moves: int | None = None  # most units moved from `current`, whatever their type

    def __post_init__(self) -> None:
        if min(self.bls, self.als) < 0 or not 1 <= self.bls + self.als <= 10_000:
            raise InputError(
                f"The fleet is {self.bls} BLS and {self.als} ALS units. Give 1 to 10,000 units in "
                "all, and no negative number."
            )
        if self.bls + self.als > self.room.sum():
            raise InputError(
                f"A fleet of {self.bls + self.als} is more than the {len(self.room)} stations hold "
                f"({self.room.sum()}). Lower the fleet, raise the capacity, or add stations."
            )
        if self.als == 0 and self.scenarios.als.any():
            raise InputError(
                "The fleet has no ALS unit, and a BLS unit cannot stand in for one. The scenarios "
                f"have {count(int(np.count_nonzero(self.scenarios.als)), 'incident')} with that "
                "need. Give the fleet an ALS unit, or change the needs."
            )

    @property
    def fleet(self) -> Ints:
        """Units by type."""
        return np.array([self.bls, self.als])

    @cached_property
    def room(self) -> Ints:
        whole = np.full(len(self.scenarios.stations), self.bls + self.als)
        return whole if self.capacity is None else np.clip(self.capacity, 0, whole)

    @cached_property
    def kept(self) -> Ints:
        """The units that each station can hold without counting as a move."""
        if self.current is None or self.max_moves is None:
            return self.room
        return np.minimum(self.current, self.room)

    @cached_property
    def most_above_kept(self) -> int:
        """The most units above `kept`, in all. A unit added to the fleet is no move."""
        if self.current is None or self.max_moves is None:
            return 0
        return self.max_moves + max(self.bls + self.als - int(self.current.sum()), 0)

    def allows(self, placement: Ints) -> bool:
        """Whether it places the whole fleet within the capacities and the cap on moves."""
        units = placement.sum(axis=0)
        return bool(
            placement.min() >= 0
            and np.array_equal(placement.sum(axis=1), self.fleet)
            and np.all(units <= self.room)
            and np.maximum(units - self.kept, 0).sum() <= self.most_above_kept
        )


def allocation_of(stations: tuple[str, ...], placement: Ints) -> Allocation:
    units = placement.sum(axis=0)
    return Allocation(stations, units, np.zeros_like(units), placement[ALS].copy())


def placement_of(allocation: Allocation) -> Ints:
    if allocation.als is None:
        raise InputError("The allocation has no vehicle types. Give each station's `als` units.")
    return np.array([allocation.units - allocation.als, allocation.als], np.int64)
