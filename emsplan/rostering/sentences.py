"""What a roster study says in words. Each function reads the content of roster.json."""

from collections.abc import Iterator

from emsplan.evaluation.document import Json
from emsplan.wording import count, judged, percent

_TODAY = {
    "given": "today's roster",
    "inferred": "the roster inferred from the log",
    "assumed": "the assumed roster",
    "planned": "the planned roster",
}


def versus(document: Json) -> str:
    if document["roster_source"]:
        return _TODAY[document["roster_source"]]
    baseline = entry(document, "baseline")
    flat = baseline["most_on_duty"] - baseline["least_on_duty"] <= 1
    return "an assumed flat fleet" if flat else "an assumed fleet in shifts"


def on_duty_text(size: Json) -> str:
    return " to ".join(dict.fromkeys(str(size[f"{end}_on_duty"]) for end in ("least", "most")))


def entry(document: Json, side: str) -> Json:
    """The candidate that is the "method" or the "baseline"."""
    found: Json = next(c for c in document["candidates"] if c["method"] == document[side])
    return found


def summary(document: Json) -> str:
    chosen, baseline = entry(document, "method"), entry(document, "baseline")
    size = (
        f"{count(chosen['crews'], 'crew')} with {count(len(chosen['starts']), 'start time')} work "
        f"{chosen['hours_worked']:,.0f} hours a week"
    )
    if "1" not in chosen["share"]:
        return f"{size}. The test days had no priority 1 call to score."
    days = count(len(document["days"]["test"]), "day")
    reached = (
        f"Simulated on {days} that played no part in the choice, they reach "
        f"{percent(chosen['share']['1']['value'])} of priority 1 calls within "
        f"{document['targets']['1']['within_min']:g} min"
    )
    if chosen is baseline:
        return f"Nothing was clearly better than {versus(document)}: its {size}. {reached}."
    return (
        f"{size}. {reached}, against {percent(baseline['share']['1']['value'])} with "
        f"{versus(document)} on {baseline['hours_worked']:,.0f} hours: "
        f"{judged(chosen['gain']['1'])}."
    )


def hours_summary(document: Json) -> str:
    fewest = (
        f"The fewest hours found to meet every target are {document['hours']:,.0f} a week: on the "
        "validation days, within the limits, and at the worse end of each 95% interval. "
    )
    return fewest * bool(document["meet_targets"]) + _hours_to_match(document)


def _hours_to_match(document: Json) -> str:
    """How many hours a designed roster needs to do as well as the baseline."""
    saved, worked = document["hours_saved"], entry(document, "baseline")["hours_worked"]
    matches = f"matches {versus(document)} on priority 1"
    if saved["value"] is None:
        first, last = document["hours_curve"][0], document["hours_curve"][-1]
        if (last["gain"]["value"] or 0) < 0:
            return f"No roster of up to {last['hours_worked']:,.0f} hours a week {matches}."
        return (
            f"The smallest roster tried, of {first['hours_worked']:,.0f} hours a week, {matches}."
        )
    low, high = (
        "beyond the budgets tried" if saved[end] is None else f"{worked - saved[end]:,.0f}"
        for end in ("high", "low")
    )
    hours = worked - saved["value"]
    below = [point for point in document["hours_curve"] if point["hours_worked"] <= hours]
    return (
        f"A roster of about {hours:,.0f} hours a week {matches}: {abs(saved['value']):,.0f} "
        f"{'fewer' if saved['value'] >= 0 else 'more'}, or {abs(saved['value']) / worked:.0%}. "
        f"Chance allows from {low} to {high}."
    ) + " So few hours may break a limit." * any(not p["within_limits"] for p in below[-1:])


def losing_blocks(document: Json) -> list[Json]:
    return [block for block in document["by_block"] if (block["gain"]["high"] or 0) < 0]


def sacrificed(document: Json) -> Iterator[str]:
    if losing := losing_blocks(document):
        named = "; ".join(
            f"from {block['from']} to {block['to']}, {percent(block['before'])} to "
            f"{percent(block['after'])}"
            for block in losing
        )
        yield (
            f"Priority 1 is clearly less often on time than with {versus(document)} {named}. "
            "Raise roster.least_cover to protect the quiet hours."
        )


def unspent(document: Json) -> Iterator[str]:
    worked, budget = entry(document, "method")["hours_worked"], document["hours"]
    if worked < 0.97 * budget:
        yield (
            f"The roster works only {worked:,.0f} of the {budget:,.0f} hours: the vehicles, the "
            "stations' capacity or the rules in [roster] leave no room for another shift."
        )


def vehicles(document: Json, stated: int | None) -> Iterator[str]:
    new, old = (entry(document, side)["most_on_duty"] for side in ("method", "baseline"))
    if stated is None and new > old:
        yield (
            f"This roster needs {new} vehicles at its peak, and {versus(document)} {old}. If the "
            "service has fewer, set fleet.vehicles and run again."
        )


def notes(document: Json, break_min: int) -> Iterator[str]:
    demand = document["demand"]
    calls = f"The roster is for {demand['calls_per_week']:,.0f} calls a week"
    grown = f", times {demand['growth']:g}" * (demand["growth"] != 1)
    if demand["period"]:
        error = demand["errors"].get(demand["method"])
        yield (
            f"{calls}: the forecast for {' to '.join(demand['period'])}, by the log's "
            f"{demand['method']}{grown}. "
            + (
                f"As far ahead, it was out by about {error:.0%} on earlier periods. "
                if error
                else "The log is too short to test a trend or a season so far ahead. "
            )
            + "That one figure comes from the whole log, test days included."
        )
    else:
        yield f"{calls}: the mean of the eight weeks before the test days{grown}."
    if demand["period"] or grown:
        yield "Calls were added to the real days, or left out at random, to match that demand."
    if document["roster_source"] is None:
        yield (
            "Today's roster is not given, so the baseline is assumed: units in proportion to "
            "demand. Set fleet.roster to compare with the true one."
        )
    if break_min:
        yield (
            f"Each shift of 6 hours or more has a paid break of {break_min} minutes, in the "
            "baseline too. Crews that never go off duty, and those to be kept, are left as given."
        )
