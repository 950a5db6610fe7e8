"""The plan's cover table, scored as it is printed."""

from collections import Counter
from dataclasses import replace

from emsplan.core.comparison import compare
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Posting, Table
from emsplan.evaluation.candidates import Scores
from emsplan.evaluation.document import Json
from emsplan.planning.study import PlanStudy


def score_cover_table(study: PlanStudy, strategy: Strategy, baseline: Scores) -> Json | None:
    """Simulate a dispatcher who follows the printed table on the test days.

    The result is None if the strategy moves no unit. Tactics are never refitted, so the chosen
    strategy's are the published ones.
    """
    if not ((tactics := strategy.tactics) and tactics.posting and (table := tactics.table)):
        return None
    printed = replace(strategy, tactics=tactics.on_paper(table))
    comparison = compare(baseline.period, study.score(printed, "test").period)
    return {
        "rows": [
            {"free": free, "adds": site, "stations": dict(Counter(table.order[:free]))}
            for free, site in enumerate(table.order, 1)
        ],
        "rule": _rule(table, tactics.posting),
        "comparison": comparison.to_json(),
        "breaches": [each.text for each in comparison.breaches],
    }


def _rule(table: Table, posting: Posting) -> str:
    rule = (
        "Count the free units, standing or on the road, and read down that many lines. A line "
        "with no unit there or on its way is a gap. Send a freed unit to the highest gap within "
        f"{table.freed_km:g} km in a straight line, or else to its own station, or to the nearest "
        "with room if that is full."
    )
    if not (table.standing_km and posting.moves_per_shift):
        return f"{rule} Do not move a standing unit."
    cap = posting.moves_per_shift
    return (
        f"{rule} After each dispatch, move one standing unit that no line needs to the highest gap "
        f"within {table.standing_km:g} km"
        + (f", at most {cap:g} times a crew in 12 hours." if cap < float("inf") else ".")
    )
