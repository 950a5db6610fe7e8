"""What each lever adds and costs, whether or not the service allows it: `plan --ladder`."""

from collections.abc import Sequence
from dataclasses import dataclass

from emsplan.core.comparison import Comparison, compare
from emsplan.core.intervals import Interval, gain
from emsplan.settings.plan import LEVERS
from emsplan.studies import joint
from emsplan.studies.candidates import Candidate, ScoredCandidate
from emsplan.studies.planning.differences import levers_used
from emsplan.studies.planning.previous import PREVIOUS
from emsplan.studies.planning.study import PlanStudy


@dataclass(frozen=True, eq=False)
class LeverGain:
    """The best strategy found with one lever and all those before it. plan.json stores it."""

    lever: str
    allowed: bool
    used: bool
    comparison: Comparison  # with the baseline
    adds: Interval  # to the share on time of the lever before
    message: str


@dataclass(frozen=True, eq=False)
class LeverGains:
    rows: list[LeverGain]
    cut_short: bool  # A time limit ended one of the searches, so the rows are not cached.


def measure_levers(
    study: PlanStudy, candidates: Sequence[Candidate], baseline: ScoredCandidate[Candidate]
) -> LeverGains:
    """Run the joint search with one more lever each time, and score it on the test period.

    Each search starts from the plan's `candidates` and from the search before it. Where the
    levers are just the plan's own, the plan's search is used again.
    """
    allowed = study.features.settings.plan.levers
    own = [c for c in candidates if c.method in (joint.JOINT, joint.CAUTIOUS)]
    others = [c for c in candidates if c not in own and c.method != PREVIOUS]
    searches: list[Candidate] = []
    rows: list[LeverGain] = []
    before = baseline.test.period
    for number, lever in enumerate(LEVERS, 1):
        levers = LEVERS[:number]
        if own and levers == allowed:
            found = own[-1]
        else:
            starts = study.warm_starts([*others, *searches[-1:]], levers)
            found = joint.solve(study.features, levers, starts, study.posts)
        strategy = found.strategy or baseline.strategy
        score = study.score(strategy, "test").period
        comparison = compare(baseline.test.period, score)
        used = lever in levers_used(strategy, baseline.strategy)
        adds = gain(score.tally, before.tally, comparison.priority)
        rows.append(LeverGain(lever, lever in allowed, used, comparison, adds, found.message))
        searches.append(found)
        before = score
    return LeverGains(rows, any(found.cut_short for found in searches))
