"""What a plan asks of the control room, in sentences: who is sent, who moves, and what is new."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from emsplan.core.arrays import Ints
from emsplan.core.requests import DAY_MIN
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Posting, Table, Tactics
from emsplan.core.world import World
from emsplan.ingest.files.strategies import strategy_json
from emsplan.studies.planning.differences import Move, find_moves, same_crews
from emsplan.wording import clock, count


def describe_dispatch(
    strategy: Strategy, weekday: int, names: Sequence[str], *, on_paper: bool = False
) -> str:
    """Say who is sent. `on_paper`, for the day sheet, leaves out what takes a computer."""
    parts = []
    if any(crew.reserved for crew in strategy.roster.crews):
        parts.append(
            "Send a priority 1 call the nearest free unit, and a reserved one first where a "
            "station has both kinds. Send any other call the nearest free unit that is not "
            "reserved."
        )
    else:
        parts.append("Send each call the nearest free unit.")
    if strategy.rule and (slots := _list_protected(strategy.rule.protected[weekday], names)):
        parts.append(
            "For calls below priority 1, pass over the last free unit of the protected station "
            f"if another can arrive within the call's target. Protect {slots}."
        )
    if strategy.tactics:
        parts += _describe_tactics(strategy.tactics, on_paper)
    if strategy.roster.typed:
        parts.append("An advanced unit may stand in for a basic one, never the reverse.")
    return " ".join(parts)


def describe_table(table: Table, posting: Posting) -> str:
    """Say how to follow the plan's compliance table."""
    rule = (
        "Count the free units, standing or on the road, and read down that many lines. A line "
        "with no unit there or on its way is a gap. Send a freed unit to the highest gap within "
        f"{table.freed_km:g} km in a straight line, or else to its own station, or to the nearest "
        "with room if that is full."
    )
    if not (table.standing_km and posting.moves_per_shift):
        return f"{rule} Do not move a standing unit."
    return (
        f"{rule} After each dispatch, move one standing unit that no line needs to the highest gap "
        f"within {table.standing_km:g} km{_describe_cap(posting)}."
    )


def describe_move(move: Move, names: Mapping[str, str]) -> str:
    if move.origin and move.destination:
        verb, ends = "Move", f"from {names[move.origin]} to {names[move.destination]}"
    elif move.destination:
        verb, ends = "Add", f"to {names[move.destination]}"
    else:
        verb, ends = "Take", f"from {names[move.origin or '']}"
    return f"{verb} {count(move.units, 'unit')} {ends}{_on_shift(move.shift)}."


def describe_changes(
    old: Strategy, new: Strategy, world: World, names: Mapping[str, str]
) -> Iterator[str]:
    """Say what a control room must do differently from one plan to the next."""
    if not same_crews(old.roster, new.roster):
        yield "The fleet or its hours have changed."
    if gone := sorted(set(old.roster.stations) - set(world.names)):
        yield f"No longer in the stations file: {', '.join(gone)}."
        return
    said = []
    if old.roster.shifts == new.roster.shifts:
        shifts = [shift.name for shift in new.roster.shifts] or [""]
        sides = (side.roster.by_shift(world.names) for side in (old, new))
        for shift, before, after in zip(shifts, *sides, strict=True):
            said += [describe_move(move, names) for move in find_moves(before, after, world, shift)]
            if (before.reserved != after.reserved).any():
                held = [names[s] for s, n in zip(world.names, after.reserved, strict=True) if n]
                where = ", ".join(held) or "no station"
                said.append(f"Reserved units{_on_shift(shift)} are now at: {where}.")
    yield from said
    if not said and set(old.roster.crews) != set(new.roster.crews):
        yield "Some crews have another station, type or reserve."
    if rules_differ(old, new, world):
        yield "The rules for sending and posting units have changed."


def rules_differ(one: Strategy, other: Strategy, world: World) -> bool:
    """Compare the rules in their stored form, since the arrays in them do not compare."""
    ours, theirs = (strategy_json(side, world.names) for side in (one, other))
    return any(ours.get(key) != theirs.get(key) for key in ("protection", "tactics"))


def _describe_tactics(tactics: Tactics, on_paper: bool) -> Iterator[str]:
    if (sending := tactics.sending) and not on_paper:
        yield (
            "For calls below priority 1, send instead the unit that is least missed, if it is at "
            f"most {sending.slack_km:.1f} km further off and should still arrive in time."
        )
    if sending and sending.hold_at:
        yield (
            f"With no more than {count(sending.hold_at, 'unit')} free, hold a call below priority "
            f"1 for up to {sending.hold_min:.1f} min."
        )
    if tactics.divert_gain_min < math.inf:
        yield (
            "Divert a unit on its way to a less urgent call if that saves "
            f"{tactics.divert_gain_min:g} min."
        )
    if on_paper:
        return
    if posting := tactics.posting:
        site = "station or post" if tactics.posts else "station"
        yield (
            f"Send a freed unit to the {site} where it adds most cover, and move a standing unit "
            f"up to fill a large gap{_describe_cap(posting)}."
        )
    if sending or posting:
        yield "The figures need these rules followed: the command emsplan advise works them out."


def _describe_cap(posting: Posting) -> str:
    cap = posting.moves_per_shift
    return f", at most {cap:g} times a crew in 12 hours" if cap < math.inf else ""


def _on_shift(shift: str | None) -> str:
    return f" on the shift {shift}" if shift else ""


def _list_protected(stations: Ints, names: Sequence[str]) -> str:
    """Name each protected station with its hours, from the station of each time slot of a day."""
    slot_min, start, spans = DAY_MIN / len(stations), 0, []
    for station, run in groupby(stations):
        end = start + len(list(run))
        if station >= 0:
            spans.append(f"{names[station]} {clock(start * slot_min)}–{clock(end * slot_min)}")
        start = end
    return ", ".join(spans)
