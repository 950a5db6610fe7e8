"""The report of a roster study: the crews to put on duty, and what the hours buy."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from emsplan.core.comparison import Comparison, compare
from emsplan.core.intervals import Interval
from emsplan.core.objective import EQUAL_HOURS
from emsplan.ingest.files.rosters import format_roster_rows
from emsplan.report.study import ROSTER_NAMES, StudyReport
from emsplan.report.tables import Cell, Row, gain_cell, noted_cell, target_cell
from emsplan.report.verdict import Answer, Tile, gain_tile, on_time_text
from emsplan.studies.candidates import ScoredCandidate
from emsplan.studies.rostering import figures
from emsplan.studies.rostering.budget import missed_targets
from emsplan.studies.rostering.features import RosterFeatures
from emsplan.studies.rostering.figures import BudgetResult, RosterSize, TimeOfDay
from emsplan.studies.rostering.study import FOLLOWING, HoursCurve, RosterCandidate
from emsplan.wording import clock, count, percent, share_text

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_LEAST_SPENT = 0.97  # of the budget; a roster that works less is warned of


class RosterReport(StudyReport[RosterCandidate, HoursCurve]):
    method_summaries: ClassVar = {
        "current": "The baseline’s crews, as they are.",
        "proportional": "Assumed: a flat fleet, with units in proportion to demand.",
        "program": (
            "Shifts and stations from the integer program, then stations by a queueing model."
        ),
        "polished": "The same, after the changes that the simulator found better.",
        "cautious": "As program, held to half of each limit.",
        FOLLOWING: "Crews in proportion to the calls of each hour and each station.",
    }

    @property
    def features(self) -> RosterFeatures:
        assert isinstance(self.findings.features, RosterFeatures)
        return self.findings.features

    @property
    def versus(self) -> str:
        if self.roster_source:
            return ROSTER_NAMES.get(self.roster_source, "today's roster")
        size = self.size(self.baseline)
        flat = size.most_on_duty - size.least_on_duty <= 1
        return "an assumed flat fleet" if flat else "an assumed fleet in shifts"

    def size(self, trial: ScoredCandidate[RosterCandidate]) -> RosterSize:
        return figures.measure_roster(trial.strategy.roster, trial.test.period)

    @property
    def crews_changed(self) -> int | None:
        """How many of today's crews change, or None if they are not known."""
        rules, crews = self.features.rules, self.published.roster.crews
        return rules.changed(crews) if self.features.known else None

    @cached_property
    def against_following(self) -> Comparison | None:
        """The choice against a roster whose crews follow the calls of each hour."""
        following = self.findings.choice.best.get(FOLLOWING)
        if following is None:
            return None
        return compare(self.findings.scored[following].test.period, self.comparison.after)

    @cached_property
    def times_of_day(self) -> list[TimeOfDay]:
        return figures.compare_times_of_day(self.findings)

    @property
    def _losing_times(self) -> list[TimeOfDay]:
        return [each for each in self.times_of_day if each.gain.tone == "bad"]

    @cached_property
    def comparison(self) -> Comparison:
        """A roster moves hours about, so its verdict also weighs the times of day that lose."""
        spans: dict[int, int] = {}  # the start of each unbroken span, by its end
        for each in self._losing_times:
            spans[each.end_min] = spans.pop(each.start_min, each.start_min)
        hours = (f"from {clock(start)} to {clock(end)}" for end, start in spans.items())
        return replace(self.findings.comparison, losing_hours=tuple(hours))

    @cached_property
    def budgets(self) -> list[BudgetResult]:
        return figures.compare_budgets(self.findings)

    @property
    def hours_saved(self) -> Interval:
        return figures.estimate_hours_saved(self.budgets, self.size(self.baseline))

    @cached_property
    def answer(self) -> Answer:
        new, old, tiles = self.size(self.chosen), self.size(self.baseline), []
        on_duty = _describe_on_duty(new)
        action, more = f"Put {on_duty} crews on duty, for {new.hours_worked:,.0f} hours a week", ""
        if self.keeps_baseline:
            action, more = f"Keep {self.versus}", "Within the limits, nothing was clearly better."
        following = self.against_following
        if following and self.priority in following.gain and self.method != FOLLOWING:
            label = "against crews that follow calls per hour"
            tiles.append(gain_tile(following.gain[self.priority], label))
        if changed := self.crews_changed:
            label = f"to crews, from {old.crews} before to {new.crews}"
            tiles.append(Tile(count(changed, "change"), label))
        return self._make_answer(
            action,
            f"its {count(new.crews, 'crew')}",
            more=more,
            tiles=tiles,
            # A roster for fewer hours is not meant to gain.
            doubt="" if new.hours_worked < (1 - EQUAL_HOURS) * old.hours_worked else None,
        )

    @property
    def hours_summary(self) -> str:
        if not self.settings.roster.meet_targets:
            return self._describe_hours_saved()
        return (
            "The fewest hours found to meet every target are "
            f"{self.findings.conclusion.hours:,.0f} a week: on the validation days, within the "
            f"limits, and at the worse end of each 95% interval. {self._describe_hours_saved()}"
        )

    def _describe_hours_saved(self) -> str:
        saved, worked = self.hours_saved, self.size(self.baseline).hours_worked
        matches = f"matches {self.versus} on priority {self.priority}"
        if math.isnan(saved.value):
            first, last = self.budgets[0].size.hours_worked, self.budgets[-1].size.hours_worked
            if self.budgets[-1].gain.value < 0:
                return f"No roster of up to {last:,.0f} hours a week {matches}."
            return f"The smallest roster tried, of {first:,.0f} hours a week, {matches}."
        low, high = (
            "beyond the budgets tried" if math.isnan(end) else f"{worked - end:,.0f}"
            for end in (saved.high, saved.low)
        )
        hours, difference = worked - saved.value, abs(saved.value)
        text = (
            f"A roster of about {hours:,.0f} hours a week {matches}: {difference:,.0f} "
            f"{'fewer' if saved.value >= 0 else 'more'}, or {difference / worked:.0%}. "
            f"Chance allows from {low} to {high}."
        )
        smaller = [budget for budget in self.budgets if budget.size.hours_worked <= hours]
        if smaller and not smaller[-1].within_limits:
            text += " So few hours may break a limit."
        return text

    def tabulate_shifts(self) -> list[Row]:
        """Gather the published crews by shift and vehicle type."""
        shifts: dict[Cell, Counter[str]] = defaultdict(Counter)
        for row in format_roster_rows(self.published.roster):
            kind = f", {row['type'].upper()}" if row["type"] else ""
            hours = f"{row['start']}, {row['hours']:g} h{kind}"
            shift = noted_cell(hours, row["days"] or "every day")
            shifts[shift][self.names[row["station"]]] += 1
        rows: list[Row] = []
        for shift, crews in shifts.items():
            stations = ", ".join(f"{name} ×{n}" if n > 1 else name for name, n in crews.items())
            total = str(crews.total())
            rows.append({"Shift": shift, "Crews": total, "Stations": Cell(stations, "text")})
        return rows

    def tabulate_methods(self) -> list[Row]:
        aim, before = f"Priority {self.priority} on time\n", self.comparison.before
        return [
            {
                "Roster": self._method_cell(trial),
                "Hours worked": f"{self.size(trial).hours_worked:,.0f}",
                "Crews on duty": _describe_on_duty(self.size(trial)),
                f"{aim}Validation days": on_time_text(trial.validation.period, self.priority),
                f"{aim}Test days": on_time_text(trial.test.period, self.priority),
                f"{aim}Gain, points": self._gain_cell(trial, self.gain(trial.test.period, before)),
            }
            for trial in self.findings.best
        ]

    def tabulate_budgets(self) -> list[Row]:
        return [
            {
                "Hours worked a week": noted_cell(
                    f"{each.size.hours_worked:,.0f}", chosen=each.chosen
                ),
                "Crews on duty": _describe_on_duty(each.size),
                f"Priority {self.priority} on time": share_text(self.share(each.score)),
                "Points against the baseline": gain_cell(each.gain),
                "Every target": target_cell(each.meets_targets),
                "Limits": Cell("kept", "noise") if each.within_limits else Cell("broken", "bad"),
            }
            for each in self.budgets
        ]

    def _extend_warnings(self, common: list[str]) -> Iterator[str]:
        missed = missed_targets(self.comparison.after, margin=False).get(self.priority)
        if missed and self.settings.roster.meet_targets:
            yield f"On the test days, {missed}. Allow more hours than these."
        if named := "; ".join(
            f"from {clock(each.start_min)} to {clock(each.end_min)}, {percent(each.before)} to "
            f"{percent(each.after)}"
            for each in self._losing_times
        ):
            yield (
                f"Priority {self.priority} is clearly less often on time than with {self.versus} "
                f"{named}. Raise roster.least_cover to protect the quiet hours."
            )
        new, old = self.size(self.chosen), self.size(self.baseline)
        if new.hours_worked < _LEAST_SPENT * (budget := self.findings.conclusion.hours):
            yield (
                f"The roster works only {new.hours_worked:,.0f} of the {budget:,.0f} hours: the "
                "vehicles, the stations' capacity or the rules in [roster] leave no room for "
                "another shift."
            )
        if self.features.rules.vehicles is None and new.most_on_duty > old.most_on_duty:
            yield (
                f"This roster needs {new.most_on_duty} vehicles at its peak, and {self.versus} "
                f"{old.most_on_duty}. If the service has fewer, set fleet.vehicles and run again."
            )
        yield from common

    def _own_notes(self) -> Iterator[str]:
        demand, wanted = self.features.demand, self.settings.roster
        calls = f"The roster is for {demand.calls_per_week:,.0f} calls a week"
        grown = "" if wanted.growth == 1 else f", times {wanted.growth:g}"
        if wanted.period:
            tested = "The log is too short to test a trend or a season so far ahead."
            if error := demand.errors.get(demand.method):
                tested = f"As far ahead, it was out by about {error:.0%} on earlier periods."
            yield (
                f"{calls}: the forecast for {wanted.period[0]} to {wanted.period[1]}, by the log's "
                f"{demand.method}{grown}. {tested} That one figure comes from the whole log, test "
                "days included."
            )
        else:
            yield f"{calls}: the mean of the eight weeks before the test days{grown}."
        if wanted.period or grown:
            yield "Calls were added to the real days, or left out at random, to match that demand."
        if self.roster_source is None:
            yield (
                "Today's roster is not given, so the baseline is assumed: units in proportion to "
                "demand. Set fleet.roster to compare with the true one."
            )
        if wanted.break_min:
            yield (
                f"Each shift of 6 hours or more has a paid break of {wanted.break_min} minutes, in "
                "the baseline too. Crews that never go off duty, and those to be kept, are left as "
                "given."
            )


def _describe_on_duty(size: RosterSize) -> str:
    least, most = size.least_on_duty, size.most_on_duty
    return str(most) if least == most else f"{least} to {most}"
