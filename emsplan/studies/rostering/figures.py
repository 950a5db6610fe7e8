"""A roster study's findings, summed up by roster, by hour, by time of day and by budget."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.comparison import compare
from emsplan.core.intervals import Interval, gain
from emsplan.core.operations import BLOCKS, block_of
from emsplan.core.requests import DAY_MIN, WEEK_MIN
from emsplan.core.roster import Roster
from emsplan.core.score import Score
from emsplan.studies.rostering.budget import BudgetPoint, hours_to_match
from emsplan.studies.rostering.features import RosterFeatures
from emsplan.studies.rostering.rules import HOURS, on_duty, starts_of
from emsplan.studies.rostering.study import RosterFindings


@dataclass(frozen=True)
class RosterSize:
    hours_worked: float  # a week
    hours_rostered: float
    crews: int
    least_on_duty: int
    most_on_duty: int
    starts: tuple[int, ...]  # the minutes of the day at which some crew starts


@dataclass(frozen=True, eq=False)
class HourlyNeed:
    """A value for each hour of the week, from Monday 00:00. roster.json stores these names."""

    calls: Floats
    urgent_calls: Floats
    busy_units: Floats
    crews: Floats
    baseline_crews: Floats
    gain_by_crew: Floats  # [hour, crew]: the urgent calls on time that each further crew adds


@dataclass(frozen=True)
class TimeOfDay:
    """The objective's priority in some hours of the test days."""

    start_min: int
    end_min: int
    calls: int
    before: float  # the share on time
    after: float
    gain: Interval


@dataclass(frozen=True, eq=False)
class BudgetResult:
    """How the roster for one budget of hours does on the test days."""

    size: RosterSize
    score: Score
    chosen: bool
    gain: Interval  # over the baseline
    meets_targets: bool
    within_limits: bool


def measure_roster(roster: Roster, score: Score) -> RosterSize:
    working = on_duty(roster.crews).sum(axis=0)
    return RosterSize(
        7 * score.cost.unit_hours,
        roster.hours_per_week,
        len(roster.crews),
        int(working.min()),
        int(working.max()),
        tuple(sorted(starts_of(roster.crews))),
    )


def sum_by_hour(findings: RosterFindings) -> HourlyNeed:
    need, weeks = findings.conclusion.need, findings.conclusion.need.weeks
    crews, baseline_crews = (
        on_duty(trial.strategy.roster.crews, np.arange(WEEK_MIN)).sum(axis=0).reshape(HOURS, 60)
        for trial in (findings.chosen, findings.baseline)
    )
    return HourlyNeed(
        weeks.calls.sum(axis=0),
        weeks.urgent.sum(axis=0),
        weeks.load.sum(axis=0),
        crews.mean(axis=1),
        baseline_crews.mean(axis=1),
        need.slots.gain,
    )


def compare_times_of_day(findings: RosterFindings) -> list[TimeOfDay]:
    features, comparison = findings.features, findings.comparison
    assert isinstance(features, RosterFeatures)
    block, priority = block_of(features.worlds["test"].requests.week_min), comparison.priority
    found, length_min = [], DAY_MIN // BLOCKS
    for index in range(BLOCKS):
        old, new = (
            side.outcome.take(block[side.outcome.call] == index).tally(side.targets, side.days)
            for side in (comparison.before, comparison.after)
        )
        span = index * length_min, (index + 1) * length_min
        calls = int(old.calls[:, priority - 1 : priority].sum())
        shares = old.share(priority), new.share(priority)
        found.append(TimeOfDay(*span, calls, *shares, gain(new, old, priority)))
    return found


def compare_budgets(findings: RosterFindings) -> list[BudgetResult]:
    """List the budgets in rising order, the chosen one too. Those of equal hours count once."""
    before, priority = findings.comparison.before, findings.comparison.priority
    own = BudgetPoint(findings.chosen.strategy.roster, findings.comparison.after)
    by_hours = {round(7 * p.test.cost.unit_hours): p for p in (*findings.conclusion.curve, own)}
    return [
        BudgetResult(
            measure_roster(point.roster, point.test),
            point.test,
            point is own,
            gain(point.test.tally, before.tally, priority),
            point.test.objective.meets_targets(point.test.tally),
            not compare(before, point.test).breaches,
        )
        for _, point in sorted(by_hours.items())
    ]


def estimate_hours_saved(budgets: Sequence[BudgetResult], baseline: RosterSize) -> Interval:
    """Estimate how many fewer hours a designed roster needs to do as well as the baseline."""
    match = hours_to_match([b.size.hours_worked for b in budgets], [b.gain for b in budgets])
    return Interval(*(baseline.hours_worked - at for at in (match.value, match.high, match.low)))
