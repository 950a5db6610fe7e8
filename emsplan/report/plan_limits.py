"""What the limits cost a plan, and what its printed table gives up."""

from emsplan.report.cells import FEWEST_JUDGED
from emsplan.report.json_verdict import verdict
from emsplan.report.words import Json, candidate
from emsplan.wording import LIMITS

_UNITS = {
    "lower_priority_mean": "+{:.0%} in the mean response",
    "driving": "+{:.0%} in kilometres",
    "area_points": "{:g} points of priority 1 on time",
    "moves_per_shift": "{:g} in 12 hours",
}


def limits_in_force(plan: Json) -> dict[str, str]:
    return {
        LIMITS[key]: "no limit" if value is False else _UNITS[key].format(value)
        for key, value in plan["limits"].items()
    }


def barred(plan: Json) -> list[Json]:
    """The methods that led the choice on validation days, but broke a limit. The best is first."""
    ours = candidate(plan, plan["method"])["validation_expected"] or 0
    found = [
        {
            "method": entry["method"],
            "more": entry["validation_expected"] - ours,
            "gain": entry["gain_all_weekdays"],
            "breaches": [breach["text"] for breach in entry["breaches"]],
        }
        for entry in plan["candidates"]
        if entry["breaches"] and (entry["validation_expected"] or 0) > ours
    ]
    return sorted(found, key=lambda entry: -entry["more"])


def ways_to_follow(plan: Json) -> list[Json]:
    """The plan with live advice, and by its day sheet alone. Empty if it moves no unit."""
    if not (table := plan.get("cover_table")):
        return []
    ways = {"With live advice": plan["comparison"], "By the day sheet alone": table["comparison"]}
    return [
        {**way, "name": name, "verdict": verdict(way, plan["area_names"], fewest=FEWEST_JUDGED)}
        for name, way in ways.items()
    ]
