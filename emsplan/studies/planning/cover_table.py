"""The plan's cover table, scored as it is printed."""

from dataclasses import replace

from emsplan.core.comparison import Comparison, compare
from emsplan.core.strategy import Strategy
from emsplan.studies.candidates import Scores
from emsplan.studies.planning.study import PlanStudy


def score_cover_table(study: PlanStudy, strategy: Strategy, baseline: Scores) -> Comparison | None:
    """Simulate a dispatcher who follows the printed table on the test days.

    The result is None if the strategy moves no unit. Tactics are never refitted, so the chosen
    strategy's are the published ones.
    """
    if not ((tactics := strategy.tactics) and tactics.posting and (table := tactics.table)):
        return None
    printed = replace(strategy, tactics=tactics.on_paper(table))
    return compare(baseline.period, study.score(printed, "test").period)
