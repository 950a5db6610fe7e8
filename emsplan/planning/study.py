"""The daily plan as a study: each allocation method proposes where the crews should stand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from emsplan.calls.history import History
from emsplan.core.comparison import Breach, compare
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Post
from emsplan.evaluation.basis import Basis, Resolve, fit_basis
from emsplan.evaluation.candidates import Candidate, Scores
from emsplan.evaluation.choice import Choice, Criteria
from emsplan.evaluation.placing import check_fleet, refitting, settled, solving
from emsplan.evaluation.splits import Part, next_day, split_days
from emsplan.evaluation.steps import IN_TURN, Pending, Steps
from emsplan.evaluation.study import Findings, Study
from emsplan.joint import method as joint
from emsplan.planning.levers import lever_objection, listed_posts
from emsplan.planning.methods import methods_to_run, starts_from
from emsplan.planning.previous import PREVIOUS, Previous, same_crews
from emsplan.progress import log
from emsplan.settings import Settings
from emsplan.wording import count

# The conclusion is the chosen method, refitted on all history.
PlanFindings = Findings[Candidate, Candidate]
TUNED = ("search", "ptbo", "ptbo-re")
_JOINT_GRACE_S = 300  # for compiling, on a slow machine


@dataclass(frozen=True, eq=False)
class PlanStudy(Study[Candidate, Candidate]):
    previous: Previous | None = None  # the last plan, where its strategy may stand
    posts: tuple[Post, ...] = ()  # the user's

    @property
    def criteria(self) -> Criteria:
        plan = self.basis.settings.plan
        return Criteria(
            self.basis.settings.objective,
            "Add search to the methods, or raise plan.max_moves or plan.time_limit_s. Earlier "
            "plans are untouched.",
            # The loss simulator is blind to vehicle types, so there the scenarios decide.
            "coverage" if self.basis.typed and plan.simulator == "loss" else "expected",
            whole_period=plan.choose_on_all_weekdays,
            incumbent="current" if plan.keep_current else None,
            standing="today's allocation is kept",
            previous=PREVIOUS,
        )

    def propose(self, steps: Steps) -> list[Candidate]:
        """A method that starts from another's answer waits for it, so those others go first."""
        basis, wanted = self.basis, methods_to_run(self.basis)
        methods = [method for method in wanted if method != joint.JOINT]
        starts = {method: start for method in methods if (start := starts_from(method)) in methods}
        free = sorted(set(methods) - set(starts), key=lambda m: (m not in starts.values(), m))
        tuning = _for_tuning(basis)
        pending = {m: solving(steps, tuning if m in TUNED else basis, m) for m in free}
        found = {start: settled(start, pending.pop(start)) for start in set(starts.values())}
        for method, start in starts.items():
            pending[method] = solving(steps, basis, method, found[start])
        found |= {method: settled(method, solve) for method, solve in pending.items()}
        baseline = found[methods[0]].strategy
        candidates = [self._checked(found[method], baseline) for method in methods]
        if joint.JOINT in wanted:
            searched = self.searching(steps, candidates, basis.settings.plan.levers)
            candidates.append(self._checked(settled(joint.JOINT, searched), baseline))
            candidates += [self._checked(c, baseline) for c in self._cautious(steps, candidates)]
        if (last := self.previous) and baseline and self._may_stand(last, baseline, wanted):
            message = (
                f"It is the strategy that {last.origin['method']} gave for {last.origin['date']}."
            )
            kept = Candidate(PREVIOUS, "feasible", last.tested, message=message)
            candidates.append(self._checked(kept, baseline))
        return candidates

    def searching(
        self, steps: Steps, starts: Sequence[Candidate], levers: tuple[str, ...]
    ) -> Pending[Candidate]:
        # Timings and messages are left out, so that they cannot empty the step's cache.
        bare = [Candidate(c.method, "feasible", c.strategy, excluded=c.excluded) for c in starts]
        limit_s = 3 * self.basis.settings.plan.time_limit_s + _JOINT_GRACE_S
        arguments = self.basis, levers, bare, self.posts
        return steps.submit(f"solve {joint.JOINT}", joint.solve, *arguments, limit_s=limit_s)

    def _cautious(self, steps: Steps, candidates: Sequence[Candidate]) -> Iterator[Candidate]:
        """If `joint` passes a limit on validation days, a search under half of that limit.

        Otherwise one unlucky figure would lose the whole gain.
        """
        ends, settings = [candidates[0], candidates[-1]], self.basis.settings
        if ends[1].excluded or not (passed := self._breaches(steps, *ends)):
            return
        keys = sorted({breach.limit for breach in passed})
        tighter = settings.model_copy(update={"limits": settings.limits.halved(keys)})
        wary = replace(self, basis=replace(self.basis, settings=tighter))
        found = settled(joint.CAUTIOUS, wary.searching(steps, candidates, settings.plan.levers))
        halved = " and ".join(f"limits.{key}" for key in keys)
        message = f"It is joint again, under half of {halved}. {found.message}"
        yield replace(found, method=joint.CAUTIOUS, message=message)

    def _breaches(self, steps: Steps, baseline: Candidate, other: Candidate) -> Sequence[Breach]:
        sides = self.scoring(steps, [baseline, other], "validation").values()
        before, after = (side.result().period for side in sides)
        return compare(before, after).breaches

    def score(self, strategy: Strategy, part: Part) -> Scores:
        basis, scores = self.basis, super().score(strategy, part)
        if not basis.typed:
            return scores
        from emsplan.models.two_types import fleet

        training, scored = basis.world.on(basis.split.fit), basis.world.on(basis.split.period(part))
        return replace(scores, coverage=fleet.score(strategy, training, scored, basis.settings))

    def conclude(self, steps: Steps, choice: Choice[Candidate]) -> Candidate:
        """`joint` is not refitted, since no days would be left to check its limits on."""
        chosen, baseline = choice.candidate, next(iter(choice.best.values()))
        if chosen.method in (joint.JOINT, joint.CAUTIOUS):
            return chosen
        if chosen.method == PREVIOUS and self.previous:
            return self._checked(
                replace(chosen, strategy=self.previous.published), baseline.strategy
            )
        refitted = settled(chosen.method, refitting(steps, self.basis, chosen))
        refitted = self._checked(refitted, baseline.strategy)
        new, old = refitted.strategy, chosen.strategy
        if refitted.excluded or not (new and old) or (new.roster == old.roster and not new.rule):
            return refitted
        passed = " ".join(each.text for each in self._breaches(steps, baseline, refitted))
        return replace(refitted, excluded=passed and f"It breaks a limit. {passed}")

    def _checked(self, candidate: Candidate, baseline: Strategy | None) -> Candidate:
        objection, levers = self.objection(candidate), self.basis.settings.plan.levers
        if candidate.strategy and baseline and not objection:
            objection = lever_objection(candidate.strategy, baseline, levers)
        return replace(candidate, excluded=objection)

    def _may_stand(self, last: Previous, baseline: Strategy, methods: Sequence[str]) -> bool:
        """Whether the last plan is still an answer to the question that the settings ask."""
        world, cap = self.basis.world, self.basis.settings.limits.moves_per_shift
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
        return (joint.JOINT if method == joint.CAUTIOUS else method) in methods

    def objection(self, candidate: Candidate) -> str:
        """Why a candidate may not be published whatever the levers, or nothing."""
        if candidate.strategy is None:
            return candidate.message or candidate.status
        settings, current = self.basis.settings, self.basis.current
        allocations = candidate.strategy.roster.by_shift(self.basis.world.names)
        cap = settings.plan.max_moves
        for placed, fleet in zip(allocations, settings.fleets, strict=True):
            if placed.fleet != fleet.units:
                return f"It has {count(placed.fleet, 'unit')}, and the fleet has {fleet.units}."
            if placed.als is not None and placed.als.sum() != fleet.als:
                return f"It has {placed.als.sum()} advanced units, and the fleet has {fleet.als}."
            if current and cap is not None and (moves := placed.moves_from(current)) > cap:
                return f"It moves {count(moves, 'unit')}, and plan.max_moves is {cap}."
        return ""


