"""What a plan's page opens with: what to do, and what it gains."""

from emsplan.report import words
from emsplan.report.json_verdict import verdict
from emsplan.report.opening import opening
from emsplan.report.words import Answer, Json, candidate, gain_tile, signed, tone
from emsplan.wording import baseline_name, count, judged, listed, percent, station_names

_KEEP = "Keep today’s allocation"
_KEEP_UNITS = "Keep each station’s number of units"
REFIT_CAVEAT = (
    "The method was then refitted on all history, which changed the plan. The figures are for "
    "the plan as it was tested, since no unseen days remain."
)
_STRATEGY_KEYS = ("allocation", "shifts", "roster", "protection")
_TACTICS = {
    "dispatch": "change who is sent to lower priorities",
    "cover": "move free units into gaps",
    "divert_gain_min": "divert units to urgent calls",
}


def answer(plan: Json) -> Answer:
    chosen, versus = candidate(plan, plan["method"]), baseline_name(plan)
    steps, share = [_action(plan)], chosen["share_all_weekdays"]
    keeps = steps == [_KEEP]
    if keeps and plan["roster_source"] in ("assumed", "planned"):
        steps = [f"Keep the {plan['roster_source']} roster"]
    reserved = sum(at["reserved"] for at in plan["allocation"].values())
    if reserved and plan["moves"] != [] and "shifts" not in plan:  # the gain rests on them too
        steps.append(f"reserve {reserved} for priority 1")
    if tactics := plan.get("tactics"):
        steps += [step for key, step in _TACTICS.items() if tactics[key] is not None]
    action = ", and ".join(filter(None, [", ".join(steps[:-1]), steps[-1]]))
    if plan["method"] == plan["baseline"]:
        found = "clearly better within the limits" if plan["candidates"][1:] else "scored"
        return opening(plan, action, "it", versus, share, more=f"No other method was {found}.")

    more, tiles, doubt = [], [], "" if keeps else None
    test, gain = len(plan["days"]["test"]), chosen["gain"].get("1")
    if gain and len(plan["all_weekdays"]["test"]) > test and tone(gain) == "bad":
        # The whole period has the most calls, but a loss on the planned weekday is never hidden.
        days = count(test, plan["weekday"])
        tiles.append(gain_tile(gain, f"on the {days} alone"))
        doubt = "" if keeps else words.doubt(gain, f"{versus} on the {days}")
    if (table := plan.get("cover_table")) and (printed := table["comparison"]["gain"].get("1")):
        more.append(
            "The plan takes live advice; with the printed day sheet alone the gain is "
            f"{signed(judged(printed))}."
        )
        urgent = table["comparison"]["after"]["by_priority"]["1"]
        label = f"by the day sheet alone: {percent(urgent['on_time'], urgent['calls'])} on time"
        found_on_paper = verdict(table["comparison"], plan["area_names"])
        tile = gain_tile(printed, label)
        tiles.append(words.at_a_price(tile) if found_on_paper.cautions else tile)
    if "coverage" in chosen:
        tiles.append(gain_tile(chosen["coverage"]["gain"], "of coverage, in the busy window"))
    return opening(
        plan, action, "this plan", versus, share, more=" ".join(more), tiles=tiles, doubt=doubt
    )


def refitted(plan: Json) -> bool:
    """Whether the published strategy differs from the one that the figures are for."""
    chosen = candidate(plan, plan["method"])
    return any(plan.get(key) != chosen.get(key) for key in _STRATEGY_KEYS)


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
        return _KEEP_UNITS if "tactics" in plan else _KEEP
    return f"{_KEEP_UNITS}, and change {listed(changes)}"
