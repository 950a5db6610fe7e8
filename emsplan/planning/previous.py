"""The last published plan: its strategy as a candidate, and what has changed since."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

from emsplan.calls.history import History
from emsplan.core.geometry import km_table, points
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.errors import InputError
from emsplan.evaluation.document import Json
from emsplan.evaluation.publishing import published, read_plan
from emsplan.evaluation.splits import Split, next_day
from emsplan.files.strategies import strategy_from, strategy_json
from emsplan.planning import sentences
from emsplan.progress import log
from emsplan.service import Service
from emsplan.settings import Settings
from emsplan.wording import station_names

PREVIOUS = "previous"
_FEWEST_TEST_DAYS = 2


@dataclass(frozen=True, eq=False)
class LastPlan:
    date: date
    origin: Json  # the method and date that first gave its strategy, and the last day that it saw
    tested: Strategy  # from before its refit, which has seen the test days of the new plan
    published: Strategy
    made_for: tuple[str, Json]  # the simulator and the targets

    def adjust_split(self, split: Split, settings: Settings) -> Split | None:
        """Move the test days that helped to choose this plan into the validation days.

        The result is None if the plan cannot be a candidate: the settings ask another question,
        or too few test days would be left. Today's allocation is a candidate anyway, and may
        have been edited since.
        """
        targets = {str(p): target.model_dump() for p, target in settings.targets.items()}
        if self.made_for != (settings.plan.simulator, targets):
            return None
        if not settings.plan.keep_current or self.origin["method"] == "current":
            return None
        seen = sum(day.isoformat() <= self.origin["seen_until"] for day in split.test)
        if seen and len(split.test) - seen < _FEWEST_TEST_DAYS:
            return None
        return replace(
            split, validation=split.validation + split.test[:seen], test=split.test[seen:]
        )


def read_last_plan(service: Service, history: History, on: date | None) -> LastPlan | None:
    """Read the latest plan before that day. A damaged one is passed over, with a warning."""
    before, stations = on or next_day(history), sorted(history.stations["station"])
    days = [day for day in published(service) if day < before]
    if not days:
        return None
    try:
        plan = read_plan(service.plans / days[-1].isoformat())
        (chosen,) = (entry for entry in plan["candidates"] if entry["method"] == plan["method"])
        tested, final = strategy_from(chosen, stations), strategy_from(plan, stations)
        origin = {key: str(origin_of(plan)[key]) for key in ("method", "date", "seen_until")}
        return LastPlan(days[-1], origin, tested, final, (plan["simulator"], plan["targets"]))
    except (InputError, OSError, KeyError, IndexError, TypeError, ValueError, AttributeError):
        log.warning("The plan of %s cannot be read, so this one starts afresh.", days[-1])
        return None


def origin_of(plan: Json) -> Json:
    return plan.get("origin") or {
        "method": plan["method"],
        "date": plan["date"],
        "seen_until": plan["all_weekdays"]["validation"][-1],
    }


def same_crews(one: Roster, other: Roster) -> bool:
    """Tell whether two rosters have the same hours and vehicles, wherever the crews stand."""

    def hours(roster: Roster) -> Counter[object]:
        return Counter(replace(crew, name="", station="", reserved=False) for crew in roster.crews)

    return hours(one) == hours(other) and one.vehicles == other.vehicles


def describe_changes(old: Strategy, new: Strategy, world: World) -> Iterator[str]:
    """Say in sentences what a control room must do differently."""
    names = station_names({row["station"]: row for row in world.stations.to_dicts()})
    if not same_crews(old.roster, new.roster):
        yield "The fleet or its hours have changed."
    if gone := sorted(set(old.roster.stations) - set(world.names)):
        yield f"No longer in the stations file: {', '.join(gone)}."
        return
    said, km = False, km_table(points(world.stations), points(world.stations))
    if old.roster.shifts == new.roster.shifts:
        shifts = [shift.name for shift in new.roster.shifts] or [""]
        sides = (side.roster.by_shift(world.names) for side in (old, new))
        for shift, before, after in zip(shifts, *sides, strict=True):
            for move in sentences.moves(after, before, km):
                said = True
                yield sentences.move_text(move | {"shift": shift}, names)
            if (before.reserved != after.reserved).any():
                held = ", ".join(
                    names[s] for s, n in zip(world.names, after.reserved, strict=True) if n
                )
                said = True
                label = shift and f" on the shift {shift}"
                yield f"Reserved units{label} are now at: {held or 'no station'}."
    if not said and set(old.roster.crews) != set(new.roster.crews):
        yield "Some crews have another station, type or reserve."
    was, now = (strategy_json(side, world.names) for side in (old, new))
    if any(was.get(key) != now.get(key) for key in ("protection", "tactics")):
        yield "The rules for sending and posting units have changed."
