"""What a plan's page opens with: what to do, and what it gains."""

from dataclasses import dataclass

from emsplan.planning.sentences import BASELINES
from emsplan.report.page import Json, Tile, gain_tile, share_tile, signed, station_names, tone
from emsplan.wording import count, percent


@dataclass(frozen=True)
class Answer:
    action: str
    sentence: str
    tiles: list[Tile]


def answer(plan: Json) -> Answer:
    chosen, baseline = candidate(plan, plan["method"]), candidate(plan, plan["baseline"])
    if "1" not in chosen["share"]:
        return Answer(_action(plan), plan["summary"], [])
    target, versus = plan["targets"]["1"], BASELINES[plan["baseline"]]
    test, wide = len(plan["days"]["test"]), len(plan["all_weekdays"]["test"])
    days, within = count(test, "test day"), f"within {target['within_min']:g} min"
    sentence = (
        f"Simulated on {count(test, 'day')} that played no part in choosing it, this plan reached "
        f"{percent(chosen['share']['1']['value'])} of priority 1 calls {within}"
    )
    tiles = [share_tile(chosen["share"]["1"], f"of priority 1 calls {within}", target["share"])]
    if chosen is baseline:
        return Answer(_action(plan), f"{sentence}. {plan['reason']}", tiles)
    gain, overall = chosen["gain"]["1"], chosen["gain_all_weekdays"]
    sentence += f", against {percent(baseline['share']['1']['value'])} with {versus}. "
    sentence += _verdict(gain, chosen["test"]["by_priority"]["1"]["calls"] / test)
    tiles.append(gain_tile(gain, f"against {versus}, on the {days}"))
    if wide > test:
        tiles.append(gain_tile(overall, f"on all {wide} days of the test period"))
        if tone(overall) != tone(gain):
            found = {"good": "a clear gain", "bad": "a clear loss", "noise": "inside the noise"}
            sentence += f" Over all {wide} days of that period it is {found[tone(overall)]}."
    return Answer(_action(plan), sentence, tiles)


def candidate(plan: Json, method: str) -> Json:
    entry: Json = next(entry for entry in plan["candidates"] if entry["method"] == method)
    return entry


def change_text(change: int) -> str:
    return signed(f"{change:+}") if change else ""


def _verdict(gain: Json, calls_a_day: float) -> str:
    if tone(gain) == "noise":
        return "That difference is inside the noise."
    if tone(gain) == "bad":
        return "That is a loss: the plan did worse on these days."
    calls = float(f"{gain['value'] * calls_a_day:.2g}")
    return f"That is about {calls:g} more {'call' if calls == 1 else 'calls'} on time a day."


def _action(plan: Json) -> str:
    placed, moves = plan["allocation"], plan["moves"]
    if shifts := plan.get("shifts"):
        if moves == [] and plan["method"] == "current":
            return "Keep today’s allocation on every shift"
        fleets = (
            f"{sum(at['shifts'][shift['name']]['units'] for at in placed.values())} "
            f"from {shift['start']}"
            for shift in shifts
        )
        return f"Place units by shift: {', '.join(fleets)}"
    if moves is None:
        units = count(sum(at["units"] for at in placed.values()), "unit")
        proposed = any(plan["stations"][station]["proposed"] for station in placed)
        return f"Place {units} at {count(len(placed), 'proposed site' if proposed else 'station')}"
    if not moves:
        return _without_moves(plan)
    if len(moves) == 1 and moves[0]["from"] and moves[0]["to"]:
        move, names = moves[0], station_names(plan["stations"])
        return (
            f"Move {count(move['units'], 'unit')} from {names[move['from']]} to {names[move['to']]}"
        )
    totals = {"move": 0, "add": 0, "withdraw": 0}
    for move in moves:
        totals["add" if not move["from"] else "move" if move["to"] else "withdraw"] += move["units"]
    return " and ".join(f"{v} {count(n, 'unit')}" for v, n in totals.items() if n).capitalize()


def _without_moves(plan: Json) -> str:
    if plan["method"] == "current":
        return "Keep today’s allocation"
    today = next((e["allocation"] for e in plan["candidates"] if e["method"] == "current"), {})
    changes = [
        words
        for key, words in (("reserved", "the reserve"), ("als", "the vehicle types"))
        if any(
            at.get(key, 0) != today.get(station, {}).get(key, 0)
            for station, at in plan["allocation"].items()
        )
    ] + ["the dispatch rule"] * ("protection" in plan)
    if not changes:
        return "Keep today’s allocation"
    return f"Keep each station’s number of units, and change {' and '.join(changes)}"
