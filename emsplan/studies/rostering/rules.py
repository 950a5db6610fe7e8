"""What a service can work: the shifts on offer, the bounds on a roster, and meal breaks."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import lru_cache

import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.requests import DAY_MIN, WEEK_MIN
from emsplan.core.roster import Crew, Roster
from emsplan.errors import InputError
from emsplan.ingest.files.rosters import parse_clock_time, parse_weekdays
from emsplan.settings.studies import RosterSettings
from emsplan.wording import count

HOURS = 168
ALS_SLACK = 1  # crews by which the advanced ones on duty may fall short of their share
SHORTEST_SHIFT_MIN = 360  # that gets a meal break
_STEP_MIN = 15  # between the times at which a break may start
_RETURN_MIN = 30  # a crew that is on a job starts its break late, and so ends it late


@dataclass(frozen=True, eq=False)
class RosterRules:
    patterns: tuple[Crew, ...]  # the shifts on offer, with no name and no station
    stations: tuple[str, ...]
    capacity: Ints
    max_starts: int
    least_cover: int | None = None  # None is half of the average on duty
    vehicles: int | None = None
    als_share: float | None = None  # of the hours, where there are two vehicle types
    today: tuple[Crew, ...] = ()
    keep: frozenset[str] = frozenset()
    max_changed: int | None = None
    break_min: int = 0

    @property
    def standing(self) -> tuple[Crew, ...]:
        """Today's crews that a roster must keep, or gains by keeping."""
        return tuple(c for c in self.today if self.max_changed is not None or c.name in self.keep)

    @property
    def most_starts(self) -> int:
        """A service is never held to fewer start times than its standing crews have."""
        return max(self.max_starts, len(starts_of(self.standing)))

    @property
    def most_on_duty(self) -> int:
        return min(int(self.capacity.sum()), self.vehicles or int(self.capacity.sum()))

    def for_hours(self, hours: float) -> "RosterRules":
        """Settle the least cover for a budget. The default never makes today's crews change."""
        least = int(hours / HOURS / 2)
        if self.max_changed is not None:
            least = min(least, int(on_duty(self.today).sum(axis=0).min()))
        return replace(self, least_cover=self.least_cover or max(min(least, self.most_on_duty), 1))

    def starting_at(self, starts: Iterable[int]) -> "RosterRules":
        wanted = set(starts)
        return replace(self, patterns=tuple(p for p in self.patterns if p.start_min in wanted))

    def changed(self, crews: Sequence[Crew]) -> int:
        """Count the crews that differ from today's. One that replaces another counts once."""
        old, new = (Counter(map(duty_of, side)) for side in (self.today, crews))
        return max((old - new).total(), (new - old).total())

    def broken(self, crews: Sequence[Crew]) -> str:
        """Name the first rule that these crews break, or give "" if they break none."""
        working, duties = on_duty(crews), set(map(duty_of, self.today))
        total, peak = working.sum(axis=0), count_at_peak(crews, self.stations)
        offered = {*self.patterns, *map(pattern_of, self.standing)}
        kept = Counter(duty_of(crew) for crew in self.today if crew.name in self.keep)
        advanced = working[[bool(crew.als) for crew in crews]].sum(axis=0)
        faults = {
            "a shift is not among those allowed": any(
                pattern_of(crew) not in offered and duty_of(crew) not in duties for crew in crews
            ),
            f"it has over {count(self.most_starts, 'start time')}": len(starts_of(crews))
            > self.most_starts,
            f"it has under {count(self.least_cover or 1, 'crew')} on duty at times": total.min()
            < (self.least_cover or 1),
            "it needs too many vehicles": total.max() > self.most_on_duty,
            "a station is over its capacity": (peak > self.capacity).any(),
            "a crew that must stay is changed": bool(kept - Counter(map(duty_of, crews))),
            "too many crews change": self.max_changed is not None
            and self.changed(crews) > self.max_changed,
            "it has too few advanced crews at times": self.guards_als
            and (advanced < np.maximum((self.als_share or 0) * total - ALS_SLACK, 1)).any(),
        }
        return next((fault for fault, found in faults.items() if found), "")

    @property
    def guards_als(self) -> bool:
        """Under a cap on changes, today's advanced cover has to do."""
        return bool(self.als_share) and self.max_changed is None


def patterns_of(wanted: RosterSettings) -> tuple[Crew, ...]:
    try:
        starts = sorted({start for text in wanted.starts for start in _parse_starts(text)})
        days = dict.fromkeys(map(parse_weekdays, wanted.days))
    except InputError as error:
        raise InputError(f"In [roster], {error}") from None
    lengths = sorted({round(60 * hours) for hours in wanted.shifts})
    return tuple(Crew("", "", s, n, d) for s in starts for n in lengths for d in days)


