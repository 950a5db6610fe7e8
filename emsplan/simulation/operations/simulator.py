"""The simulator of a real service: queues, crews, vehicle types, and units sent from the road."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats, Records
from emsplan.core.geometry import on_plane, points
from emsplan.core.outcome import Outcome
from emsplan.core.score import Cost
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.simulation.crews import list_new_days, make_crews, make_vehicles, rostered_hours
from emsplan.simulation.operations import state
from emsplan.simulation.operations.chances import Chances
from emsplan.simulation.operations.engine import simulate
from emsplan.simulation.operations.event_log import ROW
from emsplan.simulation.operations.event_queue import make_queue
from emsplan.simulation.operations.inputs import make_jobs
from emsplan.simulation.operations.playback import Playback, play_back
from emsplan.simulation.operations.trace import move_table, trace_table
from emsplan.simulation.policies.policy import AT_HOME, Policy, make_policy
from emsplan.simulation.units import UNIT


class OperationsSimulator:
    """Every random draw is made beforehand for each call, so all strategies meet the same ones."""

    def __init__(self, world: World) -> None:
        self.world, self._clock = world, world.clock
        self._jobs, self._travel = make_jobs(world)
        sites, requests, model = points(world.stations), world.requests, world.model
        self._sites = np.ascontiguousarray(on_plane(sites, sites))
        practice, zero_min = model.practice, self._clock.zero_min
        self._rules = state.ServiceRules(
            practice.queue, practice.dispatch_on_road, float(model.out_of_service), zero_min, 0
        )
        priorities = np.arange(requests.priority.max(initial=1)) + 1
        self._service_min = model.jobs.mean_service_min(priorities)
        # A call's jobs lie side by side, since they are ready at the same moment.
        self._job_starts = np.flatnonzero(np.diff(self._jobs["call"], prepend=-1))
        self._call_order = np.argsort(self._jobs["call"][self._job_starts])
        self._first_job = self._job_starts[self._call_order]

        scored = (world.calls["located"] & ~world.calls["cancelled"]).to_numpy()
        self._scored = (requests.priority[scored], requests.day[scored], np.flatnonzero(scored))
        counted = model.responders_count(requests.priority)
        self._responder_min = np.where(counted, world.calls["job_responder_min"], np.inf)[scored]

    @cached_property
    def chances(self) -> Chances:
        return Chances(self.world, self._jobs["stretch"][self._first_job])

    def run(self, strategy: Strategy) -> Outcome:
        """Give the response times alone, as quickly as can be."""
        return self._outcome(self._simulate(strategy)[0])

    def replay(self, strategy: Strategy) -> "Replay":
        sim, policy = self._simulate(strategy, self.world.model.practice.objective.priority)
        progress = sim.progress[0]
        cost = Cost.over(
            len(self.world.days),
            rostered_hours(sim.crews, self._clock),
            progress["overrun_min"],
            sim.units["busy_min"].sum(),
            km=sim.units["km"].sum(),
            moves=progress["moves"],
            risk=progress["risk"],
            move_ups=progress["move_ups"],
        )
        outcome = self._outcome(sim)
        complete = Outcome(self._by_call(np.maximum, sim), *self._scored)
        free_km, divert_km = (sim.results[km][self._first_job] for km in ("free_km", "divert_km"))
        chance = self.chances.of(free_km, divert_km, policy.divert_gain_min)[outcome.call]
        return Replay(outcome, complete, cost, chance, self, strategy, sim)

    def write_log(self, strategy: Strategy, rows: int) -> Records:
        """Replay the strategy again with room for its events, which a replay only counts."""
        return self._simulate(strategy, log_rows=rows)[0].log.rows

    def _simulate(
        self, strategy: Strategy, probe_priority: int = 0, log_rows: int = 0
    ) -> tuple[state.Simulation, Policy]:
        crews = make_crews(strategy.roster, self.world.names, self._clock)
        policy, sites = make_policy(strategy, self.world, crews.vehicles), self._sites
        if strategy.tactics:
            sites = np.column_stack((policy.coverage.sites["x"], policy.coverage.sites["y"]))
        days = np.empty(0, np.int64), np.empty(0)
        if policy.waiting != AT_HOME:
            days = list_new_days(strategy.roster, self._clock)
        units, progress = np.zeros(crews.vehicles, UNIT), np.zeros(1, state.PROGRESS)
        units["ready_min"], units["crew"], progress["now"] = math.inf, -1, -math.inf
        sim = state.Simulation(
            self._rules._replace(probe_priority=probe_priority),
            self._travel,
            self._jobs,
            sites,
            self._service_min,
            crews,
            *days,
            progress,
            make_queue(state.FIRST_UNIT_SLOT + len(units) + 1),
            units,
            make_vehicles(crews),
            np.zeros(len(crews.base), state.SHIFT),
            np.full(2 * len(self._service_min), -1, state.LINE),
            np.empty(len(self._jobs), state.RESULT),
            state.Log(np.empty(log_rows, ROW), np.zeros(1, np.int64)),
            np.empty(len(units)),
        )
        simulate(sim, policy)
        return sim, policy

    def _outcome(self, sim: state.Simulation) -> Outcome:
        first_min = np.minimum(self._by_call(np.minimum, sim), self._responder_min)
        return Outcome(first_min, *self._scored)

    def _by_call(self, combine: np.ufunc, sim: state.Simulation) -> Floats:
        """Combine the response times of each scored call's jobs."""
        minutes = sim.results["response_min"]
        if len(self._job_starts) < len(minutes):
            minutes = combine.reduceat(minutes, self._job_starts)
        return np.asarray(minutes[self._call_order[self._scored[-1]]])


@dataclass(frozen=True, eq=False)
class Replay:
    """A run in full. Cancelled and unlocated calls take units, but are in neither outcome."""

    outcome: Outcome  # until the clock stops
    complete: Outcome  # until the last unit that the call needs is on scene
    cost: Cost
    chance: Floats  # at each call of the outcome, as in `Score.chance`
    _simulator: OperationsSimulator
    _strategy: Strategy
    _sim: state.Simulation

    @cached_property
    def log(self) -> Records:
        return self._simulator.write_log(self._strategy, int(self._sim.log.written[0]))

    def trace(self) -> pl.DataFrame:
        """Give a row for each call and ambulance needed: the crew, its times and its distance."""
        return trace_table(self._simulator.world, self._strategy, self._sim.jobs, self.log)

    def moves(self) -> pl.DataFrame:
        """Give a row for each move that the policy made."""
        return move_table(self._simulator.world, self._strategy, self.log)

    def playback(self, day: int) -> Playback:
        """Give one of the world's days, moment by moment."""
        world, roster = self._simulator.world, self._strategy.roster
        return play_back(world, roster, self._sim, self.log, self.outcome, day)

    def drives(self) -> tuple[Floats, Floats]:
        """Give each call's first ambulance's km and its wait in minutes, or NaN with none."""
        jobs, results = self._sim.jobs, self._sim.results
        order = np.flatnonzero(~np.isnan(results["dispatch_min"]))
        order = order[np.argsort(-results["arrive_min"][order])]  # The first is written last.
        km, wait_min = np.full((2, len(self._simulator.world.requests)), np.nan)
        km[jobs["call"][order]] = results["scene_km"][order]
        wait_min[jobs["call"][order]] = (results["dispatch_min"] - jobs["ready_min"])[order]
        return km, wait_min
