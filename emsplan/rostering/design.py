"""From a budget of hours to a roster: by need, by calls per hour, or flat."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count as counting

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Floats, Ints
from emsplan.core.requests import DAY_MIN
from emsplan.core.roster import EVERY_DAY, Crew, Roster
from emsplan.errors import InfeasibleError
from emsplan.models.apportion import apportion, area_calls
from emsplan.models.problem import Limits
from emsplan.models.solver.scip import Solved
from emsplan.rostering.basis import RosterBasis
from emsplan.rostering.breaks import with_breaks
from emsplan.rostering.need import Need
from emsplan.rostering.placing import Placing
from emsplan.rostering.program import Budget, Places, pick_in_two_steps
from emsplan.rostering.rules import HOURS, Rules, duty_of, starts_of
from emsplan.rostering.weeks import Weeks
from emsplan.today.roster import with_types
from emsplan.wording import as_counted, count

OVER_BUDGET = 0.003  # the share by which the hours worked in sampled weeks may pass the budget
_UNDER_BUDGET = 0.007
_CORRECTIONS = 3
_USUAL_START_MIN = 7 * 60


@dataclass(frozen=True, eq=False)
class Design:
    crews: tuple[Crew, ...]  # with no breaks but those of today's crews
    hours: float  # worked a week, in the sampled weeks
    solved: Solved | None = None  # the program that picked its shifts


def roster_of(basis: RosterBasis, weeks: Weeks, crews: Sequence[Crew]) -> Roster:
    """With the service's meal breaks and vehicles."""
    minutes, load = basis.settings.roster.break_min, weeks.load.sum(axis=0)
    crews = with_breaks(crews, minutes, load, basis.rules.keep)
    return Roster(crews, vehicles=basis.rules.vehicles)


def measured(basis: RosterBasis, weeks: Weeks, crews: Sequence[Crew]) -> Design:
    return Design(tuple(crews), weeks.totals(roster_of(basis, weeks, crews))[1])


def baseline(basis: RosterBasis, weeks: Weeks, hours: float | None) -> Design:
    """Today's crews. Failing those, the fleet of the settings, or a flat one of these hours."""
    if basis.known:
        return measured(basis, weeks, basis.known.crews)
    settings = basis.settings
    if hours is None and settings.shifts:
        spread = [_proportional(basis, fleet.units) for fleet in settings.fleets]
        roster = with_types(Roster.in_shifts(spread, settings.shifts), settings)
        return measured(basis, weeks, roster.crews)
    if hours is None:
        return measured(basis, weeks, named(_flat(basis, settings.fleet.units), ()))
    units = min(math.ceil(hours / HOURS), basis.rules.most_on_duty)
    return _trimmed(basis, weeks, _flat(basis, units), hours)


def by_need(
    basis: RosterBasis,
    need: Need,
    hours: float,
    against: Design | None,
    starts: set[int] | None = None,
) -> Design:
    """`against` is the baseline whose limits it keeps. `starts` narrows the start times."""
    rules = basis.rules.for_hours(hours)
    picked = _within(basis, need.weeks, need.places, rules, hours, starts)
    baseline = against.crews if against else None
    crews = Placing(need, picked.crews, rules, basis.settings.objective, baseline).improve()
    return replace(measured(basis, need.weeks, named(crews, rules.today)), solved=picked.solved)


def by_calls(basis: RosterBasis, weeks: Weeks, hours: float) -> Design:
    """Crews in proportion to each hour's calls, and to each station's, under the same rules."""
    rules = basis.rules.for_hours(hours)
    station = _by_demand(basis, min(math.ceil(3 * hours / HOURS) + 1, rules.most_on_duty))
    # These are the divisors of Sainte-Laguë's rule, so the best roster is the most proportional.
    gain = weeks.calls.sum(axis=0)[:, None] / (np.arange(len(station)) + 0.5)
    return _within(basis, weeks, Places(gain, station, np.ones_like(station)), rules, hours, None)


def named(crews: Sequence[Crew], today: Sequence[Crew]) -> tuple[Crew, ...]:
    """In order of start and station. A crew that is one of today's keeps its name and break."""
    unchanged = [crew for crew in crews if crew in today]
    spare, others = [crew for crew in today if crew not in unchanged], []
    for crew in (duty_of(crew) for crew in crews if crew not in today):
        if twin := next((old for old in spare if duty_of(old) == crew), None):
            spare.remove(twin)
            unchanged.append(twin)
        else:
            others.append(crew)
    taken = {crew.name.lower() for crew in today}
    names = (f"Crew {n}" for n in counting(1) if f"crew {n}" not in taken)
    ordered = sorted(
        [*unchanged, *others],
        key=lambda c: (
            c.start_min,
            c.length_min,
            -len(c.weekdays),
            c.weekdays,
            as_counted(c.station),
        ),
    )
    return tuple(crew if crew.name else replace(crew, name=next(names)) for crew in ordered)


