"""`joint` as a plan's candidate: from the other methods' answers to the best strategy found."""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.geometry import points
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Post, Posting, Sending, Tactics
from emsplan.core.world import World
from emsplan.errors import InputError
from emsplan.models.problem import Result
from emsplan.progress import log
from emsplan.search.budget import Budget
from emsplan.search.coverage import fit_cells, propose_posts, propose_tables
from emsplan.search.crew_moves import CrewMoves
from emsplan.search.strategies import StrategySearch
from emsplan.settings.plan import LEVERS
from emsplan.simulation.operations.inputs import make_jobs
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.studies.candidates import Candidate
from emsplan.studies.features import Features
from emsplan.wording import count

JOINT = "joint"
CAUTIOUS = "joint-cautious"  # its second search, under tighter limits
SUMMARY = "stations, reserve, dispatch and cover searched together, within the limits"
_MOST_CALLS = 20_000
# Work is counted in replayed calls, so that the answer depends on the seed and not on the clock.
_CALLS_PER_S = 200_000
_STEPS_PER_S = 40
_MOST_STEPS_A_CREW = 40
_WORTH_SAYING = 0.002
# Of a kilometre's detour and of a move, the bonus for home, and the threshold, in units' shares.
# The last leaves nearly every unit at its own station.
_FIRST_COSTS = (
    (0.015, 0.0045, 0.015, 0.09),
    (0.03, 0.008, 0.04, 0.2),
    (0.05, 0.015, 0.05, 0.3),
    (0.05, 0.015, 0.25, 0.6),
    (0.15, 0.015, 0.7, 1.2),
    (0.5, 0.015, 3.0, 4.0),
)
_PASSED = {"hours": "equal hours", "targets": "a lower priority's target"}


