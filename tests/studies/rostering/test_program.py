"""The integer program against every roster of a small case, and the parts around it by hand."""

import math
from collections import Counter
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from pytest import approx

from emsplan.core.intervals import Interval
from emsplan.core.roster import EVERY_DAY, Crew
from emsplan.models.problem import SolverLimits
from emsplan.studies.rostering.budget import hours_to_match, least_passing
from emsplan.studies.rostering.need import none_free
from emsplan.studies.rostering.program import HoursBudget, Slots, solve_program
from emsplan.studies.rostering.rules import RosterRules, with_breaks
from emsplan.studies.rostering.weeks import spread_load

STATIONS = ("A", "B")
MOST_CREWS = 4  # that a case's budget can pay for


def small_case(seed):
    rng = np.random.default_rng(seed)
    shifts = [(7, 12), (19, 12), (10, 14), (7, 24)]
    patterns = [Crew("", "", 60 * start, 60 * hours) for start, hours in shifts]
    patterns[2] = replace(patterns[2], weekdays=(0, 1, 2, 3, 4, 6))
    today = (Crew("day", "A", 420, 720), Crew("night", "A", 1140, 720))
    rules = RosterRules(
        tuple(patterns),
        STATIONS,
        rng.integers(1, 3, 2),
        max_starts=int(rng.integers(1, 4)),
        least_cover=1 + (seed % 5 == 4),
        vehicles=[None, 2][rng.integers(2)],
        today=today,
        keep=frozenset(["night"] * (seed % 3 == 1)),
        max_changed=1 if seed % 3 == 2 else None,
    )
    gain = -np.sort(-rng.random((168, 4)) * rng.random(4), axis=1)
    slots = Slots(gain, np.array([0, 1, 1, 0]), np.ones(4, int))
    return slots, rules, HoursBudget(rng.uniform(250, 415), 0.25)


def hours_of(crew):
    first = crew.start_min // 60
    return [(24 * d + first + h) % 168 for d in crew.weekdays for h in range(crew.length_min // 60)]


def worth(crews, slots, rules, budget):
    """Hour by hour, from the rules as the manual states them. None for a roster that breaks one."""
    present = np.zeros((2, 168), int)
    for crew in crews:
        present[STATIONS.index(crew.station), hours_of(crew)] += 1
    ends = sum(len(crew.weekdays) for crew in crews if crew.length_min < 1440)
    new = Counter(replace(crew, name="") for crew in crews)
    old = Counter(replace(crew, name="") for crew in rules.today)
    changed = max((new - old).total(), (old - new).total())
    if (
        present.sum() + ends * budget.overrun_hours > budget.hours
        or present.sum(axis=0).min() < rules.least_cover
        or present.sum(axis=0).max() > (rules.vehicles or 9)
        or (present.max(axis=1) > rules.capacity).any()
        or len({c.start_min for c in crews}) > max(rules.max_starts, 2 * bool(rules.max_changed))
        or any(replace(c, name="") not in new for c in rules.today if c.name in rules.keep)
        or changed > (rules.max_changed or 9)
    ):
        return None
    rank = np.array([0, 0, 1, 1])
    return float((slots.gain * (rank < present[slots.station].T)).sum())


@pytest.mark.parametrize("seed", range(15))
def test_the_program_finds_the_best_of_all_rosters(seed):
    slots, rules, budget = case = small_case(seed)
    options = [replace(p, station=station) for p in rules.patterns for station in STATIONS]
    rosters = [
        crews
        for size in range(1, MOST_CREWS + 1)
        for crews in combinations_with_replacement(options, size)
    ]
    worths = [worth(crews, *case) for crews in rosters]
    allowed = [found for found in worths if found is not None]
    picked = solve_program(slots, rules, budget, SolverLimits(60, 0, 0))
    assert (picked is None) == (not allowed)
    if picked:
        assert picked.solved.objective == approx(max(allowed))
        assert worth(picked.crews, *case) == approx(max(allowed))
    # Polishing has its own check of the same rules, which knows no budget.
    for crews in rosters[::7]:
        assert bool(rules.broken(crews)) == (
            worth(crews, slots, rules, HoursBudget(1e9, 0)) is None
        )


def test_advanced_crews_keep_their_share_of_hours_and_cover_the_whole_day():
    patterns = tuple(Crew("", "", 60 * start, 720) for start in (7, 19))
    rules = RosterRules(patterns, ("A",), np.array([9]), 2, 1, als_share=1 / 3)
    by_day = np.where((np.arange(168) - 7) % 24 < 12, 10.0, 1.0)
    slots = Slots(np.outer(by_day, 1 / np.arange(1, 7)), None, np.ones(6, int))
    crews = solve_program(slots, rules, HoursBudget(6 * 84, 0), SolverLimits(60, 0, 0)).crews
    assert Counter((c.start_min // 60, c.als) for c in crews) == {
        (7, True): 1,
        (7, False): 4,
        (19, True): 1,
    }


def test_a_job_loads_the_hours_that_it_runs_into():
    calls = np.zeros(168)
    calls[167] = 2
    load = spread_load(calls, np.array([0.5]), np.array([2.0]), np.ones(1))
    assert load[[167, 0, 1]] == approx([1, 2, 1])
    assert load.sum() == approx(4)


def test_a_station_turns_calls_away_by_erlangs_formula():
    assert none_free(3, 2.0, 0.0) == approx(8 / 6 / (1 + 2 + 2 + 8 / 6))
    assert none_free(2, 0.0, 0.3) == approx(0.09)
    assert none_free(0, 1.0, 0.0) == 1


def test_breaks_are_staggered_in_the_middle_of_a_shift():
    crews = [Crew(str(n), "A", 420, 720) for n in range(3)]
    crews += [Crew("short", "A", 420, 240), Crew("always", "A"), Crew("kept", "A", 420, 720)]
    rested = with_breaks(crews, 30, np.ones(168), frozenset(["kept"]))
    assert list(rested[3:]) == crews[3:]
    due = sorted(crew.break_after_min for crew in rested[:3])
    assert due[0] >= 240
    assert due[-1] + 30 <= 480
    assert min(np.diff(due)) >= 30
    assert {(crew.break_min, crew.weekdays) for crew in rested[:3]} == {(30, EVERY_DAY)}


@pytest.mark.parametrize("least", [180, 700, 1000, 4900])
def test_the_search_ends_just_above_the_fewest_hours(least):
    assert least <= least_passing(lambda hours: hours >= least, 1000, 168, 5000) <= 1.015 * least


def test_the_search_gives_up_at_the_most_hours():
    assert least_passing(lambda hours: hours > 5000, 1000, 168, 5000) is None


def test_the_hours_that_match_the_baseline_lie_where_the_gain_crosses_zero():
    gains = [Interval(g, g - 0.04, g + 0.01) for g in (-0.03, -0.01, 0.03)]
    found = hours_to_match([100, 200, 300], gains)
    assert (found.value, found.low) == approx((225, 200))
    assert math.isnan(found.high)