def _within(
    basis: RosterBasis,
    weeks: Weeks,
    places: Places,
    rules: Rules,
    hours: float,
    starts: set[int] | None,
) -> Design:
    """Overrun depends on the roster, so it is simulated and the program solved again."""
    settings, found = basis.settings, list[Design]()
    limits = Limits(settings.roster.time_limit_s, 0.0, settings.plan.seed)
    # A crew is on a job for this share of its time, and then has about half of it left.
    load = weeks.load.sum()
    overrun_hours = min(load / hours, 1) * 0.75 * load / weeks.calls.sum()
    if rules.max_changed is not None:
        overrun_hours = _overrun_hours(measured(basis, weeks, rules.today), overrun_hours) - 1e-6
    for _ in range(_CORRECTIONS):
        offered = rules.starting_at(starts) if starts else rules
        picked = pick_in_two_steps(places, offered, Budget(hours, overrun_hours), limits)
        if picked is None and not found and (starts or overrun_hours):
            picked = pick_in_two_steps(places, rules, Budget(hours, 0.0), limits)
        if picked is None:
            break
        design = measured(basis, weeks, named(picked.crews, rules.today))
        found.append(replace(design, solved=found[0].solved if found else picked.solved))
        if -_UNDER_BUDGET <= design.hours / hours - 1 <= OVER_BUDGET:
            break
        starts, overrun_hours = starts_of(design.crews), _overrun_hours(design, 0.0)
    fitting = [design for design in found if design.hours <= (1 + OVER_BUDGET) * hours]
    if fitting:
        return max(fitting, key=lambda design: design.hours)
    if found and (least := min(found, key=lambda design: design.hours)).hours <= 1.01 * hours:
        return least
    raise InfeasibleError(_why_not(rules, hours))


def _overrun_hours(design: Design, otherwise: float) -> float:
    shifts = sum(len(crew.weekdays) for crew in design.crews if not crew.permanent)
    return (design.hours - Roster(design.crews).hours_per_week) / shifts if shifts else otherwise


def _why_not(rules: Rules, hours: float) -> str:
    least, most = rules.least_cover or 1, rules.most_on_duty
    cover = f"{count(least, 'crew')} on duty at all times"
    if least > most:
        return (
            f"No roster has {cover}: the stations and vehicles hold {most}. Lower "
            "roster.least_cover, or raise fleet.capacity or fleet.vehicles."
        )
    if least * HOURS > hours:
        return (
            f"To have {cover} takes {least * HOURS:,} hours a week and their overrun, and the "
            f"budget is {hours:,.0f}. Raise the hours, or lower roster.least_cover."
        )
    bounds = [f"at most {count(rules.most_starts, 'start time')}"]
    bounds += ["the crews to keep"] * bool(rules.keep)
    bounds += [f"at most {rules.max_changed} changed"] * (rules.max_changed is not None)
    bounds += ["an advanced crew always on duty"] * rules.guards_als
    return (
        f"No roster of {hours:,.0f} hours worked a week has {cover} with the shifts, starts and "
        f"days allowed, and {' and '.join(bounds)}. Raise the hours, or loosen [roster]."
    )


def _calls(basis: RosterBasis) -> Floats:
    return area_calls(basis.world.on(basis.split.fit).requests)


def _by_demand(basis: RosterBasis, units: int) -> Ints:
    """The station of each further unit, as `proportional` adds them."""
    calls, capacity = _calls(basis), basis.rules.capacity
    if units > capacity.sum():
        raise InfeasibleError(
            f"A fleet of {units} is more than the stations hold ({capacity.sum()}). Lower the "
            "fleet, raise the capacity, or add stations."
        )
    placed, order = np.zeros_like(capacity), []
    for size in range(1, units + 1):
        grown = apportion(calls, size, capacity, placed)
        order.append(int((grown - placed).argmax()))
        placed = grown
    return np.array(order)


def _proportional(basis: RosterBasis, units: int) -> Allocation:
    names = basis.rules.stations
    return Allocation.of(names, np.bincount(_by_demand(basis, units), minlength=len(names)))


def _flat(basis: RosterBasis, units: int) -> list[Crew]:
    """Unit by unit. The day is cut into equal shifts, none over the longest allowed."""
    patterns, names = basis.rules.patterns, basis.rules.stations
    length_min = DAY_MIN // next(
        parts
        for parts in counting(1)
        if DAY_MIN % parts == 0
        if DAY_MIN // parts <= max(pattern.length_min for pattern in patterns)
    )
    allowed = starts_of(patterns)

    def shifts(first: int) -> set[int]:
        return {(first + later) % DAY_MIN for later in range(0, DAY_MIN, length_min)}

    first = min(allowed, key=lambda s: (len(shifts(s) - allowed), abs(s - _USUAL_START_MIN), s))
    fleet = Roster(tuple(Crew("", names[s]) for s in _by_demand(basis, units)))
    return [
        replace(crew, start_min=start, length_min=length_min)
        for crew in with_types(fleet, basis.settings).crews
        for start in sorted(shifts(first))
    ]


def _trimmed(basis: RosterBasis, weeks: Weeks, crews: list[Crew], hours: float) -> Design:
    """The last units stand down on some days, until the hours worked are those given."""
    whole = measured(basis, weeks, named(crews, ()))
    each, parts = whole.hours / (7 * len(crews)), DAY_MIN // crews[0].length_min
    extra = min(round((whole.hours - hours) / each), 7 * (len(crews) - parts))
    days = [set(EVERY_DAY) for _ in crews]
    for dropped in range(extra):
        unit, turn = divmod(dropped, 7 * parts)
        days[-1 - unit * parts - turn % parts].remove(6 - turn // parts)
    left = [replace(c, weekdays=tuple(sorted(d))) for c, d in zip(crews, days, strict=True) if d]
    return measured(basis, weeks, named(left, ()))
