"""The simulator of a real service: queues, crews, vehicle types, and units sent from the road."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats
from emsplan.core.geometry import on_plane, points
from emsplan.core.outcome import Outcome
from emsplan.core.score import Cost
from emsplan.core.strategy import Strategy
from emsplan.core.travel import ROUTINE
from emsplan.core.world import World
from emsplan.simulation.crews import Crews, crews_of, new_days, rostered_hours
from emsplan.simulation.operations import kernel
from emsplan.simulation.operations.chances import Chances
from emsplan.simulation.operations.inputs import make_jobs
from emsplan.simulation.operations.playback import Playback, play_back
from emsplan.simulation.operations.records import Dispatch, NewDays, Relocation, Rules
from emsplan.simulation.operations.trace import move_table, trace_table
from emsplan.simulation.policies.coverage import make_board
from emsplan.simulation.policies.registry import make_policy
from emsplan.simulation.policies.state import Records


@dataclass(frozen=True, eq=False)
class Replay:
    """A run in full. Cancelled and unlocated calls take units, but are in neither outcome."""

    outcome: Outcome  # until the clock stops
    complete: Outcome  # until the last unit that the call needs is
    cost: Cost
    chance: Floats  # that an urgent call would have been on time, at each call of the outcome
    _world: World
    _strategy: Strategy
    _jobs: Records
    _trips: Records
    _moves: Records

    def trace(self) -> pl.DataFrame:
        """A row per call and ambulance needed: the crew, its times and its distance."""
        return trace_table(self._world, self._strategy, self._jobs, self._trips)

    def drives(self) -> tuple[Floats, Floats]:
        """For each call, its first ambulance's km and its wait in minutes. NaN with none."""
        jobs, trips = self._jobs, self._trips
        order = np.argsort(-trips["response_min"])  # so that the first to arrive is written last
        order = order[trips["crew"][order] >= 0]
        km, wait_min = np.full((2, len(self._world.requests)), np.nan)
        km[jobs["call"][order]] = trips["scene_km"][order]
        wait_min[jobs["call"][order]] = (trips["dispatch_min"] - jobs["ready_min"])[order]
        return km, wait_min

    def moves(self) -> pl.DataFrame:
        """A row per relocation."""
        return move_table(self._world, self._strategy, self._moves)

    def playback(self, day: int, rules: Rules) -> Playback:
        records = self._jobs, self._trips, self._moves
        return play_back(self._world, self._strategy, *records, self.outcome, rules, day)


class OperationsSimulator:
    """Every draw is made beforehand, per call, so all strategies meet the same luck."""

    def __init__(self, world: World) -> None:
        self._world, self._clock = world, world.clock
        self._jobs, self._routed_station, self._routed_km = make_jobs(world)
        sites, requests, model = points(world.stations), world.requests, world.model
        self._xy = np.ascontiguousarray(on_plane(sites, sites))

        practice, lines = model.practice, model.travel.by_distance
        self._rules = Rules(
            practice.queue,
            practice.dispatch_on_road,
            practice.divert_gain_min,
            False,
            float(lines.start_min[ROUTINE]),
            float(lines.pace[ROUTINE]),
            model.out_of_service,
            self._clock.zero_min,
            len(sites),
            False,
        )
        self._sites = sites
        self._first_job = np.unique(self._jobs["call"], return_index=True)[1]
        self._priorities = np.arange(requests.priority.max(initial=1)) + 1
        self._within_min = practice.targets.thresholds(self._priorities)
        self._turnout_min = model.jobs.turnout.mean(self._priorities)
        self._service_min = model.jobs.mean_service_min(self._priorities)

        scored = (world.calls["located"] & ~world.calls["cancelled"]).to_numpy()
        self._scored = (requests.priority[scored], requests.day[scored], np.flatnonzero(scored))
        counted = model.responders_count(requests.priority)
        self._responder_min = np.where(counted, world.calls["job_responder_min"], np.inf)[scored]

    @cached_property
    def chances(self) -> Chances:
        return Chances(self._world, self._jobs["stretch"][self._first_job])

    def run(self, strategy: Strategy) -> Outcome:
        crews = crews_of(strategy.roster, self._world.names, self._clock)
        return self._outcomes(self._simulate(strategy, crews)[0])[0]

    def replay(self, strategy: Strategy) -> Replay:
        crews = crews_of(strategy.roster, self._world.names, self._clock)
        trips, units, moves, risk, overrun_min = self._simulate(strategy, crews, probing=True)
        cost = Cost.over(
            len(self._world.days),
            rostered_hours(crews, self._clock),
            overrun_min,
            units["busy_min"].sum(),
            km=units["km"].sum(),
            moves=len(moves),
            risk=risk,
            move_ups=int(moves["standing"].sum()),
        )
        outcome, complete = self._outcomes(trips)
        free_km, divert_km = (trips[name][self._first_job] for name in ("free_km", "divert_km"))
        chance = self.chances.of(free_km, divert_km, self._divert_gain_min(strategy))[outcome.call]
        return Replay(
            outcome, complete, cost, chance, self._world, strategy, self._jobs, trips, moves
        )

    def playback(self, strategy: Strategy, day: int) -> Playback:
        """One day of the replay, moment by moment. `day` is one of the world's."""
        return self.replay(strategy).playback(day, self._rules)

    def _divert_gain_min(self, strategy: Strategy) -> float:
        own = strategy.tactics.divert_gain_min if strategy.tactics else np.inf
        return float(min(self._rules.divert_gain_min, own))

    def _simulate(
        self, strategy: Strategy, crews: Crews, probing: bool = False
    ) -> tuple[Records, Records, Records, float, float]:
        rule, cover, week_min = strategy.rule, strategy.cover, self._world.requests.week_min
        dispatch = Dispatch(
            rule.bounds(self._priorities) if rule else self._within_min,
            self._turnout_min,
            self._service_min,
            rule.station_at(week_min)[self._jobs["call"]] if rule else np.empty(0, int),
            self._routed_station,
            self._routed_km,
        )
        relocation, board, xy, roster = None, None, self._xy, strategy.roster
        days = NewDays(np.empty(0, np.int64), np.empty(0))
        if cover or (strategy.tactics and strategy.tactics.posting):
            days = NewDays(*new_days(roster, self._clock))
        if strategy.tactics:
            if cover:
                raise ValueError("A strategy has tactics or a cover policy, not both.")
            shift_min = [crew.length_min for crew in roster.crews]
            board = make_board(strategy.tactics, self._world.names, self._sites, shift_min)
            xy = np.column_stack((board.sites["x"], board.sites["y"]))
        if cover:
            if len(cover.region.xy) != len(self._xy):
                raise ValueError("The region and the world must list the same stations.")
            policy = make_policy(cover, crews.vehicles)
            relocation = Relocation(policy, cover.region)
        rules = self._rules._replace(
            typed=roster.typed, probing=probing, divert_gain_min=self._divert_gain_min(strategy)
        )
        return kernel.simulate(self._jobs, xy, crews, rules, dispatch, days, relocation, board)

    def _outcomes(self, trips: Records) -> tuple[Outcome, Outcome]:
        first, last = kernel.responses(self._jobs, trips, len(self._world.requests))
        scored = self._scored[-1]
        first = np.minimum(first[scored], self._responder_min)
        return Outcome(first, *self._scored), Outcome(last[scored], *self._scored)
