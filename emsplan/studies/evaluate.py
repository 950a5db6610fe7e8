"""The one way to get a figure: a strategy meets a world, and gets a score."""

import numpy as np
import polars as pl

from emsplan.core.outcome import Outcome
from emsplan.core.score import Score
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.fit.areas import area_names
from emsplan.simulation.loss.simulator import LossSimulator
from emsplan.simulation.operations.playback import Playback as Playback
from emsplan.simulation.operations.simulator import OperationsSimulator, Replay


def evaluate(strategy: Strategy, world: World) -> Score:
    replay, model = simulator_for(world).replay(strategy), world.model
    response_min, *labels = vars(replay.outcome).values()
    # Scores are cached on disk, so their labels are kept small.
    labels.append(world.calls["area"].to_numpy()[replay.outcome.call])
    *labels, area = (label.astype(np.int32) for label in labels)
    outcome = Outcome(response_min, *labels)
    chance = replay.chance if isinstance(replay, Replay) else None
    areas, objective = model.areas.names, model.practice.objective
    return Score(
        world.days, outcome, area, areas, objective, replay.cost, chance, area_names(world)
    )


def trace(strategy: Strategy, world: World) -> pl.DataFrame:
    """Simulate the operations behind a score, and give a row per call and ambulance."""
    return OperationsSimulator(world).replay(strategy).trace()


def playback(strategy: Strategy, world: World, day: int) -> Playback:
    """Simulate the operations, and give one day as it would be watched."""
    return OperationsSimulator(world).replay(strategy).playback(day)


def simulator_for(world: World) -> LossSimulator | OperationsSimulator:
    """Set up the world's simulator, which a search may then run thousands of times."""
    if world.model.practice.simulator == "loss":
        return LossSimulator(world.requests, world.clock)
    return OperationsSimulator(world)
