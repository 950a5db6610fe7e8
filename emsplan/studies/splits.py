"""Train, validation and test days: whole days, in time order."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

from emsplan.errors import InputError
from emsplan.ingest.history import History
from emsplan.settings import Settings
from emsplan.settings.plan import PlanSettings

# Fewer same weekdays than this leave under two days each to choose on and to score on.
MIN_WEEKDAYS = 8
MIN_DAYS = 3
FIRST_DAY, LAST_DAY = date(1900, 1, 1), date(2199, 12, 31)
MOST_DAYS_IN_RANGE = 1096  # three years
MOST_DAYS_PAST_LOG = 92  # in one range; all of them are planned from the same calls

Part = Literal["validation", "test"]
Days = tuple[date, ...]


@dataclass(frozen=True)
class Split:
    date: date  # the day planned for
    train: Days
    validation: Days
    test: Days
    fit: Days  # every weekday before validation starts: all that a fit may learn from
    history: Days  # every usable day before `date`
    notes: tuple[str, ...] = ()

    def period(self, part: Part) -> Days:
        """Give all the days of that part's weeks, whatever the weekday, for less noise."""
        if part == "test":
            return tuple(day for day in self.history if day >= self.test[0])
        return tuple(day for day in self.history[len(self.fit) :] if day < self.test[0])

    @property
    def unseen(self) -> Days:
        """Every day that the fit has not seen."""
        return self.history[len(self.fit) :]

    def without_validation(self) -> "Split":
        """Train on the validation days too, for a study that chooses on sampled weeks."""
        train = self.train + self.validation
        return replace(self, train=train, validation=(), fit=self.fit + self.period("validation"))

    def all_training(self) -> "Split":
        train = self.train + self.validation + self.test
        return replace(self, train=train, validation=(), test=(), fit=self.history)

    def to_json(self) -> dict[str, list[str]]:
        parts = {"train": self.train, "validation": self.validation, "test": self.test}
        return {name: [day.isoformat() for day in days] for name, days in parts.items()}


def next_day(history: History) -> date:
    """The day after the last call."""
    last: date = history.calls["day"].max()  # type: ignore[assignment]
    return last + timedelta(days=1)


def check_day(day: date) -> None:
    if not FIRST_DAY <= day <= LAST_DAY:
        raise InputError(
            f"{day} cannot be planned. Give a date from {FIRST_DAY.year} to {LAST_DAY.year}."
        )


def days_in_range(first: date, last: date, log_ends: date = LAST_DAY) -> Days:
    """List the days of a back-test, and refuse a range that is surely a mistake."""
    check_day(first)
    check_day(last)
    if last < first:
        raise InputError(f"The range ends on {last}, before it starts on {first}. Swap the dates.")
    days = tuple(first + timedelta(days=i) for i in range((last - first).days + 1))
    if len(days) > MOST_DAYS_IN_RANGE:
        raise InputError(
            f"{first} to {last} is {len(days):,} days, and one back-test plans at most "
            f"{MOST_DAYS_IN_RANGE:,}. Check the years, or split the range."
        )
    if (past := sum(day > log_ends for day in days)) > MOST_DAYS_PAST_LOG:
        raise InputError(
            f"The log ends on {log_ends}, and {past:,} days of the range lie after that. At most "
            f"{MOST_DAYS_PAST_LOG} may. End the range earlier, or export a longer log."
        )
    return days


def split_all_days(history: History, settings: Settings) -> Split:
    """Split the whole log, for a study whose answer must hold on every weekday."""
    return split_days(history.days, next_day(history), settings.plan, by_weekday=False)


def split_days(
    days: Sequence[date], on: date, settings: PlanSettings, *, by_weekday: bool = True
) -> Split:
    """Split the days before `on`: those of its weekday, or all of them when they are too few."""
    check_day(on)
    history = tuple(sorted(day for day in days if day < on)[-settings.history_days :])
    if len(history) < MIN_DAYS:
        raise InputError(
            f"The log has {len(history)} whole day(s) before {on}, and train, validation and test "
            f"days need at least {MIN_DAYS}. Export a longer log, or plan for a later date."
        )
    used, notes = history, []
    if by_weekday:
        same = tuple(day for day in history if day.weekday() == on.weekday())
        if len(same) >= MIN_WEEKDAYS:
            used = same
        else:
            notes.append(
                f"The log has only {len(same)} {calendar.day_name[on.weekday()]}(s), and weekday "
                f"slices need {MIN_WEEKDAYS}: all {len(history)} days are pooled instead."
            )
    test = min(max(1, round(len(used) * settings.test_share)), len(used) - 2)
    validation = min(max(1, round(len(used) * settings.validation_share)), len(used) - test - 1)
    train = len(used) - validation - test
    fit = tuple(day for day in history if day < used[train])
    return Split(on, used[:train], used[train:-test], used[-test:], fit, history, tuple(notes))
