"""The last published plan: its strategy as a candidate, and what has changed since."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

from emsplan.core.geometry import km_table, points
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.errors import InputError
from emsplan.evaluation.document import Json
from emsplan.evaluation.publishing import published, read_plan
from emsplan.evaluation.splits import Split
from emsplan.files.strategies import strategy_from, strategy_json
from emsplan.planning import sentences
from emsplan.progress import log
from emsplan.service import Service
from emsplan.wording import station_names

PREVIOUS = "previous"
_FEWEST_TEST_DAYS = 2


@dataclass(frozen=True, eq=False)
class Previous:
    date: date
    origin: Json  # the method and the date that first gave it, and the last day that it had seen
    tested: Strategy  # before its refit, which has seen today's test days
    published: Strategy
    terms: tuple[str, Json]  # the simulator and the targets that it was made for

    def unseen(self, split: Split) -> Split | None:
        """The split with no test day that helped to choose it; None if too few are left."""
        seen = sum(day.isoformat() <= self.origin["seen_until"] for day in split.test)
        if seen and len(split.test) - seen < _FEWEST_TEST_DAYS:
            return None
        return replace(
            split, validation=split.validation + split.test[:seen], test=split.test[seen:]
        )


def last_plan(service: Service, before: date, stations: Sequence[str]) -> Previous | None:
    """A plan that cannot be read is passed over: it must not stop today's."""
    days = [day for day in published(service) if day < before]
    if not days:
        return None
    try:
        plan = read_plan(service.plans / days[-1].isoformat())
        (chosen,) = (entry for entry in plan["candidates"] if entry["method"] == plan["method"])
        tested, final = strategy_from(chosen, stations), strategy_from(plan, stations)
        origin = {key: str(origin_of(plan)[key]) for key in ("method", "date", "seen_until")}
        return Previous(days[-1], origin, tested, final, (plan["simulator"], plan["targets"]))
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
    """Whether they have the same hours and vehicles, wherever they stand."""

    def hours(roster: Roster) -> Counter[object]:
        return Counter(replace(crew, name="", station="", reserved=False) for crew in roster.crews)

    return hours(one) == hours(other) and one.vehicles == other.vehicles


def changes(old: Strategy, new: Strategy, world: World) -> Iterator[str]:
    """What a control room must do differently, in sentences."""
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
