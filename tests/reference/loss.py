"""The loss simulator written the obvious way, from the rules in docs/simulation.md."""

import math


def plain_calls(table):
    """A request table as a list of calls in time order, each with its stations nearest first."""
    calls = {}
    for row in table.iter_rows(named=True):
        call = calls.setdefault(row["request"], row | {"options": []})
        call["options"].append((row["response_min"], row["station"], row["round_trip_min"]))
    for call in calls.values():
        call["options"].sort()
    return sorted(calls.values(), key=lambda call: call["time_min"])


def plain_replay(calls, allocation, protected=None, bound_min=math.inf):
    """The response time of each call. `protected(time)` names the station of algorithm 1."""
    units = {
        station: [
            {"reserved": i < at["reserved"], "free_at": -math.inf} for i in range(at["units"])
        ]
        for station, at in allocation.items()
    }
    responses = []
    for call in calls:
        offers = _offers(call, units)
        offer = next(offers, None)
        if offer and protected and call["priority"] > 1:
            spared = protected(call["time_min"])
            free = sum(unit["free_at"] <= call["time_min"] for unit in units.get(spared, []))
            fitting = (
                o for o in [offer, *offers] if o[0] <= bound_min and (o[1] != spared or free >= 2)
            )
            offer = next(fitting, offer)
        if offer:
            response, _, round_trip, unit = offer
            unit["free_at"] = call["time_min"] + round_trip
        responses.append(response if offer else math.inf)
    return responses


def _offers(call, units):
    for response, station, round_trip in call["options"]:
        free = [
            unit
            for unit in units.get(station, [])
            if unit["free_at"] <= call["time_min"]
            and (call["priority"] == 1 or not unit["reserved"])
        ]
        if free:
            yield response, station, round_trip, free[0]
