"""Infers a named vehicle's shifts from the calls that it took and those it could have taken."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from emsplan.core.arrays import Bools, Floats, Ints, kernel
from emsplan.core.roster import EVERY_DAY

SLOT_MIN = 30
DAY_SLOTS = 48
WEEK_SLOTS = 7 * DAY_SLOTS

_OFF_RATE = 0.002  # its call rate off duty, over that on duty: stray calls and wrong call signs
_SHAPE = 2.0  # the negative binomial's: a vehicle's share of calls varies as others come and go
# The gain in log-likelihood needed to accept a start or end, a weekday off, and irregular days off.
_SWITCH_PENALTY = 6.0
_DAY_OFF_PENALTY = 4.0
_IRREGULAR_PENALTY = 25.0


@dataclass(frozen=True)
class Shift:
    start_slot: int  # of the day
    slots: int
    weekdays: tuple[int, ...] = EVERY_DAY

    def mask(self) -> Bools:
        """Mark the half-hour slots of the week that the shift covers."""
        starts = np.array(self.weekdays)[:, None] * DAY_SLOTS + self.start_slot
        on = np.zeros(WEEK_SLOTS, bool)
        on[(starts + np.arange(self.slots)) % WEEK_SLOTS] = True
        return on


def slots_on_duty(shifts: list[Shift]) -> Bools:
    masks = [np.zeros(WEEK_SLOTS, bool), *(shift.mask() for shift in shifts)]
    return np.asarray(np.any(masks, axis=0))


def infer_shifts(taken: Floats, offered: Floats) -> list[Shift]:
    """Find the likeliest shifts from the calls taken and offered in each slot of the week.

    A call counts as offered to the vehicle if it came while the vehicle had no job.
    """
    on = np.ones(WEEK_SLOTS, bool)
    shifts = [Shift(0, DAY_SLOTS)]
    for _ in range(3):  # its share of the calls on duty is known only once its hours are
        expected = offered * taken[on].sum() / max(offered[on].sum(), 1e-9)
        weekly = _log_likelihood_ratio(taken, expected)
        daily = _log_likelihood_ratio(
            *(values.reshape(7, -1).sum(axis=0) for values in (taken, expected))
        )
        same_hours = []
        for start, slots in find_runs(_viterbi_cycle(daily, _SWITCH_PENALTY)):
            by_day = [weekly[Shift(start, slots, (day,)).mask()].sum() for day in EVERY_DAY]
            if weekdays := tuple(day for day in EVERY_DAY if by_day[day] > -_DAY_OFF_PENALTY):
                same_hours.append(Shift(start, slots, weekdays))
        any_hours = _group_into_shifts(find_runs(_viterbi_cycle(weekly, _SWITCH_PENALTY)))
        shifts = max(same_hours, any_hours, key=lambda found: _score_shifts(found, weekly))
        if not shifts:
            break
        on = slots_on_duty(shifts)
    return shifts


def find_runs(on: Bools) -> list[tuple[int, int]]:
    """Return the start and length of each run of true values in a cyclic array."""
    if on.all():
        return [(0, len(on))]
    starts, ends = np.flatnonzero(on & ~np.roll(on, 1)), np.flatnonzero(~on & np.roll(on, 1))
    return [(int(start), int(((ends - start) % len(on)).min())) for start in starts]


def infer_attendance(taken: Ints, offered: Ints, working: Bools, part: Ints) -> Floats | None:
    """Return each hour's chance that the vehicle was on duty, or None if it always was.

    Some vehicles work irregular days. A hidden Markov model reads a long stretch with no call,
    while others were sent, as time off. `part` is each hour's part of the day, in which the vehicle
    has a share of the calls of its own.
    """
    share = np.bincount(part, taken) / np.maximum(np.bincount(part, offered), 1)
    always = float((taken * np.log(share[part] + 1e-12) - share[part] * offered).sum())
    share, starts, ends = 1.5 * share, 0.1, 0.1
    for _ in range(12):
        on = np.exp(taken * np.log(share[part] + 1e-12) - share[part] * offered) + 1e-300
        chance, likelihood, starts, ends = _baum_welch_step(
            on, (~working).astype(float), starts, ends
        )
        share = np.bincount(part, taken) / np.maximum(np.bincount(part, offered * chance), 1)
        ends = min(ends, 1 / 6)  # or the gaps between one shift's calls would pass for time off
    return chance if likelihood - always > _IRREGULAR_PENALTY and chance.mean() < 0.93 else None


def _log_likelihood_ratio(taken: Floats, expected: Floats) -> Floats:
    """Compare being on duty (negative binomial) with being off duty (Poisson)."""
    expected = np.maximum(expected, 1e-9)
    constant = gammaln(taken + _SHAPE) - gammaln(_SHAPE) + _SHAPE * np.log(_SHAPE)
    on = constant + taken * np.log(expected)
    on -= (taken + _SHAPE) * np.log(_SHAPE + expected)
    return np.asarray(on - taken * np.log(_OFF_RATE * expected) + _OFF_RATE * expected)


def _group_into_shifts(stretches: list[tuple[int, int]]) -> list[Shift]:
    """Merge the runs that have about the same hours into one shift on several weekdays."""
    if stretches == [(0, WEEK_SLOTS)]:
        return [Shift(0, DAY_SLOTS)]
    groups: list[list[tuple[int, int, int]]] = []
    for start, slots in stretches:
        day, slot = divmod(start, DAY_SLOTS)
        alike = (g for g in groups if abs(g[0][1] - slot) <= 3 and abs(g[0][2] - slots) <= 5)
        if slots < DAY_SLOTS and (group := next(alike, None)):
            group.append((day, slot, slots))
        else:
            groups.append([(day, slot, slots)])
    # A quiet first or last half hour makes a day look short, and nothing makes one look long.
    shifts = []
    for group in groups:
        days, starts, lengths = zip(*group, strict=True)
        slots = int(np.add(starts, lengths).max()) - min(starts)
        longest = DAY_SLOTS if len(group) > 1 else WEEK_SLOTS
        shifts.append(Shift(min(starts), min(slots, longest), days))
    return shifts


def _score_shifts(shifts: list[Shift], evidence: Floats) -> float:
    return float(evidence[slots_on_duty(shifts)].sum() - 2 * _SWITCH_PENALTY * len(shifts))


@kernel
def _viterbi_cycle(evidence: Floats, change: float) -> Bools:
    """Choose the slots with most evidence, less `change` for each start and end."""
    slots, best, best_on = len(evidence), -np.inf, np.zeros(len(evidence), np.bool_)
    for last in range(2):  # the state of the last slot, from which the cycle starts
        score, switched = np.full(2, -np.inf), np.zeros((slots, 2), np.bool_)
        score[last] = 0.0
        for slot in range(slots):
            off, on = score[0], score[1]
            switched[slot, 0], switched[slot, 1] = on - change > off, off - change > on
            score[0], score[1] = max(off, on - change), max(on, off - change) + evidence[slot]
        if score[last] > best:
            best, state = score[last], last
            for slot in range(slots - 1, -1, -1):
                best_on[slot] = state == 1
                state = 1 - state if switched[slot, state] else state
    return best_on


@kernel
def _baum_welch_step(
    on: Floats, off: Floats, starts: float, ends: float
) -> tuple[Floats, float, float, float]:
    """Return each hour's chance of duty, the log-likelihood, and new start and end rates."""
    hours = len(on)
    ahead, scale, known = np.empty(hours), np.empty(hours), starts / (starts + ends)
    for t in range(hours):
        prior = known * (1 - ends) + (1 - known) * starts
        scale[t] = prior * on[t] + (1 - prior) * off[t]
        ahead[t] = known = prior * on[t] / scale[t]
    chance, later_on, later_off, started, ended = np.empty(hours), 1.0, 1.0, 0.01, 0.01
    chance[-1] = ahead[-1]
    for t in range(hours - 2, -1, -1):
        if_on, if_off = later_on * on[t + 1] / scale[t + 1], later_off * off[t + 1] / scale[t + 1]
        started += (1 - ahead[t]) * starts * if_on
        ended += ahead[t] * ends * if_off
        later_on = (1 - ends) * if_on + ends * if_off
        later_off = starts * if_on + (1 - starts) * if_off
        chance[t] = min(ahead[t] * later_on, 1.0)
    on_duty = chance.sum()
    return chance, np.log(scale).sum(), started / (hours - on_duty + 1), ended / (on_duty + 1)
