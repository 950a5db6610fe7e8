"""What a plan's page opens with: what to do, and what it gains."""

from emsplan.planning.sentences import baseline_name
from emsplan.report import words
from emsplan.report.words import Answer, Json, candidate, gain_tile, tone
from emsplan.wording import count, percent, station_names

_KEEP = "Keep today’s allocation"


def answer(plan: Json) -> Answer:
    chosen, baseline = candidate(plan, plan["method"]), candidate(plan, plan["baseline"])
    action = _action(plan)
    keeps = action == _KEEP
    if keeps and plan["roster_source"] == "assumed":
        action = "Keep the assumed roster"
    reserved = sum(at["reserved"] for at in plan["allocation"].values())
    if reserved and plan["moves"] != [] and "shifts" not in plan:  # the gain rests on them too
        action += f", and reserve {reserved} for priority 1"
    if tactics := plan.get("tactics"):
        verbs = [verb for key, verb in (("dispatch", "send"), ("cover", "post")) if tactics[key]]
        action += f"; {' and '.join(verbs)} units by coverage" if verbs else "; divert units"
    if "1" not in chosen["share"]:
        return Answer(action, plan["summary"], [])
    target, versus = plan["targets"]["1"], baseline_name(plan)
    test, wide = len(plan["days"]["test"]), len(plan["all_weekdays"]["test"])
    urgent = f"of priority 1 calls within {target['within_min']:g} min"
    ours, theirs = (entry["test_all_weekdays"]["by_priority"]["1"] for entry in (chosen, baseline))
    sentence = (
        f"Simulated on {count(wide, 'day')} that played no part in choosing it, this plan reached "
        f"{percent(ours['on_time'], ours['calls'])} {urgent}"
    )
    tiles = [words.share_tile(chosen["share_all_weekdays"], urgent, target["share"])]
    if chosen is baseline:
        found = "clearly preferable on validation days" if plan["candidates"][1:] else "scored"
        return Answer(action, f"{sentence}. No other method was {found}.", tiles)

    gain, overall = chosen["gain"]["1"], chosen["gain_all_weekdays"]
    sentence += f", against {percent(theirs['on_time'], theirs['calls'])} with {versus}. "
    sentence += words.verdict(overall, ours["calls"] / wide)
    tiles.append(gain_tile(overall, f"against {versus}, on {count(wide, 'day')}"))
    if wide > test:
        days = count(test, plan["weekday"])
        tiles.append(gain_tile(gain, f"on the {days} alone"))
        if tone(overall) != tone(gain):
            sentence += f" On the {days} alone it is {words.TONES[tone(gain)]}."
    # The whole period has the most calls, but a loss on the planned weekday is never passed over.
    judged = gain if tone(gain) == "bad" else overall
    if "coverage" in chosen:
        tiles.append(gain_tile(chosen["coverage"]["gain"], "of coverage, in the busy window"))
    doubt = "" if keeps else words.doubt(judged, versus)
    return Answer(action, sentence, tiles, doubt)


def _action(plan: Json) -> str:
    placed, moves = plan["allocation"], plan["moves"]
    if shifts := plan.get("shifts"):
        if moves == [] and plan["method"] == "current":
            return _KEEP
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
    names = station_names(plan["stations"])
    origins, destinations = (dict.fromkeys(move[end] for move in moves) for end in ("from", "to"))
    if None not in {*origins, *destinations} and len(destinations) <= 2:
        units = count(sum(move["units"] for move in moves), "unit")
        origin = f" from {names[moves[0]['from']]}" * (len(origins) == 1)
        return f"Move {units}{origin} to {' and '.join(names[to] for to in destinations)}"
    totals = {"move": 0, "add": 0, "withdraw": 0}
    for move in moves:
        totals["add" if not move["from"] else "move" if move["to"] else "withdraw"] += move["units"]
    return " and ".join(f"{v} {count(n, 'unit')}" for v, n in totals.items() if n).capitalize()


def _without_moves(plan: Json) -> str:
    if plan["method"] == "current":
        return _KEEP
    today: Json = next(
        (e["allocation"] for e in plan["candidates"] if e["method"] == "current"), {}
    )
    changes = [
        words
        for key, words in (("reserved", "the reserve"), ("als", "the vehicle types"))
        if any(
            at.get(key, 0) != today.get(station, {}).get(key, 0)
            for station, at in plan["allocation"].items()
        )
    ] + ["the dispatch rule"] * ("protection" in plan)
    if not changes:
        return "Keep each station’s number of units" if "tactics" in plan else _KEEP
    return f"Keep each station’s number of units, and change {' and '.join(changes)}"
