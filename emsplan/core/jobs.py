"""How long each stage of a job takes, by priority."""

from dataclasses import dataclass

import numpy as np

from emsplan.core.arrays import Floats, Ints
from emsplan.core.operations import block_of

# A stage is kept as these quantiles. They stop short of 1, to leave out clocks that were left on.
LEVELS = (np.arange(400) + 0.5) / 400


@dataclass(frozen=True, eq=False)
class Stage:
    quantiles: Floats  # [priority - 1, level]; later priorities take the last row
    fitted: bool
    by_block: Floats | None = None  # a factor for each three hours, if the log shows a daily cycle

    def draw(self, priority: Ints, uniform: Floats) -> Floats:
        return self.quantiles[self._row(priority), (uniform * len(LEVELS)).astype(np.int64)]

    def factor(self, clock_min: Floats) -> Floats:
        return (
            np.ones(len(clock_min)) if self.by_block is None else self.by_block[block_of(clock_min)]
        )

    def mean(self, priority: Ints | int) -> Floats:
        return np.asarray(self.quantiles.mean(axis=1)[self._row(priority)])

    def _row(self, priority: Ints | int) -> Ints:
        return np.asarray(np.minimum(priority, len(self.quantiles)) - 1)


@dataclass(frozen=True, eq=False)
class JobModel:
    handling: Stage
    # This is handling plus any wait for a unit. The request table uses it, having no queue.
    dispatch: Stage
    turnout: Stage
    scene: Stage  # before a transport
    transport: Stage
    handover: Stage
    stay: Stage  # on scene to clear, with no transport
    service: Stage  # on scene to clear, with or without one
    cancelled: Stage  # dispatched to clear
    transport_share: Floats  # [priority - 1]
    transports_logged: bool
    notes: tuple[str, ...]
    # Handling takes exp(crowding × (calls in the hour before − their usual number)) times as long.
    crowding: float
    usual_calls: float
    extra_handover_min: float  # what a what-if adds to every hospital stay

    def lead_min(self, priority: Ints | int) -> Floats:
        """Give the expected minutes from the call until the unit is under way."""
        return self.dispatch.mean(priority) + self.turnout.mean(priority)

    def share_transported(self, priority: Ints) -> Floats:
        return np.asarray(self.transport_share[np.minimum(priority, len(self.transport_share)) - 1])

    def mean_service_min(self, priority: Ints) -> Floats:
        """Give the expected minutes from on scene to clear."""
        share = self.share_transported(priority)
        if self.service.fitted:
            return np.asarray(self.service.mean(priority) + share * self.extra_handover_min)
        stages = (self.scene, self.transport, self.handover)
        transported = sum(stage.mean(priority) for stage in stages) + self.extra_handover_min
        return np.asarray(share * transported + (1 - share) * self.stay.mean(priority))
