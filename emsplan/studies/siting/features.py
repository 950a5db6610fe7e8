"""The inputs of a siting study: its sites, sampled weeks, and a way to place a fleet on them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Bools, Ints
from emsplan.core.score import Score
from emsplan.core.strategy import Strategy
from emsplan.core.targets import Targets
from emsplan.core.world import World
from emsplan.errors import InfeasibleError, InputError
from emsplan.fit.areas import area_names
from emsplan.fit.build import build_world
from emsplan.fit.demand.rates import sample_calls
from emsplan.models import registry
from emsplan.models.apportion import count_nearest_calls, rebase_crews
from emsplan.models.problem import Problem, Result, SolverLimits
from emsplan.models.siting.rules import SiteRules
from emsplan.models.starts import complete_allocation
from emsplan.studies.evaluate import evaluate, simulator_for
from emsplan.studies.features import Features, Resolve
from emsplan.studies.siting.sites import gather_sites

# Each has its own stream of draws, so no week serves two purposes.
Purpose = Literal["policy", "placing", "validation", "fresh"]
_PURPOSES = ("policy", "placing", "validation", "fresh")
_BATCH_CALLS = 100_000  # bounds the memory of a replay of many weeks
_DEFAULT_GAIN_SHARE = 0.001
_DEFAULT_GAIN_MIN = 0.02
_SEARCH_CALLS = 40_000
_EFFORT = 0.2  # of the daily plan's search, as a study places dozens of fleets


@dataclass(frozen=True, eq=False)
class SiteFeatures(Features):
    """Sampled weeks stand in for validation days, so it is fitted on all but the test days."""

    sites: pl.DataFrame  # sorted by `station`; see `gather_sites`

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.sites["station"])

    @property
    def capacity(self) -> Ints:
        return self.sites["capacity"].to_numpy(writable=True)

    @property
    def existing(self) -> Bools:
        return ~self.sites["new"].to_numpy()

    @property
    def kept(self) -> Bools:
        return self.sites["kept"].to_numpy()

    @property
    def calls_per_week(self) -> float:
        return float(self.rates.per_hour.sum()) * self.settings.site.growth

    @property
    def policy_weeks(self) -> int:
        return self.weeks_for(self.settings.site.policy_calls)

    def weeks_for(self, calls: int) -> int:
        return min(max(round(calls / self.calls_per_week), 1), 520)

    def sample(self, purpose: Purpose, weeks: int, number: int = 0) -> pl.DataFrame:
        """Draw so many weeks of calls. Samples with different numbers fall on different days."""
        return self._draw(purpose, number, number * weeks, weeks)

    def batches(self, purpose: Purpose, weeks: int) -> Iterator[pl.DataFrame]:
        step = self.weeks_for(_BATCH_CALLS)
        for number, first in enumerate(range(0, weeks, step)):
            yield self._draw(purpose, number, first, min(step, weeks - first))

    def world_of(self, calls: pl.DataFrame, sites: Bools) -> World:
        return build_world(calls, self.sites.filter(sites), self.world.model)

    def strategy(self, allocation: Allocation) -> Strategy:
        """Put the roster's crews at these stations or, with no roster, units that run all day."""
        if self.roster is None:
            return Strategy.flat(allocation)
        world = self.world_of(self.training_calls, np.ones_like(self.kept))
        calls = count_nearest_calls(world.requests)
        return Strategy(rebase_crews(self.roster, allocation, calls, self.capacity))

    def score(
        self, strategy: Strategy, part: Literal["validation", "fresh", "test"], weeks: int = 0
    ) -> Score:
        """Simulate the real test days, or sampled weeks: by default as many as [site] asks for."""
        if part == "test":
            return self.score_on(strategy, [self.world.on(self.split.test).logged_calls()])
        wanted = self.settings.site
        weeks = weeks or (wanted.validation_weeks if part == "validation" else wanted.fresh_weeks)
        return self.score_on(strategy, self.batches(part, weeks))

    def score_on(self, strategy: Strategy, batches: Iterable[pl.DataFrame]) -> Score:
        # Only staffed sites are listed, or empty ones would crowd them out of a call's nearest few.
        staffed = np.isin(self.names, strategy.roster.stations)
        scores = [evaluate(strategy, self.world_of(calls, staffed)) for calls in batches]
        # An area keeps its station's name when that station is left empty.
        return replace(Score.joined(scores), area_names=area_names(self.world))

    def problem(self, policy: int) -> Problem:
        """State the paper's problem over all sites, on the sample with that number.

        It knows one kind of call, so each is made a priority 1 call: that gives the whole load,
        and several times as many places to judge the urgent target by.
        """
        settings, wanted, sites = self.settings, self.settings.site, self.sites
        calls = self.sample("policy", self.policy_weeks, policy).with_columns(priority=pl.lit(1))
        if calls.is_empty():
            raise InputError("A sample of the demand holds no call. Raise site.growth.")
        # The fewer sites may open, the farther down its list a call has to look.
        # `risk` has a variable for every pair, however slow, so its lists grow later.
        most = (wanted.max_stations or sites.height) * (3 if wanted.objective == "risk" else 1)
        thinning = sites.height / min(most, self.existing.sum())
        feasible = math.ceil(self.world.model.feasible * thinning)
        requests = build_world(calls, sites, self.world.model, feasible=feasible).requests
        epsilon = wanted.epsilon
        if wanted.objective == "risk":
            epsilon = _DEFAULT_GAIN_MIN if epsilon is None else epsilon
        elif epsilon is None:
            epsilon = _DEFAULT_GAIN_SHARE * len(requests)
        else:
            epsilon *= self.policy_weeks
        options = {
            "objective": wanted.objective,
            "epsilon": epsilon,
            "keep": sites.filter("kept")["station"].to_list(),
            "max_stations": wanted.max_stations,
            "budget": wanted.budget,
            "cost": dict(sites.select("station", pl.col("cost").fill_null(0)).rows()),
        }
        late_share = settings.response_targets.late_share(settings.objective.priority)
        targets = Targets((settings.objective.within_min,), (late_share,))
        return Problem(requests, settings.fleet.units, self.capacity, targets, options=options)

    def _draw(self, purpose: Purpose, number: int, first_week: int, weeks: int) -> pl.DataFrame:
        settings = self.settings
        stream = np.random.SeedSequence([settings.plan.seed, _PURPOSES.index(purpose), number])
        start = self.split.test[-1] + timedelta(days=1, weeks=first_week)
        days = [start + timedelta(days=i) for i in range(7 * weeks)]
        seed = int(stream.generate_state(1)[0])
        return sample_calls(
            self.rates, self.training_calls, days, settings.timezone, seed, settings.site.growth
        )


