"""Sampled weeks on which to shape a roster, with the random variation taken out of its score.

Every call is treated as urgent and driven to in the expected time. It then counts for the chance
that an urgent call would be on time after such a drive. That tells two like rosters apart on far
fewer calls. Nothing that is reported as a result is scored in this way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats, Ints
from emsplan.core.on_time import OnTimeCurve
from emsplan.core.outcome import Outcome
from emsplan.core.roster import Crew, Roster
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.fit.demand.rates import sample_calls
from emsplan.search.penalised import Estimate
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.studies.rostering.features import RosterFeatures
from emsplan.studies.rostering.rules import HOURS, RosterRules, with_breaks

_LONGEST_MIN = 240.0  # A longer response counts as this long in the mean.
_LONGEST_JOB_HOURS = 12
_PRIOR_CALLS = 20  # of the whole service, that each zone's share of first responses leans on


@dataclass(frozen=True, eq=False)
class SampledWeeks:
    """A zone is the ground nearest to a station."""

    world: World
    rules: RosterRules
    calls: Floats  # [zone, hour of the week]
    urgent: Floats  # the same, of the objective's priority
    load: Floats  # the same, as units kept busy by calls of that hour and earlier ones
    unaided: Floats  # by zone: the share of urgent calls that no first responder reaches in time
    curve: OnTimeCurve
    lead_min: Floats  # of each call: its handling and turnout on the clock

    @cached_property
    def simulator(self) -> OperationsSimulator:
        return OperationsSimulator(self.world)

    @cached_property
    def hour(self) -> Ints:
        return (self.world.requests.week_min // 60).astype(np.int64) % HOURS

    @cached_property
    def zone(self) -> Ints:
        return self.world.calls["zone"].to_numpy()

    @cached_property
    def area(self) -> Ints:
        return self.world.calls["area"].to_numpy()

    @property
    def areas(self) -> int:
        return len(self.world.model.areas.names)

    @cached_property
    def urgency(self) -> Floats:
        """The urgent calls a week that each sampled call stands for."""
        share = (self.urgent / self.calls)[self.zone, self.hour]
        return np.asarray(share * 7 / len(self.world.days))

    @cached_property
    def weight(self) -> Floats:
        """The urgent calls of `urgency` that depend on an ambulance."""
        return np.asarray(self.urgency * self.unaided[self.zone])

    def reached(self, outcome: Outcome) -> Floats:
        return self.curve.at(outcome.response_min - self.lead_min[outcome.call])

    def make_roster(self, crews: Sequence[Crew]) -> Roster:
        """Give the crews the service's meal breaks and vehicles."""
        crews = with_breaks(crews, self.rules.break_min, self.load.sum(axis=0), self.rules.keep)
        return Roster(crews, vehicles=self.rules.vehicles)

    def totals(self, roster: Roster) -> tuple[Floats, float]:
        """Replay a roster, and give its totals and its hours worked a week.

        The totals are the urgent calls on time a week in each area, and then the mean response.
        """
        replay = self.simulator.replay(Strategy(roster))
        outcome, call = replay.outcome, replay.outcome.call
        on_time = np.bincount(
            self.area[call], self.weight[call] * self.reached(outcome), self.areas
        )
        mean_min = outcome.response_min.clip(max=_LONGEST_MIN).mean()
        return np.append(on_time, mean_min), roster.hours_per_week + 7 * replay.cost.overrun_hours

    def estimate(self, totals: Floats) -> Estimate:
        """Read totals from the last axis. The mean of all calls stands in for other priorities'."""
        on_time, (calls, urgent) = totals[..., :-1], self._area_calls
        return Estimate(
            on_time.sum(axis=-1) / urgent.sum(),
            calls.sum(keepdims=True),
            other_mean_min=totals[..., -1:].clip(1e-9),
            area_calls=calls,
            area_share=on_time / urgent.clip(1e-12),
        )

    @cached_property
    def _area_calls(self) -> Floats:
        """The calls sampled in each area, and the urgent calls a week that they stand for."""
        return np.array([np.bincount(self.area, w, self.areas) for w in (None, self.urgency)])


def sample_weeks(features: RosterFeatures) -> SampledWeeks:
    settings, rates, model = features.settings, features.rates, features.world.model
    growth = features.demand.calls_per_week / rates.per_hour.sum()
    weeks = min(max(round(settings.roster.sample_calls / features.demand.calls_per_week), 2), 520)
    days = [features.split.date + timedelta(days=day) for day in range(7 * weeks)]
    calls = sample_calls(
        rates, features.training_calls, days, settings.timezone, settings.plan.seed, growth
    )
    real = build_world(calls, features.world.stations, model)
    priority, within_min = settings.objective.priority, settings.objective.within_min
    urgent = real.calls.filter(~pl.col("cancelled"), priority=priority)
    if urgent.is_empty():
        raise InputError(
            f"The training days have no priority {priority} call to plan for. "
            "Check calls.priorities."
        )
    counted = model.responders_count(np.array([priority]))
    aided = counted & (urgent["job_responder_min"].to_numpy() <= within_min)
    zone, zones = urgent["zone"].to_numpy(), len(real.names)
    unaided = (np.bincount(zone, ~aided, zones) + _PRIOR_CALLS * (1 - aided.mean())) / (
        np.bincount(zone, minlength=zones) + _PRIOR_CALLS
    )
    # Its jobs stay as they were drawn, for each call's own priority.
    all_urgent = build_world(calls.with_columns(priority=pl.lit(priority)), real.stations, model)
    plain = real.calls.with_columns(job_travel_factor=1.0, job_responder_min=math.inf)
    per_hour = growth * rates.per_hour.reshape(zones, -1, HOURS) + 1e-12
    stages = (real.calls[f"job_{name}_min"].to_numpy() for name in ("handling", "turnout"))
    return SampledWeeks(
        replace(all_urgent, calls=plain),
        features.rules,
        per_hour.sum(axis=1),
        per_hour[:, priority - 1],
        spread_load(per_hour.sum(axis=1), *_list_typical_jobs(real)),
        unaided.clip(1e-3),
        OnTimeCurve.of(model),
        model.practice.on_clock(priority, *stages),
    )


def spread_load(calls: Floats, start_hours: Floats, job_hours: Floats, units: Floats) -> Floats:
    """Give the mean units busy in each hour of the week, from its `calls` and earlier ones.

    The other arguments are of typical jobs, each starting so far into its hour.
    """
    later = np.arange(_LONGEST_JOB_HOURS)[:, None]
    busy = (start_hours + job_hours - later).clip(0, 1) - (start_hours - later).clip(0, 1)
    shares = (busy * units).mean(axis=1)
    return np.asarray(sum(part * np.roll(calls, lag, axis=-1) for lag, part in enumerate(shares)))


def _list_typical_jobs(world: World) -> tuple[Floats, Floats, Floats]:
    calls, requests, practice = world.calls, world.requests, world.model.practice
    on_scene = pl.sum_horizontal("job_scene_min", "job_transport_min", "job_handover_min")
    way_min = requests.response_min[requests.first[:-1]]
    job = pl.when("cancelled").then("job_cancelled_min").otherwise(on_scene + pl.Series(way_min))
    units = calls["job_bls"] + calls["job_als"] if practice.two_types else calls["ambulances"]
    return (
        requests.week_min % 60 / 60,
        calls.select(job).to_series().to_numpy() / 60,
        units.to_numpy() if practice.multi_unit else np.ones(calls.height),
    )
