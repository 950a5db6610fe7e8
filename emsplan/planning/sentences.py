"""A plan in words: its dispatch rule, its moves and its expected gain."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.requests import DAY_MIN
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Tactics
from emsplan.wording import FEW_CALLS, baseline_name, clock, count, judged, reached_text


def dispatch_rule(
    strategy: Strategy, weekday: int, names: Sequence[str], *, on_paper: bool = False
) -> str:
    """`on_paper` is for the day sheet: it leaves out what takes a computer to work out."""
    parts = []
    if any(crew.reserved for crew in strategy.roster.crews):
        parts.append(
            "Send a priority 1 call the nearest free unit, and a reserved one first where a "
            "station has both kinds. Send any other call the nearest free unit that is not "
            "reserved."
        )
    else:
        parts.append("Send each call the nearest free unit.")
    if strategy.rule and (slots := _protected(strategy.rule.protected[weekday], names)):
        parts.append(
            "For calls below priority 1, pass over the last free unit of the protected station "
            f"if another can arrive within the call's target. Protect {slots}."
        )
    if strategy.tactics:
        parts += _tactics(strategy.tactics, on_paper)
    if strategy.roster.typed:
        parts.append("An advanced unit may stand in for a basic one, never the reverse.")
    return " ".join(parts)


def _tactics(tactics: Tactics, on_paper: bool) -> Iterator[str]:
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
        cap, site = posting.moves_per_shift, "station or post" if tactics.posts else "station"
        yield (
            f"Send a freed unit to the {site} where it adds most cover, and move a standing unit "
            "up to fill a large gap"
            + (f", at most {cap:g} times a crew in 12 hours." if cap < math.inf else ".")
        )
    if sending or posting:
        yield "The figures need these rules followed: the command emsplan advise works them out."


def moves(planned: Allocation, current: Allocation, km: Any) -> list[dict[str, Any]]:
    """From where to where, by the shortest total distance. None is outside the fleet."""
    from scipy.optimize import linear_sum_assignment

    change = planned.units - current.units
    every = np.arange(len(change))
    leave, arrive = np.repeat(every, (-change).clip(0)), np.repeat(every, change.clip(0))
    rows, columns = linear_sum_assignment(km[np.ix_(leave, arrive)])
    names = np.array(planned.stations, object)
    pairs = [
        *zip(names[leave[rows]], names[arrive[columns]], strict=True),
        *((name, None) for name in names[np.delete(leave, rows)]),
        *((None, name) for name in names[np.delete(arrive, columns)]),
    ]
    return [{"from": a, "to": b, "units": pairs.count((a, b))} for a, b in dict.fromkeys(pairs)]


def move_text(move: Mapping[str, Any], names: Mapping[str, str]) -> str:
    ends = "".join(f" {end} {names[move[end]]}" for end in ("from", "to") if move[end])
    verb = "Move" if move["from"] and move["to"] else "Add" if move["to"] else "Take"
    shift = f" on the shift {move['shift']}" if move.get("shift") else ""
    return f"{verb} {count(move['units'], 'unit')}{ends}{shift}."


def headline(plan: Mapping[str, Any], chosen: Mapping[str, Any]) -> str:
    """What the test period showed. `chosen` is the published one among the candidates."""
    comparison = plan["comparison"]
    urgent, days = comparison["after"]["by_priority"].get("1"), len(comparison["days"])
    if urgent is None:
        return (
            f"The {count(days, 'test day')} had no priority 1 call, so there is no figure for it."
        )
    name = "the last plan's strategy" if chosen["method"] == "previous" else chosen["method"]
    text = f"Simulated on {count(days, 'test day')}, {name} reached {reached_text(plan)}."
    if urgent["calls"] < FEW_CALLS:
        return f"{text} That is too few to judge by."
    if chosen["method"] == plan["baseline"]:
        return text
    text += f" Against {baseline_name(plan)} that is {judged(comparison['gain']['1'])}."
    own = len(plan["days"]["test"])
    if own < days and "1" in chosen["gain"]:
        text += f" On the {count(own, plan['weekday'])} alone it is {judged(chosen['gain']['1'])}."
    return text


def since_last(plan: Mapping[str, Any]) -> list[str]:
    """What has changed since the last plan, if there was one."""
    if not (since := plan.get("since_last_plan")):
        return []
    return since["changes"] or ["Nothing has changed."]


def _protected(stations: Any, names: Sequence[str]) -> str:
    slot_min, start, spans = DAY_MIN / len(stations), 0, []
    for station, run in groupby(stations):
        end = start + len(list(run))
        if station >= 0:
            spans.append(f"{names[station]} {clock(start * slot_min)}–{clock(end * slot_min)}")
        start = end
    return ", ".join(spans)
