"""The one interface through which the simulator asks who is sent and where free units wait.

The simulator puts four questions: `hold_until`, `choose_unit`, `choose_reassignment` and
`choose_move`. Every strategy compiles to the same `Policy` type, so the simulator is compiled once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from emsplan.core.arrays import Floats, Ints, Records, inlined
from emsplan.core.geometry import points
from emsplan.core.requests import SAME_MOMENT_MIN
from emsplan.core.strategy import Cover, Region, Strategy
from emsplan.core.world import World
from emsplan.simulation.policies import coverage, relocation, table
from emsplan.simulation.policies.coverage import Coverage
from emsplan.simulation.policies.decision import RelocationRule
from emsplan.simulation.policies.nearest import find_en_route, find_nearest, measure_distances
from emsplan.simulation.travel import (
    Travel,
    reach_km,
    relocation_min,
    response_drive_min,
    routine_min,
)
from emsplan.simulation.units import is_standing, locate

# These say where free units wait: at their own stations, or as one of three kinds of rule says.
AT_HOME, BY_RELOCATION, BY_COVERAGE, BY_TABLE = range(4)


class Policy(NamedTuple):
    """A strategy's rules as the kernels read them. The parts that it does not use are empty."""

    waiting: int  # one of the four constants above
    typed: bool  # The fleet has basic and advanced units.
    counts_free_units: bool  # It looks at the whole fleet, so it must know of every break.
    divert_gain_min: float  # This is infinite where units are never reassigned.
    # A scarce unit is spared if another arrives within the bound, given the mean turnout.
    bound_min: Floats  # by priority, from 1
    turnout_min: Floats
    protected: Ints  # for each call, the station whose last unit is scarce; or empty
    coverage: Coverage
    relocation: RelocationRule
    region: Region


class Occasion(NamedTuple):
    """What has just happened, when the policy is asked for a move."""

    now: float
    week_min: float
    dispatched: bool
    available: int  # the unit that has just become available, or -1
    cleared: bool  # That unit comes from a job, and not from a break or a move.
    more_calls: bool  # Another call is ready at this same moment.


class Move(NamedTuple):
    unit: int  # or -1, for no move
    site: int
    drive_min: float
    counted: bool  # It counts towards the cap on the crew's moves.


def make_policy(strategy: Strategy, world: World, vehicles: int) -> Policy:
    rule, cover, tactics, model = strategy.rule, strategy.cover, strategy.tactics, world.model
    if cover and tactics:
        raise ValueError("A strategy has tactics or a cover policy, not both.")
    if cover and len(cover.region.xy) != len(world.names):
        raise ValueError("The region and the world must list the same stations.")
    waiting, divert_gain_min = BY_RELOCATION if cover else AT_HOME, model.practice.divert_gain_min
    covered = coverage.NO_COVERAGE
    if tactics:
        shift_min = [crew.length_min for crew in strategy.roster.crews]
        covered = coverage.make_coverage(tactics, world.names, points(world.stations), shift_min)
        divert_gain_min = min(divert_gain_min, tactics.divert_gain_min)
        if tactics.posting:
            waiting = BY_TABLE if len(covered.order) else BY_COVERAGE
    priorities = np.arange(world.requests.priority.max(initial=1)) + 1
    return Policy(
        waiting,
        strategy.roster.typed,
        tactics is not None,
        float(divert_gain_min),
        rule.bounds(priorities) if rule else model.practice.targets.thresholds(priorities),
        model.jobs.turnout.mean(priorities),
        rule.station_at(world.requests.week_min) if rule else np.empty(0, np.int64),
        covered,
        relocation.make_rule(cover, vehicles) if cover else _NO_RULE,
        cover.region if cover else _NO_REGION,
    )


_NO_REGION = Region(
    *(np.empty((0, 2)), np.empty(0, np.int64), np.empty((0, 0)), 0.0, 0.0, np.empty((0, 0)), 1.0),
    *(np.empty(0), np.empty(0), np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0)),
)
_NO_RULE = relocation.make_rule(Cover("none", {}, _NO_REGION), 0)


