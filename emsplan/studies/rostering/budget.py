"""Performance against hours, and the fewest hours that meet every target."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.comparison import compare
from emsplan.core.intervals import Interval, ratio, share
from emsplan.core.roster import Roster
from emsplan.core.score import Score
from emsplan.core.strategy import Strategy
from emsplan.errors import InfeasibleError
from emsplan.progress import log
from emsplan.studies.evaluate import evaluate
from emsplan.studies.rostering.design import RosterDesign, design_by_need
from emsplan.studies.rostering.features import RosterFeatures
from emsplan.studies.rostering.need import CrewNeed
from emsplan.studies.rostering.rules import HOURS, starts_of
from emsplan.wording import count, percent

CURVE = (0.7, 0.8, 0.9, 1.1, 1.25)  # of the budget
_STEP = 1.25
_PRECISION = 0.015
_AMPLE_UNITS = 10


@dataclass(frozen=True, eq=False)
class BudgetPoint:
    """A roster for another budget. It is not polished."""

    roster: Roster
    test: Score


def hours_to_match(hours: Sequence[float], gains: Sequence[Interval]) -> Interval:
    """Find where the gain over the baseline last rises through 0, and where its bounds do.

    `hours` rise. A crossing that lies outside them is NaN.
    """

    def crossing(values: Sequence[float]) -> float:
        below = [i for i, value in enumerate(values) if not value >= 0]
        if not below or below[-1] == len(values) - 1:
            return np.nan
        pair = slice(below[-1], below[-1] + 2)
        return float(np.interp(0, values[pair], hours[pair]))

    value, low, high = ([getattr(g, end) for g in gains] for end in ("value", "low", "high"))
    return Interval(crossing(value), crossing(high), crossing(low))


def missed_targets(score: Score, margin: bool = True) -> dict[int, str]:
    """Describe each missed target. With the margin, it must hold over its whole 95% interval."""
    targets, found = score.targets, {}
    for priority in score.kpi.by_priority:
        on_time, mean = share(score.tally, priority), ratio(*score.served(priority))
        wanted, longest = 1 - targets.late_share(priority), targets.longest_mean(priority)
        if (on_time.low if margin else on_time.value) < wanted - 1e-9:
            doubt = (
                f", and perhaps as few as {percent(on_time.low)}" if on_time.value >= wanted else ""
            )
            found[priority] = (
                f"priority {priority} has {percent(on_time.value)} within "
                f"{targets.threshold(priority):g} min{doubt}, against a target of {percent(wanted)}"
            )
        elif (mean.high if margin else mean.value) > longest:
            doubt = f", and perhaps as long as {mean.high:.1f}" if mean.value <= longest else ""
            found[priority] = (
                f"priority {priority} has a mean of {mean.value:.1f} min{doubt}, against a target "
                f"of {longest:g}"
            )
    return found


def require_reachable(features: RosterFeatures) -> None:
    """Refuse targets that are missed even with a crew always free at every station."""
    world, rules = features.worlds["validation"], features.rules
    ample = _AMPLE_UNITS + round(3 * features.demand.calls_per_week / HOURS / len(rules.stations))
    units = Allocation.of(rules.stations, np.full(len(rules.stations), ample))
    always = replace(world, model=replace(world.model, out_of_service=0.0))
    best = evaluate(Strategy.flat(units), always)
    if missed := missed_targets(best, margin=False):
        priority = min(missed)
        raise InfeasibleError(
            "No roster can meet the targets. Even with a crew always free at every station, "
            f"{'; '.join(missed.values())}. The other {percent(1 - best.tally.share(priority))} of "
            f"priority {priority} calls are too far from any station, or lose too long before a "
            f"crew sets off. The target share would be reached within "
            f"{best.alpha_min(priority):.1f} min. Add stations with `emsplan site`, or change "
            "[targets]."
        )


def fewest_hours(
    features: RosterFeatures, need: CrewNeed, start: RosterDesign
) -> tuple[float, RosterDesign]:
    """Bisect for the fewest hours that meet the targets on the validation days.

    Against today's roster, the limits must hold too.
    """
    world, against = features.worlds["validation"], start if features.known else None
    before = against and evaluate(Strategy(against.roster), world)
    met, faults = dict[float, RosterDesign](), list[str]()
    starts: set[int] | None = None

    def meets(hours: float) -> bool:
        nonlocal starts
        try:
            design = design_by_need(features, need, hours, against, starts)
        except InfeasibleError as error:
            faults[:] = [str(error).removesuffix(".")]
            return False
        score, starts = evaluate(Strategy(design.roster), world), starts_of(design.crews)
        over = compare(before, score).breaches if before else ()
        faults[:] = [*missed_targets(score).values(), *(b.text.removesuffix(".") for b in over)]
        log.info("%s hours a week: %s", f"{design.hours:,.0f}", "missed" if faults else "met")
        if not faults:
            met[hours] = design
        return not faults

    most = features.rules.most_on_duty
    if (hours := least_passing(meets, start.hours, HOURS, 1.05 * most * HOURS)) is None:
        raise InfeasibleError(
            f"No roster meets the targets with a margin for chance. With up to "
            f"{count(most, 'crew')} on duty, all that the stations and vehicles hold: "
            f"{'; '.join(faults)}. Raise fleet.capacity or fleet.vehicles, add stations with "
            "`emsplan site`, export a longer log, or change [targets] or [roster]."
        )
    return met[hours].hours, met[hours]


def least_passing(
    passes: Callable[[float], bool], first: float, least: float, most: float
) -> float | None:
    """Step out from `first` until one value passes and one fails, and then bisect."""
    low, high, value, step = None, None, min(first, most), _STEP
    while low is None or high is None:
        if passes(value):
            high, value = value, value / step
            low = least if low is None and value <= least else low
        elif value >= most:
            return None
        else:
            low, value = value, min(value * step, most)
        step *= 1.1
    while high > (1 + _PRECISION) * low:
        middle = (low + high) / 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high
