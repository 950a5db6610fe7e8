"""What each lever adds and costs, whether or not the service allows it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from emsplan.core.comparison import compare
from emsplan.core.intervals import gain
from emsplan.evaluation.candidates import Candidate
from emsplan.evaluation.document import Json
from emsplan.evaluation.steps import Steps
from emsplan.evaluation.study import simulate
from emsplan.joint import method as joint
from emsplan.planning.levers import lever_objection, levers_used
from emsplan.planning.previous import PREVIOUS
from emsplan.planning.study import PlanFindings, PlanStudy
from emsplan.settings.levers import LEVERS


def climb(study: PlanStudy, findings: PlanFindings, steps: Steps) -> Iterator[Json]:
    """A rung is `joint` with one more lever, against the baseline on the test period."""
    settings, baseline = study.basis.settings, findings.baseline
    searches = [c for c in findings.trials if c.method in (joint.JOINT, joint.CAUTIOUS)]
    own = searches[-1] if searches else None
    others = [c for c in findings.trials if c not in searches and c.method != PREVIOUS]
    below: Sequence[Candidate] = ()
    last = baseline.test.period
    for height, lever in enumerate(LEVERS, 1):
        levers = LEVERS[:height]
        if own and levers == settings.plan.levers:
            rung = own
        else:
            starts = [
                replace(
                    c, excluded=study.objection(c) or lever_objection(s, baseline.strategy, levers)
                )
                for c in (*others, *below)
                if (s := c.strategy)
            ]
            rung = study.searching(steps, starts, levers).result()
        strategy = rung.strategy or baseline.strategy
        name = f"simulate the ladder to {lever}"
        score = steps.submit(name, simulate, study, strategy, "test").result().period
        comparison = compare(baseline.test.period, score)
        yield {
            "lever": lever,
            "allowed": lever in settings.plan.levers,
            "used": lever in levers_used(strategy, baseline.strategy),
            "comparison": comparison.to_json(),
            "adds": gain(score.tally, last.tally, comparison.priority).to_json(),
            "breaches": [breach.text for breach in comparison.breaches],
            "message": rung.message,
        }
        below, last = [rung], score
