"""From a budget of hours to a roster: by need, by calls per hour, or flat."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count as counting

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.arrays import Ints
from emsplan.core.requests import DAY_MIN
from emsplan.core.roster import EVERY_DAY, Crew, Roster
from emsplan.errors import InfeasibleError
from emsplan.fit.today.roster import assign_crew_types
from emsplan.models.apportion import apportion, count_nearest_calls
from emsplan.models.problem import SolverLimits
from emsplan.models.solver.scip import Solved
from emsplan.settings import Settings
from emsplan.studies.rostering.features import RosterFeatures
from emsplan.studies.rostering.need import CrewNeed
from emsplan.studies.rostering.placing import StationSearch
from emsplan.studies.rostering.program import HoursBudget, Slots, pick_in_two_steps
from emsplan.studies.rostering.rules import HOURS, RosterRules, duty_of, starts_of
from emsplan.studies.rostering.weeks import SampledWeeks
from emsplan.wording import count, natural_sort_key

OVER_BUDGET = 0.003  # the share by which the hours worked in sampled weeks may pass the budget
_UNDER_BUDGET = 0.007
_CORRECTIONS = 3
_USUAL_START_MIN = 7 * 60


@dataclass(frozen=True, eq=False)
class RosterDesign:
    crews: tuple[Crew, ...]  # with no breaks but those of today's crews
    roster: Roster  # the same crews with their breaks
    hours: float  # worked a week, in the sampled weeks
    solved: Solved | None = None  # the program that picked its shifts


def measure_hours(weeks: SampledWeeks, crews: Sequence[Crew]) -> RosterDesign:
    roster = weeks.make_roster(crews)
    return RosterDesign(tuple(crews), roster, weeks.totals(roster)[1])


def name_and_measure(
    weeks: SampledWeeks, crews: Sequence[Crew], solved: Solved | None = None
) -> RosterDesign:
    return replace(measure_hours(weeks, _name_crews(crews, weeks.rules.today)), solved=solved)


def design_baseline(
    features: RosterFeatures, weeks: SampledWeeks, hours: float | None
) -> RosterDesign:
    """Take today's crews or, failing those, the settings' fleet or a flat one of these hours."""
    if features.known:
        return measure_hours(weeks, features.known.crews)
    settings = features.settings
    if hours is None and settings.shifts:
        names = features.rules.stations
        placed = (_order_by_demand(features, fleet.units) for fleet in settings.fleets)
        spread = [Allocation.of(names, np.bincount(at, minlength=len(names))) for at in placed]
        roster = assign_crew_types(Roster.in_shifts(spread, settings.shifts), settings)
        return measure_hours(weeks, roster.crews)
    if hours is None:
        return name_and_measure(weeks, _list_flat_crews(features, settings.fleet.units))
    units = min(math.ceil(hours / HOURS), features.rules.most_on_duty)
    return _trim_to_hours(weeks, _list_flat_crews(features, units), hours)


def design_by_need(
    features: RosterFeatures,
    need: CrewNeed,
    hours: float,
    against: RosterDesign | None,
    starts: set[int] | None = None,
) -> RosterDesign:
    """Design a roster that keeps the limits `against` a baseline. `starts` narrows the starts."""
    rules, baseline = features.rules.for_hours(hours), against.crews if against else None
    picked = _pick_within_hours(features.settings, need.weeks, need.slots, hours, starts)
    search = StationSearch(need, picked.crews, rules, features.settings.objective, baseline)
    return name_and_measure(need.weeks, search.improve(), picked.solved)


def design_by_calls(features: RosterFeatures, weeks: SampledWeeks, hours: float) -> RosterDesign:
    """Put crews in proportion to each hour's calls and each station's, under the same rules."""
    most = min(math.ceil(3 * hours / HOURS) + 1, features.rules.most_on_duty)
    station = _order_by_demand(features, most)
    # These are the divisors of Sainte-Laguë's rule, so the best roster is the most proportional.
    gain = weeks.calls.sum(axis=0)[:, None] / (np.arange(len(station)) + 0.5)
    slots = Slots(gain, station, np.ones_like(station))
    return _pick_within_hours(features.settings, weeks, slots, hours, None)


def _name_crews(crews: Sequence[Crew], today: Sequence[Crew]) -> tuple[Crew, ...]:
    """Name the crews in order of start and station. One of today's keeps its name and break."""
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

    def order(crew: Crew) -> tuple[object, ...]:
        days = -len(crew.weekdays), crew.weekdays
        return crew.start_min, crew.length_min, *days, natural_sort_key(crew.station)

    ordered = sorted([*unchanged, *others], key=order)
    return tuple(crew if crew.name else replace(crew, name=next(names)) for crew in ordered)


