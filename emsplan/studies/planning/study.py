"""The steps of the daily plan, in which each allocation method proposes where crews stand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

from emsplan.core.comparison import Comparison, compare
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Post
from emsplan.errors import InputError
from emsplan.ingest.history import History
from emsplan.ingest.places import read_stations
from emsplan.progress import log
from emsplan.settings import Settings
from emsplan.studies import joint, placing
from emsplan.studies.candidates import Candidate, Choice, Criteria, Scores
from emsplan.studies.features import Features, Resolve, fit_demand
from emsplan.studies.planning.differences import levers_used, same_crews
from emsplan.studies.planning.methods import methods_to_run
from emsplan.studies.planning.previous import PREVIOUS, LastPlan
from emsplan.studies.splits import Part, Split, next_day, split_days
from emsplan.studies.study import Findings, ScoresByStrategy, Study
from emsplan.wording import count

# The conclusion is the chosen method, refitted on all history.
PlanFindings = Findings[Candidate, Candidate]
TUNED = ("search", "ptbo", "ptbo-re")


def split_by_weekday(
    history: History, settings: Settings, on: date | None, last: LastPlan | None
) -> Split:
    """Split the earlier days of the weekday of `on`, by default the day after the last call."""
    split = split_days(history.days, on or next_day(history), settings.plan)
    split = (last and last.adjust_split(split, settings)) or split
    parts = len(split.train), len(split.validation), len(split.test)
    log.info("Planning %s: %d days to train, %d to choose on, %d to test", split.date, *parts)
    return split


def set_up_study(features: Features, last: LastPlan | None, resolve: Resolve) -> "PlanStudy":
    placing.check_fleet(features)
    wanted = methods_to_run(features)
    methods = tuple(method for method in wanted if method != joint.JOINT)
    if last and not last.adjust_split(features.split, features.settings):
        last = None
    return PlanStudy(
        features, methods, joint.JOINT in wanted, last, listed_posts(features, resolve)
    )


@dataclass(frozen=True, eq=False)
class PlanStudy(Study[Candidate]):
    methods: tuple[str, ...]  # the allocation methods, with the baseline first
    runs_joint: bool  # whether the joint search then starts from their answers
    last: LastPlan | None  # if it can be scored on days that it has not seen
    posts: tuple[Post, ...]  # the standby posts that the user lists

    @property
    def criteria(self) -> Criteria:
        plan = self.features.settings.plan
        return Criteria(
            self.features.settings.objective,
            "Add search to the methods, or raise plan.max_moves or plan.time_limit_s. Earlier "
            "plans are untouched.",
            # The loss simulator is blind to vehicle types, so there the scenarios decide.
            "coverage" if self.features.has_two_types and plan.simulator == "loss" else "expected",
            whole_period=plan.choose_on_all_weekdays,
            incumbent="current" if plan.keep_current else None,
            standing="today's allocation is kept",
            previous=PREVIOUS,
        )

    def solve(self, method: str, start: Candidate | None = None) -> Candidate:
        return placing.solve(self._for_tuning if method in TUNED else self.features, method, start)

    def warm_starts(
        self, candidates: Sequence[Candidate], levers: Sequence[str] | None = None
    ) -> list[Candidate]:
        """Keep what the joint search needs of the candidates. Timings would defeat its cache."""
        baseline = candidates[0].strategy
        return [
            Candidate(
                c.method, "feasible", c.strategy, excluded=self._find_fault(c, baseline, levers)
            )
            for c in candidates
        ]

    def solve_joint(self, starts: Sequence[Candidate], halved: Sequence[str] = ()) -> Candidate:
        """Search all the allowed levers together, under half of each limit named in `halved`."""
        levers = self.features.settings.plan.levers
        if not halved:
            return joint.solve(self.features, levers, starts, self.posts)
        found = joint.solve(self.features.halve_limits(halved), levers, starts, self.posts)
        broken = " and ".join(f"limits.{key}" for key in halved)
        message = f"The first joint search broke {broken}, so this one had half the allowance."
        return replace(found, method=joint.CAUTIOUS, message=f"{message} {found.message}")

    def limits_broken_by_joint(
        self, candidates: Sequence[Candidate], validation: ScoresByStrategy
    ) -> list[str]:
        """Name the limits that the joint search broke on the validation days.

        It is then run again under tighter ones, or one unlucky figure would lose the whole gain.
        """
        baseline = candidates[0].strategy
        found = next((c for c in candidates if c.method == joint.JOINT), None)
        if not (baseline and found and found.strategy) or self._find_fault(found, baseline):
            return []
        comparison = compare(validation[baseline].period, validation[found.strategy].period)
        return sorted({breach.limit for breach in comparison.breaches})

    def propose_last_plan(self, baseline: Candidate) -> list[Candidate]:
        """Offer the last plan's strategy again, if it still fits the service and the settings."""
        if not (self.last and baseline.strategy and self._still_fits(self.last, baseline.strategy)):
            return []
        message = "It is the strategy that {method} gave for {date}.".format(**self.last.origin)
        return [Candidate(PREVIOUS, "feasible", self.last.tested, message=message)]

    def score(self, strategy: Strategy, part: Part) -> Scores:
        features, scores = self.features, super().score(strategy, part)
        if not features.has_two_types:
            return scores
        from emsplan.models.two_types import fleet

        world, split = features.world, features.split
        training, scored = world.on(split.fit), world.on(split.period(part))
        return replace(scores, coverage=fleet.score(strategy, training, scored, features.settings))

    def screen(
        self, candidate: Candidate, baseline: Candidate, validation: ScoresByStrategy
    ) -> str:
        return self._find_fault(candidate, baseline.strategy)

    def skip_refit(self, choice: Choice[Candidate]) -> Candidate | None:
        """Give what to publish if the choice is not refitted, and None if it is.

        The last plan has had its refit. After one of the joint search, no days would be left to
        check its limits on.
        """
        chosen = choice.candidate
        if chosen.method == PREVIOUS and self.last:
            kept = replace(chosen, strategy=self.last.published)
            return replace(kept, excluded=self._find_fault(kept, baseline_strategy(choice)))
        return chosen if chosen.method in (joint.JOINT, joint.CAUTIOUS) else None

    def refit(self, chosen: Candidate, baseline: Strategy) -> Candidate:
        """Solve the chosen method again on all history, and hold its answer to the same rules."""
        refitted = placing.refit(self.features, chosen)
        new, old, fault = refitted.strategy, chosen.strategy, self._find_fault(refitted, baseline)
        if new and old and not fault and (new.roster != old.roster or new.rule):
            before, after = (self.score(side, "validation").period for side in (baseline, new))
            if breaches := compare(before, after).breaches:
                fault = " ".join(["It breaks a limit.", *(breach.text for breach in breaches)])
        return replace(refitted, excluded=fault)

    def score_cover_table(self, strategy: Strategy, baseline: Scores) -> Comparison | None:
        """Simulate a dispatcher who follows the printed cover table on the test days.

        The result is None if the strategy moves no unit. Tactics are never refitted, so the chosen
        strategy's are the published ones.
        """
        if not ((tactics := strategy.tactics) and tactics.posting and (table := tactics.table)):
            return None
        printed = replace(strategy, tactics=tactics.on_paper(table))
        return compare(baseline.period, self.score(printed, "test").period)

    @cached_property
    def _for_tuning(self) -> Features:
        """The features with the last quarter of the training days held out, to tune options on.

        The validation days are then as new to a tuned method as to the others.
        """
        split = self.features.split
        if len(split.train) < 2:
            return self.features
        held = max(len(split.train) // 4, 1)
        train, tuning = split.train[:-held], split.train[-held:]
        fit = tuple(day for day in split.fit if day < tuning[0])
        inner = replace(split, train=train, validation=tuning, test=split.validation, fit=fit)
        return replace(self.features, split=inner, rates=fit_demand(self.features.world, inner))

    def _find_fault(
        self, candidate: Candidate, baseline: Strategy | None, levers: Sequence[str] | None = None
    ) -> str:
        """Say why a candidate may not be published, or give "". `levers` default to the plan's."""
        if candidate.strategy is None:
            return candidate.message or candidate.status
        settings, current = self.features.settings, self.features.current
        allocations = candidate.strategy.roster.by_shift(self.features.world.names)
        cap = settings.plan.max_moves
        for placed, fleet in zip(allocations, settings.fleets, strict=True):
            if placed.fleet != fleet.units:
                return f"It has {count(placed.fleet, 'unit')}, and the fleet has {fleet.units}."
            if placed.als is not None and placed.als.sum() != fleet.als:
                return f"It has {placed.als.sum()} advanced units, and the fleet has {fleet.als}."
            if current and cap is not None and (moves := placed.moves_from(current)) > cap:
                return f"It moves {count(moves, 'unit')}, and plan.max_moves is {cap}."
        allowed = settings.plan.levers if levers is None else levers
        used = levers_used(candidate.strategy, baseline) if baseline else []
        if barred := [lever for lever in used if lever not in allowed]:
            return f"It needs {' and '.join(barred)}, which plan.levers leaves out."
        return ""

    def _still_fits(self, last: LastPlan, baseline: Strategy) -> bool:
        """Tell whether the last plan suits today's crews, stations, posts, limits and methods."""
        world, cap = self.features.world, self.features.settings.limits.moves_per_shift
        capacity = dict(zip(world.names, world.stations["capacity"], strict=True))
        for roster in (last.tested.roster, last.published.roster):
            if not same_crews(roster, baseline.roster) or not set(roster.stations) <= set(capacity):
                return False
            if any((at.units > [*capacity.values()]).any() for at in roster.by_shift(world.names)):
                return False
        if tactics := last.tested.tactics:
            listed = tuple(post for post in tactics.posts if not post.proposed)
            if tactics.capacity != capacity or (tactics.posts and listed != self.posts):
                return False
            if tactics.posting and cap is not False and tactics.posting.moves_per_shift > cap:
                return False
        method = last.origin["method"]
        return (
            self.runs_joint if method in (joint.JOINT, joint.CAUTIOUS) else method in self.methods
        )


def listed_posts(features: Features, resolve: Resolve) -> tuple[Post, ...]:
    """Read the standby posts from the file that plan.posts names."""
    if not (path := features.settings.plan.posts):
        return ()
    rows = read_stations(resolve(path)).select("station", "lat", "lon").rows()
    if shared := [name for name, _, _ in rows if name in features.world.names]:
        raise InputError(f"{path}: {shared[0]!r} is a station too. Give each post its own name.")
    return tuple(Post(name, lat, lon, proposed=False) for name, lat, lon in rows)


def baseline_strategy(choice: Choice[Candidate]) -> Strategy:
    """The strategy of the first candidate that gave one."""
    strategy = next(iter(choice.best.values())).strategy
    assert strategy
    return strategy


def published_strategy(findings: PlanFindings) -> Strategy:
    """The refit on all history or, if that failed or broke a rule, the strategy as tested."""
    refitted = findings.conclusion
    if refitted.strategy and not refitted.excluded:
        return refitted.strategy
    return findings.chosen.strategy
