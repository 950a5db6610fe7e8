"""Meal breaks: each in the middle third of its shift, when its crew is least missed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emsplan.core.arrays import Floats
from emsplan.core.requests import DAY_MIN, WEEK_MIN
from emsplan.core.roster import Crew
from emsplan.studies.rostering.rules import on_duty

SHORTEST_SHIFT_MIN = 360
_STEP_MIN = 15
_RETURN_MIN = 30  # a crew that is on a job starts its break late, and so ends it late


def with_breaks(
    crews: Sequence[Crew], minutes: int, load: Floats, keep: frozenset[str] = frozenset()
) -> tuple[Crew, ...]:
    """`load` is by hour of the week. Crews that have a break, or never go off duty, are left."""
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