def _pick_within_hours(
    settings: Settings, weeks: SampledWeeks, slots: Slots, hours: float, starts: set[int] | None
) -> RosterDesign:
    """Pick shifts within the hours. Their overrun is simulated, and the program solved again."""
    rules, found = weeks.rules.for_hours(hours), list[RosterDesign]()
    limits = SolverLimits(settings.roster.time_limit_s, 0.0, settings.plan.seed)
    # A crew is on a job for this share of its time, and then has about half of it left.
    load = weeks.load.sum()
    overrun_hours = min(load / hours, 1) * 0.75 * load / weeks.calls.sum()
    if rules.max_changed is not None:
        overrun_hours = _overrun_hours(measure_hours(weeks, rules.today), overrun_hours) - 1e-6
    for _ in range(_CORRECTIONS):
        offered = rules.starting_at(starts) if starts else rules
        picked = pick_in_two_steps(slots, offered, HoursBudget(hours, overrun_hours), limits)
        if picked is None and not found and (starts or overrun_hours):
            picked = pick_in_two_steps(slots, rules, HoursBudget(hours, 0.0), limits)
        if picked is None:
            break
        design = name_and_measure(weeks, picked.crews, found[0].solved if found else picked.solved)
        found.append(design)
        if -_UNDER_BUDGET <= design.hours / hours - 1 <= OVER_BUDGET:
            break
        starts, overrun_hours = starts_of(design.crews), _overrun_hours(design, 0.0)
    fitting = [design for design in found if design.hours <= (1 + OVER_BUDGET) * hours]
    if fitting:
        return max(fitting, key=lambda design: design.hours)
    if found and (least := min(found, key=lambda design: design.hours)).hours <= 1.01 * hours:
        return least
    raise InfeasibleError(_explain_infeasibility(rules, hours))


def _overrun_hours(design: RosterDesign, otherwise: float) -> float:
    shifts = sum(len(crew.weekdays) for crew in design.crews if not crew.permanent)
    return (design.hours - Roster(design.crews).hours_per_week) / shifts if shifts else otherwise


def _explain_infeasibility(rules: RosterRules, hours: float) -> str:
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
    if rules.keep:
        bounds.append("the crews to keep")
    if rules.max_changed is not None:
        bounds.append(f"at most {rules.max_changed} changed")
    if rules.guards_als:
        bounds.append("an advanced crew always on duty")
    return (
        f"No roster of {hours:,.0f} hours worked a week has {cover} with the shifts, starts and "
        f"days allowed, and {' and '.join(bounds)}. Raise the hours, or loosen [roster]."
    )


def _order_by_demand(features: RosterFeatures, units: int) -> Ints:
    """List the station of each further unit, as `proportional` adds them."""
    calls = count_nearest_calls(features.world.on(features.split.fit).requests)
    capacity = features.rules.capacity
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


def _list_flat_crews(features: RosterFeatures, units: int) -> list[Crew]:
    """List the crews of units that run all day, in equal shifts none of which is too long."""
    patterns, names = features.rules.patterns, features.rules.stations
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
    fleet = Roster(tuple(Crew("", names[s]) for s in _order_by_demand(features, units)))
    return [
        replace(crew, start_min=start, length_min=length_min)
        for crew in assign_crew_types(fleet, features.settings).crews
        for start in sorted(shifts(first))
    ]


def _trim_to_hours(weeks: SampledWeeks, crews: list[Crew], hours: float) -> RosterDesign:
    """Stand the last units down on some days, until the hours worked are those given."""
    whole = name_and_measure(weeks, crews)
    each, parts = whole.hours / (7 * len(crews)), DAY_MIN // crews[0].length_min
    extra = min(round((whole.hours - hours) / each), 7 * (len(crews) - parts))
    days = [set(EVERY_DAY) for _ in crews]
    for dropped in range(extra):
        unit, turn = divmod(dropped, 7 * parts)
        days[-1 - unit * parts - turn % parts].remove(6 - turn // parts)
    left = [replace(c, weekdays=tuple(sorted(d))) for c, d in zip(crews, days, strict=True) if d]
    return name_and_measure(weeks, left)