@inlined
def hold_until(policy: Policy, units: Records, job: Any, now: float) -> float:
    """Give the time until which a job should wait to keep units free. Now means no wait."""
    parameters = policy.coverage.parameters
    until_min = job.ready_min + parameters.hold_min
    may_wait = parameters.hold_at and job.priority > 1 and now < until_min
    return float(until_min) if may_wait and coverage.is_short(parameters, units, now) else now


@inlined
def choose_unit(
    policy: Policy, units: Records, job: Any, now: float, travel: Travel, scratch: Floats
) -> tuple[int, float]:
    """Choose the free unit to send, and give its distance; or -1."""
    rank, spared = job.priority - 1, -1
    if rank and len(policy.protected):
        station, free = policy.protected[job.call], 0
        for u in range(len(units)):
            free += units[u].post == station and units[u].ready_min <= now + SAME_MOMENT_MIN
        spared = station if free == 1 else -1

    u, km, plain, plain_km = find_nearest(units, job, now, policy.typed, spared, travel, scratch)
    if plain >= 0 and plain != u:
        spent_min = (now - job.ready_min + job.handling_min) * (job.off_clock < 1)
        spent_min += policy.turnout_min[rank] * (job.off_clock < 2)
        if plain_km <= reach_km(job, policy.bound_min[rank] - spent_min):
            u, km = plain, plain_km

    # A lower priority that has not waited gets the unit whose coverage is missed least.
    if rank and u >= 0 and policy.coverage.parameters.slack_km and now == job.ready_min:
        measure_distances(units, job, job.priority, now, policy.typed, travel, scratch)
        u = coverage.find_least_missed(policy.coverage, units, now, scratch, u, job.priority)
        km = scratch[u]
    return u, km


@inlined
def choose_reassignment(
    policy: Policy, units: Records, jobs: Records, job: Any, now: float, free_km: float
) -> tuple[int, float]:
    """Choose a unit to take off a less urgent job, if it beats the free one by enough; or -1."""
    if policy.divert_gain_min == math.inf:
        return -1, math.inf
    if free_km < math.inf:
        free_km = reach_km(job, response_drive_min(job, free_km) - policy.divert_gain_min)
    return find_en_route(units, jobs, job, job.priority, now, policy.typed, free_km)


@inlined
def choose_move(policy: Policy, units: Records, occasion: Occasion, travel: Travel) -> Move:
    """Choose at most one free unit to send to another site."""
    now, freed = occasion.now, occasion.available
    if freed >= 0 and units[freed].leave_min > now:
        freed = -1  # It went straight to a waiting job.

    if policy.waiting == BY_RELOCATION:
        # After a dispatch, the papers' rules wait until every call of that moment has its unit.
        if occasion.available >= 0 or (occasion.dispatched and not occasion.more_calls):
            rule, region = policy.relocation, policy.region
            u, site, _ = relocation.decide(rule, region, units, now, occasion.week_min, freed)
            if u >= 0:
                return Move(u, site, relocation_min(region, units[u], site, now), True)

    elif occasion.dispatched or occasion.cleared:
        covered, by_table = policy.coverage, policy.waiting == BY_TABLE
        if occasion.cleared and freed >= 0 and not is_standing(units[freed], now):
            if by_table:
                u, site, _ = table.post_freed(covered, units, now, freed)
            else:
                u, site, _ = coverage.post_freed(covered, units, now, freed)
        elif by_table:
            u, site, _ = table.move_up(covered, units, now)
        else:
            u, site, _ = coverage.move_up(covered, units, now)
        if u >= 0:
            (x, y), goal = locate(units[u], now), covered.sites[site]
            minutes = routine_min(travel, goal.x - x, goal.y - y)
            return Move(u, site, minutes, is_standing(units[u], now))
    return Move(-1, -1, 0.0, False)