def _for_tuning(basis: Basis) -> Basis:
    """A method that tunes options does so on the last quarter of the training days.

    So the days that rank it are as new to it as to the others.
    """
    split = basis.split
    if len(split.train) < 2:
        return basis
    held = max(len(split.train) // 4, 1)
    train, tuning = split.train[:-held], split.train[-held:]
    fit = tuple(day for day in split.fit if day < tuning[0])
    inner = replace(split, train=train, validation=tuning, test=split.validation, fit=fit)
    return replace(basis, split=inner)


def published_strategy(findings: PlanFindings) -> Strategy:
    refitted = findings.conclusion
    return (
        refitted.strategy
        if refitted.strategy and not refitted.excluded
        else findings.chosen.strategy
    )


def prepare(
    history: History,
    settings: Settings,
    on: date | None = None,
    resolve: Resolve = Path,
    steps: Steps = IN_TURN,
    previous: Previous | None = None,
) -> PlanStudy:
    """For the day `on`, or the day after the last call."""
    split = split_days(history.days, on or next_day(history), settings.plan)
    targets = {str(priority): target.model_dump() for priority, target in settings.targets.items()}
    unseen = None
    # Today's allocation is a candidate anyway, and may have been edited since.
    if previous and settings.plan.keep_current and previous.origin["method"] != "current":
        unseen = (
            previous.unseen(split) if previous.terms == (settings.plan.simulator, targets) else None
        )
    split = unseen or split
    parts = len(split.train), len(split.validation), len(split.test)
    log.info("Planning %s: %d days to train, %d to choose on, %d to test", split.date, *parts)
    basis = fit_basis(history, settings, split, resolve, steps)
    check_fleet(basis)
    return PlanStudy(
        basis.with_rates(steps), previous if unseen else None, listed_posts(basis, resolve)
    )