def solve(
    features: Features,
    levers: Collection[str],
    starts: Sequence[Candidate],
    posts: tuple[Post, ...] = (),
) -> Candidate:
    """Search on the training period alone. The first of `starts` is the baseline.

    With the lever `posts` and none given, some are proposed.
    """
    settings, plan = features.settings, features.settings.plan
    if plan.simulator != "operations":
        raise InputError("joint needs the operations simulator. Leave out --simulator loss.")
    if (baseline := starts[0].strategy) is None:
        raise InputError(f"joint needs the baseline, which failed: {starts[0].message}")
    log.info("Solving %s with %s", JOINT, ", ".join(levers) or "no lever")
    world, capacity = _latest_days(features), features.world.stations["capacity"]
    plain, in_area = _plain_tactics(world)
    choices = list(_first_tactics(features, world, plain, levers, posts))
    # Compiling is not charged to the search.
    OperationsSimulator(world.on(features.split.fit[-1:])).run(baseline)

    started = time.perf_counter()
    bases = CrewMoves(
        world.names, capacity.to_numpy(), bool(features.roster), features.current, plan.max_moves
    )
    usable = {
        start.method: _within(start.strategy, levers)
        for start in starts[1:]
        if start.strategy and not start.excluded
    }
    # The deadline is in processor time, so that a busy machine gives the same answer.
    deadline = time.thread_time() + 2 * plan.time_limit_s + 5
    budget = Budget(plan.time_limit_s * _CALLS_PER_S, deadline, time.thread_time)
    strategies = [baseline, *usable.values()]
    search = StrategySearch(
        world, settings.objective, strategies, plain, in_area, bases, plan.seed, budget
    )
    if "stations" in levers:
        search.rehouse(baseline)
    crews = len(baseline.roster.crews)
    steps = int(min(plan.time_limit_s * _STEPS_PER_S, crews * _MOST_STEPS_A_CREW))
    if choices:
        if not search.best.strategy.tactics:  # Otherwise its crews have been placed already.
            placing = budget.part(0.25)
            search.walk(levers, steps // 4, placing)
            budget.work += placing.work
        search.adopt(choices)
    search.walk(levers, steps, budget)
    whole = not budget.out_of_time

    strategy = _with_table(search, world)
    origin = next((m for m, s in usable.items() if s is search.start.strategy), None)
    origin = origin or starts[0].method
    message = _message(search, origin, whole)
    results = tuple(
        Result(
            placed,
            "feasible",
            options={"levers": ",".join(levers)},
            found_by=origin if search.best is search.start else JOINT,
            cut_short=not whole,
        )
        for placed in strategy.roster.by_shift(world.names)
    )
    return Candidate(JOINT, "feasible", strategy, time.perf_counter() - started, message, results)


def untuned_tactics(features: Features, posts: tuple[Post, ...] = ()) -> Tactics:
    """Give every lever as the search would first try it, with middling caution, for what-ifs."""
    world = _latest_days(features)
    choices = _first_tactics(features, world, _plain_tactics(world)[0], LEVERS, posts)
    return list(choices)[1]  # the second level of caution


def _plain_tactics(world: World) -> tuple[Tactics, Floats]:
    """Make tactics that use no lever, and say how their cells lie in the areas."""
    cells, in_area = fit_cells(world)
    return Tactics(cells, dict(world.stations.select("station", "capacity").rows())), in_area


def _with_table(search: StrategySearch, world: World) -> Strategy:
    """Give the best strategy, with the table that does best in its place if it moves units."""
    strategy = search.best.strategy
    if not ((tactics := strategy.tactics) and tactics.posting):
        return strategy
    found = {
        table: search.assess(replace(strategy, tactics=tactics.on_paper(table)))
        for table in propose_tables(strategy.roster, tactics, world)
    }
    best = max(found, key=lambda t: (not found[t].broken, float(found[t].value - found[t].penalty)))
    return replace(strategy, tactics=replace(tactics, table=best))


def _latest_days(features: Features) -> World:
    """Keep the latest days of the training period that hold about `_MOST_CALLS`."""
    world = features.world.on(features.split.fit)
    first = world.requests.day[-_MOST_CALLS:][0]
    return world.on(world.days[world.days >= first].astype("datetime64[D]").tolist())


def _within(strategy: Strategy, levers: Collection[str]) -> Strategy:
    return strategy if "dispatch" in levers else replace(strategy, rule=None)


def _first_tactics(
    features: Features,
    world: World,
    plain: Tactics,
    levers: Collection[str],
    posts: tuple[Post, ...],
) -> Iterator[Tactics]:
    """Yield a few tactics to start from, from the most active to the least."""
    if not {"dispatch", "cover", "divert"} & set(levers):
        return
    settings, cap = features.settings, features.settings.limits.moves_per_shift
    if "divert" in levers:
        plain = replace(plain, divert_gain_min=settings.operations.divert_gain_min)
    if "posts" in levers:
        fleet = max(fleet.units for fleet in settings.fleets)
        posts = posts or propose_posts(plain.cells, points(world.stations), fleet)
    reach_km = _reach_km(world)
    # One unit's share of the coverage sets the scale of every cost.
    unit = 1 / max(fleet.units for fleet in settings.fleets)
    for costs in _FIRST_COSTS:
        detour, km_cost, bonus, least = (round(share * unit, 5) for share in costs)
        sending = Sending(reach_km, km_cost=detour)
        posting = Posting(0.02, km_cost, bonus, least, math.inf if cap is False else cap)
        tactics = replace(
            plain,
            sending=sending if "dispatch" in levers else None,
            posting=posting if "cover" in levers else None,
        )
        yield replace(tactics, posts=posts if "posts" in levers else ())


def _reach_km(world: World) -> tuple[float, ...]:
    """Find, by priority, from how far three in four calls are expected to be reached in time."""
    jobs, model, km = make_jobs(world)[0], world.model, np.arange(0, 100, 0.1)
    found = []
    for priority in range(1, int(jobs["priority"].max()) + 1):
        own = jobs[jobs["priority"] == priority]
        own = (own if len(own) else jobs)[-500:, None]
        minutes = own["start_min"] + own["min_per_km"] * km + own["min_per_root_km"] * np.sqrt(km)
        left_min = model.practice.targets.threshold(priority) - model.lead_min(priority)
        found.append(
            round(float(km[np.quantile(minutes, 0.75, axis=0) <= left_min].max(initial=0)), 1)
        )
    return tuple(found)


def _message(search: StrategySearch, origin: str, whole: bool) -> str:
    best, bold = search.best.all_days, search.boldest.all_days
    text = (
        f"In {count(search.replayer.trials, 'trial')} from the answer of {origin}, the chance of "
        f"being on time on training days rose from {100 * search.start.all_days.gain:+.1f} to "
        f"{100 * best.gain:+.1f} points over the baseline."
    )
    if bold.broken and bold.gain > best.gain + _WORTH_SAYING:
        passed = " and ".join(_PASSED.get(name, f"limits.{name}") for name in bold.broken)
        text += (
            f" Keeping to {passed}, with a margin, cost at least "
            f"{100 * (bold.gain - best.gain):.1f} points there."
        )
    return text + ("" if whole else " The clock ended the search early: raise plan.time_limit_s.")