def kept_crews(wanted: RosterSettings, today: Roster | None) -> frozenset[str]:
    if today is None and (wanted.keep or wanted.max_changed is not None):
        raise InputError(
            "keep and max_changed need today's crews. Give them as fleet.roster, or as units in "
            "the stations file."
        )
    names = [crew.name for crew in today.crews] if today else []
    for name in wanted.keep:
        if name not in names:
            close = get_close_matches(name, names, n=1) or names[:1]
            raise InputError(f"Today's roster has no crew {name!r} to keep. Try {close[0]!r}.")
    return frozenset(wanted.keep)


@lru_cache(1 << 14)
def pattern_of(crew: Crew) -> Crew:
    return Crew("", "", crew.start_min, crew.length_min, crew.weekdays)


@lru_cache(1 << 14)
def duty_of(crew: Crew) -> Crew:
    """Keep only what must stay the same for a crew to count as unchanged."""
    return replace(crew, name="", break_after_min=0, break_min=0)


def starts_of(crews: Iterable[Crew]) -> set[int]:
    return {crew.start_min for crew in crews}


def weekly_hours(crew: Crew) -> float:
    return crew.length_min * len(crew.weekdays) / 60


def changes_of(crews: Iterable[Crew]) -> Ints:
    """List minute 0 of the week, and those at which one of these crews starts or ends."""
    minutes = {
        (day * DAY_MIN + pattern.start_min + end) % WEEK_MIN
        for pattern in set(map(pattern_of, crews))
        for day in pattern.weekdays
        for end in (0, pattern.length_min)
    }
    return np.array(sorted(minutes | {0}))


def on_duty(crews: Sequence[Crew], week_min: Ints | None = None) -> Bools:
    """Tell who works when, as [crew, minute]. The default is the minutes of `changes_of`."""
    at = changes_of(crews) if week_min is None else week_min
    return np.array([_on_duty_by_minute(pattern_of(crew))[at] for crew in crews]).reshape(
        -1, len(at)
    )


def count_at_peak(crews: Sequence[Crew], stations: Sequence[str]) -> Ints:
    """Count the most crews that are on duty together at each station."""
    working = on_duty(crews)
    present = np.zeros((len(stations), working.shape[1]), np.int64)
    np.add.at(present, [stations.index(crew.station) for crew in crews], working)
    return np.asarray(present.max(axis=1))


@lru_cache(2048)
def _on_duty_by_minute(pattern: Crew) -> Bools:
    return pattern.works_at(np.arange(WEEK_MIN))


def _parse_starts(text: str) -> list[int]:
    first, *rest = map(parse_clock_time, re.split(r"\s*[-–]\s*", text, maxsplit=1))
    span = (rest[0] - first) % DAY_MIN if rest else 0
    return [(first + step) % DAY_MIN for step in range(0, span + 1, 60)]


def with_breaks(
    crews: Sequence[Crew], minutes: int, load: Floats, keep: frozenset[str] = frozenset()
) -> tuple[Crew, ...]:
    """Put each crew's meal break in the middle third of its shift, when it is least missed.

    `load` is by hour of the week. Crews that have a break, or never go off duty, stay as they are.
    """
    if not minutes:
        return tuple(crews)
    slots = np.arange(0, WEEK_MIN, _STEP_MIN)
    working, busy = on_duty(crews, slots).sum(axis=0), load[slots // 60] + 1e-9
    span, found = np.arange(0, minutes + _RETURN_MIN, _STEP_MIN), []
    for crew in crews:
        due = crew.length_min >= SHORTEST_SHIFT_MIN and not (crew.permanent or crew.break_min)
        if due and crew.name not in keep:
            first = -(-crew.length_min // 3 // _STEP_MIN) * _STEP_MIN
            after = np.arange(first, max(2 * crew.length_min // 3 - minutes, first) + 1, _STEP_MIN)
            starts = np.array(crew.weekdays) * DAY_MIN + crew.start_min
            away = (after[:, None] + np.add.outer(starts, span).ravel()) % WEEK_MIN // _STEP_MIN
            best = int((busy[away] / (working[away] - 1).clip(0.01)).sum(axis=1).argmin())
            working[away[best]] -= 1
            crew = replace(crew, break_after_min=int(after[best]), break_min=minutes)
        found.append(crew)
    return tuple(found)