def add_sites(features: Features, resolve: Resolve = Path) -> SiteFeatures:
    """Gather the possible sites, and refuse rules under [site] that no choice of them can meet."""
    sites = gather_sites(
        features.world.stations, features.training_calls, features.settings, resolve
    )
    with_sites = features.extend(SiteFeatures, sites=sites)
    if refusal := SiteRules.of(with_sites.problem(0)).explain_infeasibility():
        raise InfeasibleError(refusal.message)
    return with_sites


def place_fleet(
    features: SiteFeatures, method: str, sites: Bools, fleet: int, start: Allocation | None = None
) -> Result:
    """Place the fleet on `sites`, which must hold it. The answer lists all the study's sites."""
    settings, plan = features.settings, features.settings.plan
    calls = features.sample("placing", features.weeks_for(_SEARCH_CALLS))
    world = features.world_of(calls, sites)
    pooled = world.requests
    problem = Problem(
        pooled.take(np.arange(len(pooled)) < plan.model_calls),
        fleet,
        features.capacity[sites],
        settings.response_targets,
        options={"effort": _EFFORT} if method == "search" else {},
        pooled=pooled,
        simulator=simulator_for(world) if plan.simulator != "loss" else None,
    )
    if start:
        problem = replace(problem, start=complete_allocation(problem, start.units[sites]))
    if method == "greedy":  # it does not look at `pooled`
        problem = replace(problem, requests=pooled)
    result = registry.run(method, problem, SolverLimits(plan.time_limit_s, plan.gap, plan.seed))
    if result.allocation is None:
        return result
    on_all_sites = Allocation.from_json(result.allocation.to_json(), features.names)
    return replace(result, allocation=on_all_sites)
